"""`python -m vbpinf.gaps`: a finished run's approximation and amortization gaps on single topologies."""

import sys
from collections.abc import Sequence

from vbpinf.cli.entry import Job, run_command


def gaps(job: Job) -> None:
    from vbpinf.cli.display import aligned
    from vbpinf.reporting.gaps import GAPS
    from vbpinf.runs.gap_analysis import gaps_of_folder

    summary, folder = gaps_of_folder(job.config, job.progress, job.config_dir)
    worst = summary["worst_amortized"]
    rows = [("Gap (nats)", f"Mean of {summary['trees']} trees", f"Worst amortized: tree {worst['tree']}")]
    for gap in GAPS:
        mean, own = ("none" if value is None else f"{value:.2f}" for value in (summary[gap], worst[gap]))
        rows.append((gap.capitalize(), mean, own))
    print(f"\n{aligned(rows)}\n\nEach tree's gaps: {folder / 'gaps.tsv'}")


def main(words: Sequence[str] | None = None) -> int:
    return run_command("gaps", gaps, words)


if __name__ == "__main__":
    sys.exit(main())
