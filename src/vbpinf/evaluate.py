"""`python -m vbpinf.evaluate`: more samples from a finished run, or its stepping-stone estimate."""

import sys
from collections.abc import Sequence

from vbpinf.cli.entry import Job, run_command


def evaluate(job: Job) -> None:
    from vbpinf.cli.display import show_results
    from vbpinf.runs.evaluation import evaluate_folder

    show_results(*evaluate_folder(job.config, job.progress, job.config_dir))


def main(words: Sequence[str] | None = None) -> int:
    return run_command("evaluate", evaluate, words)


if __name__ == "__main__":
    sys.exit(main())
