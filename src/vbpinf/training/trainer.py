"""Runs a `TrainingModule` under a `Trainer` that prints nothing and leaves the process as it was."""

import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import lightning.pytorch as pl
from hydra.errors import InstantiationException
from hydra.utils import instantiate
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import MisconfigurationException

from vbpinf.conf_files import shipped
from vbpinf.errors import VbpinfError
from vbpinf.training.module import TrainingModule


def train(
    module: TrainingModule,
    callbacks: Sequence[pl.Callback] = (),
    config: Mapping[str, Any] | None = None,
) -> None:
    """Take the steps of the module's plan that it has not taken yet.

    `config` has the user's groups `trainer`, `callbacks` and `logger`, and the folder `out` for their files.
    """
    if module.resumed and module.resumed["optimizer"]["steps_taken"] >= module.plan.steps:
        module.configure_optimizers().release()
        return
    config = config or {"trainer": shipped("trainer/default"), "callbacks": {}, "logger": {}, "out": None}
    with _contained():
        theirs, loggers = (_built(config, group) for group in ("callbacks", "logger"))
        ours = {
            "_target_": "lightning.pytorch.Trainer",
            "enable_checkpointing": any(isinstance(each, Checkpoint) for each in theirs),
        }
        trainer = _instance(
            "trainer",
            ours | config["trainer"],
            accelerator="cpu",  # Whatever belongs on a GPU is there already.
            devices=1,
            # Under Slurm, Lightning would otherwise take over requeueing and look for checkpoints of its own.
            plugins=[LightningEnvironment()],
            callbacks=[*callbacks, *theirs],
            logger=loggers or False,
            default_root_dir=config["trainer"].get("default_root_dir") or config["out"],
        )
        module.is_watched = bool(theirs or loggers) or config["trainer"] != shipped("trainer/default")
        for logger in loggers:
            logger.log_hyperparams(dict(config))
        trainer.fit(module)


def _built(config: Mapping[str, Any], group: str) -> list[Any]:
    """A `save_dir` of None is the run's folder."""
    built = []
    for name, entry in config[group].items():
        if entry is None:
            continue
        folder = {"save_dir": config["out"]} if entry.get("save_dir", "") is None else {}
        if folder and not config["out"]:
            raise VbpinfError(f"{group}={name} writes in the run's folder. Give out=.")
        built.append(_instance(f"{group}.{name}", entry, **folder))
    return built


def _instance(key: str, entry: Mapping[str, Any], **arguments: Any) -> Any:
    try:
        return instantiate(entry, _partial_=True, _convert_="all")(**arguments)
    except (InstantiationException, MisconfigurationException, TypeError, ValueError, ImportError) as error:
        raise VbpinfError(f"{key} cannot be built: {' '.join(str(error).split())}") from error


@contextmanager
def _contained() -> Iterator[None]:
    """Silence Lightning but for a profiler, and undo how it meets Ctrl-C: it ignores SIGINT, and exits."""
    loggers = [logging.getLogger(f"lightning.{name}") for name in ("pytorch", "fabric", "pytorch.profilers")]
    levels = [logger.level for logger in loggers]
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        for logger in loggers:
            logger.setLevel(logging.INFO if logger.name.endswith("profilers") else logging.ERROR)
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
