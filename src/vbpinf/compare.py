"""`python -m vbpinf.compare`: one dashboard over many runs, and their models ranked by evidence."""

import sys
from collections.abc import Sequence

from vbpinf.cli.entry import Job, run_command


def compare(job: Job) -> None:
    from vbpinf.cli.display import show_comparison
    from vbpinf.reporting.compare import compare_runs
    from vbpinf.settings.typed_text import folders_named

    roots = folders_named(job.config["runs"])
    show_comparison(*compare_runs(roots, job.config["out"] or (roots[0] if len(roots) == 1 else ".")))


def main(words: Sequence[str] | None = None) -> int:
    return run_command("compare", compare, words)


if __name__ == "__main__":
    sys.exit(main())
