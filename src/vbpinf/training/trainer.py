"""Runs a `VbpiModule` under a Lightning `Trainer` that prints nothing and leaves the process as it was."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import lightning.pytorch as pl
import torch
from lightning.pytorch.plugins.environments import LightningEnvironment

from vbpinf.training.module import VbpiModule

_STEPS_PER_BATCH = 50


def train(module: VbpiModule, device: torch.device, callbacks: Sequence[pl.Callback] = ()) -> None:
    """Take the steps of the module's plan that it has not taken yet."""
    done, steps = module.resumed["optimizer"]["steps_taken"] if module.resumed else 0, module.plan.steps
    batches = [
        range(first, min(first + _STEPS_PER_BATCH, steps)) for first in range(done, steps, _STEPS_PER_BATCH)
    ]
    if not batches:
        module.configure_optimizers().release()
        return
    with _contained():
        trainer = pl.Trainer(
            accelerator=device.type,
            devices=[device.index or 0] if device.type == "cuda" else 1,
            # Under Slurm, Lightning would otherwise take over requeueing and look for checkpoints of its own.
            plugins=[LightningEnvironment()],
            max_epochs=1,
            callbacks=list(callbacks),
            logger=False,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        trainer.fit(module, train_dataloaders=iter(batches))
    module.to(device)


@contextmanager
def _contained() -> Iterator[None]:
    """Silence Lightning, and undo how it meets Ctrl-C: by ignoring SIGINT from then on, and exiting."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric")]
    levels = [logger.level for logger in loggers]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module=r"lightning\.")
            yield
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        for number, handler in handlers.items():
            if handler is not None and threading.current_thread() is threading.main_thread():
                signal.signal(number, handler)
