"""`python -m vbpinf.train`: fit a posterior and write its files."""

import sys
from collections.abc import Sequence

from vbpinf.cli.entry import Job, run_command


def train(job: Job) -> None:
    from vbpinf.cli.display import show_results
    from vbpinf.folders.folder import RunFolder
    from vbpinf.folders.identity import as_continued
    from vbpinf.runs.fitting import Fitting
    from vbpinf.settings.outside_classes import import_classes

    folder = RunFolder(job.config["out"])
    fitting = Fitting(as_continued(job.config), config_dir=job.config_dir)
    if fitting.left_behind:
        print(f"Note: {fitting.left_behind}", file=sys.stderr)
    if fitting.finished:
        print(f"The run in {folder.path} has already finished, and was left as it is.", file=sys.stderr)
    else:
        import_classes(job.config, job.config_dir)
        for line in fitting.opening()[: 1 if job.brief else None]:
            print(line, file=sys.stderr)
        print(
            f"{'Continuing' if folder.checkpoint.exists() else 'Running'} in {folder.path}", file=sys.stderr
        )
        fitting.run(job.progress, job.group)
    show_results(folder.read_summary(), folder.path, job.brief)


def main(words: Sequence[str] | None = None) -> int:
    return run_command("train", train, words)


if __name__ == "__main__":
    sys.exit(main())
