"""The child process of `tracker`: turns its messages into one W&B run."""

import json
import os
import re
import sys
from pathlib import Path
from typing import Any

import wandb

from vbpinf.reporting.tables import Row, flatten, read_rows

DEFAULT_PROJECT = "vbpinf"
# The client adds 10 s of its own checks, and the fall back to offline must end within the tracker's wait.
_START_SECONDS = 8.0
_UPLOAD_SECONDS = 20.0
_LONGEST_LABEL = 64
_MOST_TABLE_ROWS = 10_000


class Record:
    """One W&B run. Each public method takes the fields of the message of its name."""

    def __init__(self, config: Row, folder: str, name: str, group: str | None, tags: list[str]) -> None:
        self._folder = Path(folder)
        self._next_step = 0
        self._succeeded = False
        self._run = _start_run(
            project=os.environ.get("WANDB_PROJECT", DEFAULT_PROJECT),
            dir=folder,
            config=config,
            name=name,
            group=group and group[:_LONGEST_LABEL],
            tags=[tag[:_LONGEST_LABEL] for tag in tags if tag],
        )
        self._run.define_metric("*", step_metric="step")

    def curves(self, row: Row) -> None:
        # W&B drops a row whose own counter goes back, so `step` is also logged as a value, and is the axis.
        counter = max(int(row["step"]), self._next_step)
        self._run.log({key: value for key, value in row.items() if value is not None}, counter, commit=True)
        self._next_step = counter + 1

    def results(self, summary: Row, tree: str) -> None:
        report = (self._folder / "report.html").read_text(encoding="utf-8")
        self._publish(
            "final", summary, splits=self._table("splits.tsv"), consensus=_html(tree), report=_html(report)
        )

    def gaps(self, summary: Row) -> None:
        figure = (self._folder / "gaps.svg").read_text(encoding="utf-8")
        self._publish("gaps", summary, gap_table=self._table("gaps.tsv"), gap_figure=_html(figure))

    def close(self) -> None:
        try:
            if self._succeeded:
                self._run.log_artifact(self._artifact())
        finally:
            self._run.finish(exit_code=0 if self._succeeded else 1)

    def _publish(self, section: str, summary: Row, **media: Any) -> None:
        values = flatten({section: summary}, "/")
        self._run.summary.update(
            {re.sub("/(mean|value)$", "", k): v for k, v in values.items() if v is not None}
        )
        self._run.log(media)
        self._succeeded = True

    def _table(self, name: str) -> wandb.Table:
        rows = read_rows(self._folder / name)[:_MOST_TABLE_ROWS]
        return wandb.Table(columns=list(rows[0]) if rows else [], data=[list(row.values()) for row in rows])

    def _artifact(self) -> wandb.Artifact:
        artifact = wandb.Artifact(f"run-{self._run.id}-files", type="vbpinf-run")
        for path in sorted(self._folder.iterdir()):
            if path.is_file() and not path.name.startswith("."):
                artifact.add_file(str(path), skip_cache=True)
        return artifact


def _html(text: str) -> wandb.Html:
    return wandb.Html(text, inject=False, data_is_not_path=True)


def _start_run(**identity: Any) -> wandb.Run:
    """Online for a user who is logged in and whose server answers; otherwise offline."""
    # The client's own observations would describe this process, not the one that does the work.
    settings = wandb.Settings(
        console="off",
        symlink=False,
        disable_git=True,
        save_code=False,
        x_disable_meta=True,
        x_disable_stats=True,
        x_save_requirements=False,
        init_timeout=_START_SECONDS,
        finish_timeout=_UPLOAD_SECONDS,
        finish_timeout_raises=True,
    )
    try:
        # With a pipe for its input, the client cannot prompt for a key: it raises.
        return wandb.init(settings=settings, **identity)
    except wandb.Error as error:
        print(f"Recording offline: {error}", file=sys.stderr)
    return wandb.init(mode="offline", settings=settings, **identity)


def main() -> None:
    # A line without its end is the last word of a parent that was killed.
    messages = (json.loads(line) for line in sys.stdin.buffer if line.endswith(b"\n"))
    record = Record(**next(messages)[1])
    try:
        for kind, fields in messages:
            getattr(record, kind)(**fields)
    finally:
        record.close()


if __name__ == "__main__":
    main()
