"""The child process of `tracker`: turns its messages into one W&B run."""

import json
import re
import sys
from pathlib import Path
from typing import Any

import wandb

from vbpinf.reporting.tables import Row, flatten, read_rows
from vbpinf.reporting.tracker import FELL_BACK
from vbpinf.reporting.wandb_runs import start_run

_MOST_TABLE_ROWS = 10_000
_EVALUATION_COLUMNS = ("folder", "seed", "method", "value", "standard_error", "source")


class RunWriter:
    """One W&B run. Each public method but `close` takes the fields of the message of its name."""

    def __init__(self, folder: str, run_folder: str, **labels: Any) -> None:
        self._folder, self._run_folder = Path(folder), Path(run_folder)
        self._run, self.fell_back = start_run(folder=self._folder, run_folder=self._run_folder, **labels)
        self._run.define_metric("*", step_metric="step")
        held: Any = self._run.summary if self._run.resumed else {}
        self._held = held.get("step", -1), held.get("refit_draws", 0)  # A refit's row repeats its step.
        self._next_step = self._run.step if self._run.resumed else 0
        self._media: Row = {}
        self._succeeded = False

    def curves(self, row: Row) -> None:
        """A continued job sends all its rows again, which only a new run needs."""
        if (row["step"], row.get("refit_draws", 0)) <= self._held:
            return
        # W&B drops a row whose own counter goes back, so `step` is also logged as a value, and is the axis.
        counter = max(int(row["step"]), self._next_step)
        self._run.log({key: value for key, value in row.items() if value is not None}, counter, commit=True)
        self._next_step = counter + 1

    def results(self, summary: Row) -> None:
        evaluations = summary.pop("evaluations", None)
        self._publish("final", summary)
        self._media |= _media(
            self._run_folder,
            splits="splits.tsv",
            consensus="consensus.svg",
            dated_tree="mcc.svg",
            report="report.html",
        )
        if evaluations:
            rows = [{column: entry.get(column) for column in _EVALUATION_COLUMNS} for entry in evaluations]
            self._media["evaluations"] = _table(rows)

    def evaluation(self, summary: Row) -> None:
        self._publish("evaluation", summary)

    def gaps(self, summary: Row, folder: str) -> None:
        self._publish("gaps", summary)
        self._media |= _media(Path(folder), gap_table="gaps.tsv", gap_figure="gaps.svg")

    def close(self) -> None:
        """Files go last, so that a slow or refused upload cannot hold back a sweep's metric."""
        try:
            if self._succeeded:
                self._run.log(self._media)
                self._run.log_artifact(self._artifact())
        finally:
            self._run.finish(exit_code=0 if self._succeeded else 1)

    def _publish(self, section: str, summary: Row) -> None:
        flat = flatten({section: summary}, "/")
        values = {
            re.sub("/(mean|value)$", "", key): value for key, value in flat.items() if value is not None
        }
        self._run.log({key: value for key, value in values.items() if isinstance(value, float)})
        self._run.summary.update(values)
        self._succeeded = True

    def _artifact(self) -> wandb.Artifact:
        kind = "files" if self._folder == self._run_folder else "later-files"
        artifact = wandb.Artifact(f"run-{self._run.id}-{kind}", type="vbpinf-run")
        for path in sorted(self._folder.iterdir()):
            if path.is_file() and not path.name.startswith("."):
                artifact.add_file(str(path), skip_cache=True)
        return artifact


def _media(folder: Path, **names: str) -> Row:
    """A folder of format 1 has no consensus.svg, and only a dated run has mcc.svg."""
    paths = {key: folder / name for key, name in names.items() if (folder / name).is_file()}
    return {
        key: _table(read_rows(path)) if path.suffix == ".tsv" else _html(path) for key, path in paths.items()
    }


def _table(rows: list[Row]) -> wandb.Table:
    data = [list(row.values()) for row in rows[:_MOST_TABLE_ROWS]]
    return wandb.Table(columns=list(rows[0]) if rows else [], data=data)


def _html(path: Path) -> wandb.Html:
    return wandb.Html(path.read_text(encoding="utf-8"), inject=False, data_is_not_path=True)


def main() -> int:
    # A line without its end is the last word of a parent that was killed.
    messages = (json.loads(line) for line in sys.stdin.buffer if line.endswith(b"\n"))
    writer = RunWriter(**next(messages)[1])
    try:
        for kind, fields in messages:
            getattr(writer, kind)(**fields)
    finally:
        writer.close()
    return FELL_BACK if writer.fell_back else 0
