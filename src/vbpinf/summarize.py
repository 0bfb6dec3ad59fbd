"""`python -m vbpinf.summarize`: root and draw a finished run's trees again."""

import sys
from collections.abc import Sequence

from vbpinf.cli.entry import Job, run_command


def summarize(job: Job) -> None:
    from vbpinf.cli.display import show_results
    from vbpinf.runs.summarizing import summarize_folder

    summary, folder = summarize_folder(job.config, job.progress)
    show_results(summary, folder)
    for remark in summary["remarks"]:
        print(f"Note: {remark}", file=sys.stderr)


def main(words: Sequence[str] | None = None) -> int:
    return run_command("summarize", summarize, words)


if __name__ == "__main__":
    sys.exit(main())
