"""Sending a run to W&B without letting W&B slow it, stop it or write to its terminal.

The client lives in a child process (`wandb_writer`) that reads one JSON message a line. A thread feeds the
pipe, so a child that is slow, stuck or dead blocks nobody.
"""

import contextlib
import json
import logging
import os
import queue
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from vbpinf.analysis.results import Results
from vbpinf.errors import VbpinfError
from vbpinf.reporting.posterior_trees import outgroup_indices
from vbpinf.reporting.sources import sources_of
from vbpinf.reporting.tables import plain
from vbpinf.reporting.tree_figure import draw_consensus

WRITER = (sys.executable, "-P", "-m", "vbpinf.reporting.wandb_writer")
FINISH_SECONDS = 30.0

logger = logging.getLogger(__name__)


class Tracker:
    """The interface, which by itself records nothing (`tracker=none`)."""

    def log(self, row: Mapping[str, float]) -> None:
        """One row of the training curves."""

    def log_gaps(self, summary: Mapping[str, Any]) -> None:
        """The files that `write_gaps` has just written, and the summary that it returned."""

    def finish(self, results: Results | None = None) -> None:
        """End the record, after the files are written. With no results and no gaps, the job has failed."""


def open_tracker(
    kind: str,
    config: Mapping[str, Any],
    folder: Path,
    name: str,
    group: str | None = None,
    tags: Sequence[str] = (),
) -> Tracker:
    if kind == "none":
        return Tracker()
    if kind != "wandb":
        raise VbpinfError(f"Unknown tracker '{kind}'. Choose wandb or none.")
    try:
        return _WandbTracker(config, Path(folder).resolve(), name, group, tags)
    except OSError as error:
        logger.warning("W&B could not start (%s). The run goes on without it.", error)
        return Tracker()


class _WandbTracker(Tracker):
    def __init__(
        self, config: Mapping[str, Any], folder: Path, name: str, group: str | None, tags: Sequence[str]
    ) -> None:
        self._outgroup = config.get("outgroup") or ()
        self._log_path = folder / "wandb" / "tracker.log"
        self._log_path.parent.mkdir(parents=True, exist_ok=True)
        with self._log_path.open("ab") as log:
            # In a session of its own the child misses Ctrl-C, and closes its record when the pipe ends.
            self._child = subprocess.Popen(
                WRITER,
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                env=_environment(folder),
                start_new_session=True,
            )
        self._lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._feed, args=(self._child.stdin,), daemon=True).start()
        self._send("start", config=config, folder=folder, name=name, group=group, tags=list(tags))

    def log(self, row: Mapping[str, float]) -> None:
        self._send("curves", row=row)

    def log_gaps(self, summary: Mapping[str, Any]) -> None:
        self._send("gaps", summary=summary)

    def finish(self, results: Results | None = None) -> None:
        if self._child.returncode is not None:
            return
        if results is not None:
            tree = draw_consensus(results, outgroup_indices(results.taxa, self._outgroup))
            self._send(
                "results",
                summary=results.summary | {"sources": sources_of(results.summary)._asdict()},
                tree=tree,
            )
        self._lines.put(None)
        try:
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._child.wait(FINISH_SECONDS)
        finally:
            self._child.kill()
        if self._child.wait():
            logger.warning(
                "The W&B record is incomplete; the results are not affected. See %s", self._log_path
            )

    def _send(self, kind: str, **fields: Any) -> None:
        self._lines.put(json.dumps([kind, plain(fields)]).encode() + b"\n")

    def _feed(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while (line := self._lines.get()) is not None:
                pipe.write(line)
                pipe.flush()


def _environment(folder: Path) -> dict[str, str]:
    """What the client stages stays in the run's folder, and it reports no errors to its makers."""
    inherited = {key: value for key, value in os.environ.items() if key != "WANDB_SERVICE"}
    storage = {
        "WANDB_DATA_DIR": str(folder / "wandb" / "data"),
        "WANDB_CACHE_DIR": str(folder / "wandb" / "cache"),
    }
    return storage | inherited | {"WANDB_ERROR_REPORTING": "false"}
