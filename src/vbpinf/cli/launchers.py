"""Hydra's launchers, set up so that jobs share a machine fairly and survive a cluster's pre-emption."""

import functools
import itertools
import os
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
from hydra._internal.callbacks import Callbacks
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig

from vbpinf.cli.folder_names import OUTPUTS
from vbpinf.errors import VbpinfError
from vbpinf.numerics.threads import available_cores
from vbpinf.runs.interruption import stopping_on
from vbpinf.settings.compose import Composer
from vbpinf.settings.machine import count_gpus, share_of_cores
from vbpinf.settings.mistakes import check_choice, suggestion

_EXTRAS = {"joblib": "joblib", "submitit_slurm": "slurm", "submitit_local": "slurm"}
# Without these, joblib hands one worker several jobs at once, and submitit gives up on a job after an hour.
_DEFAULTS = {
    "joblib": {"batch_size": 1},
    "submitit_slurm": {"max_num_timeout": 100},
    "submitit_local": {"timeout_min": 7 * 24 * 60},
}


@dataclass(frozen=True)
class Shares:
    """How many jobs run at once on one machine, and the GPUs that they divide by locking files in `seats`."""

    jobs: int = 1
    gpus: int = 0
    seats: str = ""

    def applied_to(self, config: dict[str, Any]) -> dict[str, Any]:
        """What the user chose stays: `threads=3` and `device=cuda:1` are not changed."""
        if self.jobs == 1 or "threads" not in config:
            return config
        config = config | {"threads": config["threads"] or share_of_cores(self.jobs)}
        if self.gpus and config["device"] == "cuda":
            config["device"] = f"cuda:{_take_seat(self.seats)[0] % self.gpus}"
        return config


@functools.cache
def _take_seat(folder: str) -> tuple[int, filelock.BaseFileLock]:
    """The lowest free number. A worker keeps it for life, and so keeps to one GPU."""
    for number in itertools.count():
        lock = filelock.FileLock(Path(folder) / str(number), thread_local=False)
        with suppress(filelock.Timeout):
            lock.acquire(timeout=0)
            break
    return number, lock


def requeue_signals() -> list[int]:
    """Inside a submitit job, the signal by which it learns of pre-emption or of its time limit."""
    if "SUBMITIT_EXECUTOR" not in os.environ:
        return []
    return [getattr(signal, "SIG" + os.environ.get("SUBMITIT_PREEMPT_SIGNAL", "USR2"))]


@dataclass(frozen=True)
class Launcher:
    composer: Composer
    name: str
    config: DictConfig
    n_jobs: int
    shares: Shares

    def launch(self, worker: Callable[[DictConfig], Any]) -> list[Any]:
        """What `worker` returned for each job. It finds its job's number in Hydra's configuration."""
        context = HydraContext(self.composer.loader, Callbacks(self.config))
        plugin = Plugins.instance().instantiate_launcher(context, worker, self.config)
        with stopping_on() as stop:
            if self.shares.jobs > 1:
                stop.wait_for_workers()
            try:
                return [job.return_value for job in plugin.launch([[]] * self.n_jobs, 0)]
            except Exception as error:
                if stop.signals:
                    raise KeyboardInterrupt from error
                said = " ".join(str(error).split())[:400]
                raise VbpinfError(f"the {self.name} launcher gave no result ({said})") from error


@contextmanager
def launching(
    composer: Composer, overrides: list[str], configs: list[dict[str, Any]], root: Path
) -> Iterator[Launcher]:
    name = _launcher_name(composer, overrides)
    settings = [word for word in overrides if "hydra/launcher=" not in word]
    _check_keys(composer, name, settings)
    defaults = [f"hydra.launcher.{key}={value}" for key, value in _DEFAULTS.get(name, {}).items()]
    config = composer.load([f"hydra/launcher={name}", *defaults, *settings])
    launcher, at_once, gpus = config.hydra.launcher, 1, 0
    if name == "joblib":
        gpus = count_gpus() if any(job.get("device") == "cuda" for job in configs) else 0
        wanted = launcher.n_jobs if launcher.n_jobs > 0 else (gpus or available_cores()) + 1 + launcher.n_jobs
        at_once = launcher.n_jobs = max(min(wanted, len(configs)), 1)
    elif name.startswith("submitit"):
        at_once = len(configs) if name == "submitit_local" else 1
        if not any("submitit_folder=" in word for word in settings):
            launcher.submitit_folder = _logs_folder(root)
        logs = Path(launcher.submitit_folder).parent
        print(f"Submitting {len(configs)} jobs and waiting for them. Their logs: {logs}", file=sys.stderr)
    with tempfile.TemporaryDirectory(prefix="vbpinf-") as seats:
        yield Launcher(composer, name, config, len(configs), Shares(at_once, gpus, seats))


def _launcher_name(composer: Composer, overrides: list[str]) -> str:
    names = [word.partition("=")[2] for word in overrides if "hydra/launcher=" in word]
    name, installed = (names or ["basic"])[-1], composer.options("hydra/launcher")
    check_choice("hydra/launcher", name, sorted({*installed, *_EXTRAS}))
    if name not in installed:
        command = f'pip install ".[{_EXTRAS[name]}]"'
        raise VbpinfError(f"The {name} launcher is not installed. In vbpinf's source folder, run: {command}")
    return name


def _check_keys(composer: Composer, name: str, settings: list[str]) -> None:
    keys = [word.split(".")[2].partition("=")[0] for word in settings if not word.startswith("+")]
    known = [str(key) for key in composer.load([f"hydra/launcher={name}"]).hydra.launcher] if keys else []
    for key in set(keys) - set(known):
        valid = [key for key in known if key != "_target_"]
        hint = suggestion(key, valid, "keys") if valid else " Choose one that has with hydra/launcher=."
        raise VbpinfError(f"The {name} launcher has no setting {key}.{hint}")


def _logs_folder(root: Path) -> str:
    """Beside the jobs' folders, unless OmegaConf or Slurm would read something into that path."""
    path = root if not set(str(root)) & set("$%\\") else Path(OUTPUTS)
    return str(path / ".submitit" / "%j")
