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
from typing import IO, TYPE_CHECKING, Any

from vbpinf.analysis.run_summary import Summary
from vbpinf.reporting.tables import plain
from vbpinf.reporting.wording import verdict_of

if TYPE_CHECKING:
    from vbpinf.analysis.results import Results

# The collector is set before the client is imported, which `-m` would do first.
_START = """from vbpinf.garbage import collect_rarely
collect_rarely()
from vbpinf.reporting.wandb_writer import main
raise SystemExit(main())"""
WRITER = (sys.executable, "-P", "-c", _START)
# The client allows itself 90 s to start. An agent needs the metric before its job ends, so the job waits.
UPLOAD_SECONDS = 600.0
FINISH_SECONDS = UPLOAD_SECONDS + 150.0
# The writer's exit status when it was to be online, and could only record offline.
FELL_BACK = 75
_SILENT_SECONDS, _INTERRUPTED_SECONDS = 15.0, 1.0

logger = logging.getLogger(__name__)


class Tracker:
    """The messages of a job. By itself it sends them nowhere (`tracker=none`)."""

    def log(self, row: Mapping[str, float]) -> None:
        """One row of the training curves."""
        self._send("curves", row=row)

    def log_summary(self, summary: Summary) -> None:
        """The run's summary, and the files that go with it."""
        self._send("results", summary=_explained(summary))

    def log_evaluation(self, summary: Summary) -> None:
        self._send("evaluation", summary=_explained(summary))

    def log_gaps(self, summary: Mapping[str, Any], folder: Path) -> None:
        """What `write_gaps` returned, and the files that it wrote in `folder`."""
        self._send("gaps", summary=summary, folder=folder.resolve())

    def finish(self, results: "Results | None" = None) -> None:
        """End the record, after the files are written. With no summary of any kind, the job has failed."""

    def _send(self, kind: str, **fields: Any) -> None:
        pass


def open_tracker(
    kind: str,
    config: Mapping[str, Any],
    folder: Path,
    name: str,
    group: str | None = None,
    tags: Sequence[str] = (),
    job: str = "train",
    run_folder: Path | None = None,
) -> Tracker:
    """The record goes in `folder`. `group` names a multirun. A later `job` adds to `run_folder`."""
    if kind != "wandb":
        return Tracker()
    folder, labels = Path(folder).resolve(), {"name": name, "group": group, "tags": list(tags), "job": job}
    start = {"config": config, "folder": folder, "run_folder": Path(run_folder or folder).resolve(), **labels}
    try:
        return _WandbTracker(folder, start, _environment(folder, group, job))
    except OSError as error:
        logger.warning("W&B could not start (%s). The run goes on without it.", error)
        return Tracker()


class _WandbTracker(Tracker):
    def __init__(self, folder: Path, start: dict[str, Any], environment: dict[str, str]) -> None:
        self._folder, self._finished = folder, False
        self._log_path = folder / "wandb" / "tracker.log"
        self._log_path.parent.mkdir(parents=True, exist_ok=True)
        with self._log_path.open("ab") as log:
            # In a session of its own the child misses Ctrl-C, and closes its record when the pipe ends.
            self._child = subprocess.Popen(
                WRITER, stdin=subprocess.PIPE, stdout=log, stderr=log, env=environment, start_new_session=True
            )
        self._lines: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        threading.Thread(target=self._feed, args=(self._child.stdin,), daemon=True).start()
        self._send("start", **start)

    def finish(self, results: "Results | None" = None) -> None:
        if self._finished:
            return
        self._finished = True
        if results is not None:
            self.log_summary(results.summary)
        self._lines.put(None)
        if isinstance(sys.exception(), KeyboardInterrupt):
            self._ends_within(_INTERRUPTED_SECONDS)  # If not, it closes the record by itself.
            return
        if not self._ends_within(min(_SILENT_SECONDS, FINISH_SECONDS)) and FINISH_SECONDS > _SILENT_SECONDS:
            logger.warning("Waiting for W&B. The results are already in %s", self._folder)
            self._ends_within(FINISH_SECONDS - _SILENT_SECONDS)
        self._child.kill()
        if self._child.wait() == FELL_BACK:
            logger.warning("W&B did not take the record. To upload it later: wandb sync %s", self._offline())
        elif self._child.returncode:
            logger.warning(
                "The W&B record is incomplete; the results are not affected. See %s", self._log_path
            )

    def _offline(self) -> Path:
        return max(self._log_path.parent.glob("offline-run-*"), default=self._log_path.parent)

    def _ends_within(self, seconds: float) -> bool:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._child.wait(seconds)
        return self._child.returncode is not None

    def _send(self, kind: str, **fields: Any) -> None:
        self._lines.put(json.dumps([kind, plain(fields)]).encode() + b"\n")

    def _feed(self, pipe: IO[bytes]) -> None:
        with contextlib.suppress(OSError), pipe:
            while (line := self._lines.get()) is not None:
                pipe.write(line)
                pipe.flush()


def _explained(summary: Summary) -> dict[str, Any]:
    return {**summary, "verdict": verdict_of(summary).headline}


def _environment(folder: Path, group: str | None, job: str) -> dict[str, str]:
    """What the client stages stays in the run's folder, and it reports no errors to its makers."""
    # An id from outside names one run: not each job of a multirun, nor a later job unless an agent began it.
    keeps_id = group is None and (job == "train" or "WANDB_SWEEP_ID" in os.environ)
    dropped = {"WANDB_SERVICE"} if keeps_id else {"WANDB_SERVICE", "WANDB_RUN_ID", "WANDB_RESUME"}
    inherited = {key: value for key, value in os.environ.items() if key not in dropped}
    storage = {
        "WANDB_DATA_DIR": str(folder / "wandb" / "data"),
        "WANDB_CACHE_DIR": str(folder / "wandb" / "cache"),
    }
    return storage | inherited | {"WANDB_ERROR_REPORTING": "false"}
