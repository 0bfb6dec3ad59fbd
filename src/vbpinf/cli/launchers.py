"""Hydra's launchers, set up so that jobs share a machine fairly and survive a cluster's pre-emption."""

import functools
import itertools
import os
import re
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import filelock
from hydra.core.plugins import Plugins
from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from vbpinf.cli.arguments import Arguments
from vbpinf.cli.folder_names import OUTPUTS
from vbpinf.errors import VbpinfError
from vbpinf.numerics.threads import available_cores
from vbpinf.runs.interruption import stopping_on
from vbpinf.settings.compose import Composer
from vbpinf.settings.machine import count_gpus, share_of_cores
from vbpinf.settings.mistakes import check_choice, not_installed

_EXTRAS = {"joblib": "joblib", "submitit_slurm": "slurm", "submitit_local": "slurm"}
# Without these, joblib hands one worker several jobs at once, and submitit gives up on a job after an hour.
# Each is the launcher's own default, and ours.
_DEFAULTS: dict[str, dict[str, tuple[Any, int]]] = {
    "joblib": {"batch_size": ("auto", 1)},
    "submitit_slurm": {"max_num_timeout": (0, 100)},
    "submitit_local": {"timeout_min": (60, 7 * 24 * 60)},
}
_LONGEST_ARRAY = 1000  # Slurm's default MaxArraySize is 1001.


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


def check_launcher(composer: Composer, arguments: Arguments) -> None:
    """Refuse a launcher that is not installed, or that would have no effect."""
    for key in arguments.values:
        for_sweeps = re.match(r"\+*hydra[./](launcher|sweeper|sweep\.)", key)
        if for_sweeps and not arguments.flags.keys() & {"--multirun", "--cfg", "--info"}:
            raise VbpinfError(f"{key} applies to sweeps. Add -m, even for one job.")
    name, installed = str(arguments.fixed.get("hydra/launcher", "basic")), composer.options("hydra/launcher")
    check_choice("hydra/launcher", name := name.lower(), sorted({*installed, *_EXTRAS}))
    if name not in installed:
        raise not_installed(f"The {name} launcher", _EXTRAS[name])


@contextmanager
def sharing(master: DictConfig, configs: list[dict[str, Any]], root: Path) -> Iterator[Shares]:
    """Fit the launcher's settings in `master` to these jobs."""
    name, launcher = master.hydra.runtime.choices["hydra/launcher"], master.hydra.launcher
    at_once, gpus = 1, 0
    words: Any = OmegaConf.to_container(master.hydra.overrides.hydra)
    typed = {word.partition("=")[0].rpartition(".")[2] for word in words}
    for key, (theirs, ours) in _DEFAULTS.get(name, {}).items():
        if key not in typed and launcher[key] == theirs:
            launcher[key] = ours
    if name == "joblib":
        gpus = count_gpus() if any(job.get("device") == "cuda" for job in configs) else 0
        wanted = launcher.n_jobs if launcher.n_jobs > 0 else (gpus or available_cores()) + 1 + launcher.n_jobs
        at_once = launcher.n_jobs = max(min(wanted, len(configs)), 1)
    elif name.startswith("submitit"):
        at_once = len(configs) if name == "submitit_local" else 1
        if "submitit_folder" not in typed:
            launcher.submitit_folder = _logs_folder(root)
        logs = Path(launcher.submitit_folder).parent
        print(f"Submitting {len(configs)} jobs and waiting for them. Their logs: {logs}", file=sys.stderr)
    master.hydra.sweep.dir = "."
    # Every job is sent a copy of `master`, and these two list all the jobs.
    master.hydra.overrides.task, master.hydra.job.override_dirname = [], ""
    with tempfile.TemporaryDirectory(prefix="vbpinf-") as seats:
        yield Shares(at_once, gpus, seats)


def launch(
    context: HydraContext,
    master: DictConfig,
    worker: Callable[[DictConfig], Any],
    jobs: list[list[str]],
    first: int,
    shares: Shares,
) -> list[Any]:
    """What `worker` returned for each list of overrides. The jobs are numbered from `first`."""
    name = master.hydra.runtime.choices["hydra/launcher"]
    plugin = Plugins.instance().instantiate_launcher(context, worker, master)
    batch = _LONGEST_ARRAY if name == "submitit_slurm" else len(jobs)
    with stopping_on() as stop:
        if shares.jobs > 1:
            stop.wait_for_workers()
        try:
            batches = (plugin.launch(jobs[n : n + batch], first + n) for n in range(0, len(jobs), batch))
            return [job.return_value for returns in batches for job in returns]
        except Exception as error:
            if stop.signals:
                raise KeyboardInterrupt from error
            said = " ".join(str(error).split())[:400]
            raise VbpinfError(f"the {name} launcher gave no result ({said})") from error


def _logs_folder(root: Path) -> str:
    """Beside the jobs' folders, unless OmegaConf or Slurm would read something into that path."""
    path = root if not set(str(root)) & set("$%\\") else Path(OUTPUTS)
    return str(path / ".submitit" / "%j")
