"""What watches a run: its curves, its progress bar and its checkpoints."""

import time
from collections.abc import Callable
from typing import Any

import lightning.pytorch as pl
import numpy as np

from vbpinf.training.estimators import curve_bounds
from vbpinf.training.module import TrainingModule

_CURVE_POINTS = 50
_MOST_STEPS_BETWEEN_POINTS = 2000
_CHECKPOINT_SECONDS = 30.0


class _AfterBatch(pl.Callback):
    def on_train_batch_end(
        self, trainer: pl.Trainer, module: Any, outputs: Any, batch: Any, index: int
    ) -> None:
        self.after(module, outputs["steps"], outputs)

    def after(self, module: TrainingModule, batch: range, outputs: dict[str, Any]) -> None:
        raise NotImplementedError


class Curves(_AfterBatch):
    """Adds rows to `record["rows"]`, with bounds averaged over the training draws since the row before.

    `record` also holds the steps, seconds and skips so far, and all else that a resumed run needs.
    """

    def __init__(
        self,
        record: dict[str, Any],
        divergence: Callable[[], float] | None,
        on_row: Callable[[dict[str, float]], None],
    ) -> None:
        self.record, self.divergence, self.on_row = record, divergence, on_row

    def on_train_start(self, trainer: pl.Trainer, module: Any) -> None:
        self._clock, self._skipped = time.perf_counter(), module.skipped_steps

    def after(self, module: TrainingModule, batch: range, outputs: dict[str, Any]) -> None:
        record, now = self.record, time.perf_counter()
        record["steps"] += len(batch)
        record["seconds"] += now - self._clock
        record["skipped_steps"] += module.skipped_steps - self._skipped
        record["log_weights"] += outputs["log_weights"].tolist()
        self._clock, self._skipped = now, module.skipped_steps
        interval = min(module.plan.steps / _CURVE_POINTS, _MOST_STEPS_BETWEEN_POINTS)
        if batch.stop == module.plan.steps or batch.stop // interval > batch.start // interval:
            self._add_row(module, batch[-1])

    def on_train_end(self, trainer: pl.Trainer, module: Any) -> None:
        if self.record["log_weights"]:  # The trainer stopped before the plan did.
            self._add_row(module, module.steps_taken - 1)

    def _add_row(self, module: TrainingModule, step: int) -> None:
        record = self.record
        log_weights, record["log_weights"] = np.array(record["log_weights"]), []
        last = record["rows"][-1] if record["rows"] else {"step": 0, "seconds": 0.0}
        row = {
            "step": record["steps"],
            "seconds": record["seconds"],
            **curve_bounds(log_weights),
            "inverse_temperature": float(module.plan.inverse_temperatures[step]),
            "steps_per_second": (record["steps"] - last["step"]) / (record["seconds"] - last["seconds"]),
            "skipped_steps": record["skipped_steps"],
        }
        if self.divergence:
            module.settle()
            row["kl_to_reference"] = self.divergence()
        record["rows"].append(row)
        self.on_row(row)


class Advance(_AfterBatch):
    """Tells a progress bar of each batch."""

    def __init__(self, advance: Callable[[int], None]) -> None:
        self.advance = advance

    def after(self, module: TrainingModule, batch: range, outputs: dict[str, Any]) -> None:
        self.advance(len(batch))


class Checkpoints(_AfterBatch):
    """Saves between batches: on a timer, and before leaving when `should_stop` says so."""

    def __init__(self, save: Callable[[dict[str, Any]], None], should_stop: Callable[[], bool]) -> None:
        self.save, self.should_stop = save, should_stop
        self._saved = time.monotonic()

    def after(self, module: TrainingModule, batch: range, outputs: dict[str, Any]) -> None:
        stop = self.should_stop()
        if stop or time.monotonic() - self._saved > _CHECKPOINT_SECONDS:
            self.save(module.export())
            self._saved = time.monotonic()
        if stop:
            raise KeyboardInterrupt

    def on_exception(self, trainer: pl.Trainer, module: Any, exception: BaseException) -> None:
        # Lightning answers a SIGTERM that came after `after` by exiting, also between batches.
        if isinstance(exception, SystemExit):
            self.save(module.export())
