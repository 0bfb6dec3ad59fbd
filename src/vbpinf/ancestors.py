"""`python -m vbpinf.ancestors`: the ancestors' traits or places, on a finished run's trees."""

import sys
from collections.abc import Sequence

from vbpinf.cli.entry import Job, run_command


def ancestors(job: Job) -> None:
    from vbpinf.cli.display import aligned, wrapped
    from vbpinf.runs.ancestors import ancestors_of_folder

    summary, folder = ancestors_of_folder(job.config, job.progress)
    blocks = [f"Warning: {text}" for text in summary["warnings"]] + [
        f"Note: {text}" for text in summary["notes"]
    ]
    blocks = [wrapped(text, "  ") for text in blocks]
    for trait in summary["traits"]:
        rows = [*trait["ancestors"], ("Expected changes", f"{trait['total']:.2f}")]
        rows += [(f"  {source} to {target}", f"{count:.2f}") for source, target, count in trait["changes"]]
        rows.append(("Figure", str(folder / f"{trait['figure']}.pdf")))
        blocks.append(f"{trait['name']}, {trait['states']} states:\n{aligned([('', *row) for row in rows])}")
    blocks.append(f"Table: {folder / 'ancestors.tsv'}\nReport: {folder / 'ancestors.html'}")
    print("\n" + "\n\n".join(blocks))


def main(words: Sequence[str] | None = None) -> int:
    return run_command("ancestors", ancestors, words)


if __name__ == "__main__":
    sys.exit(main())
