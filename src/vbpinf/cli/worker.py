"""What a launcher calls for each job of a sweep, maybe in another process."""

import gc
import signal
import sys
import time
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig, OmegaConf

from vbpinf.cli.jobs import MENDABLE, Job, Task, error_message, prepare_process
from vbpinf.cli.launchers import Shares, requeue_signals
from vbpinf.folders.folder import RunFolder
from vbpinf.runs.interruption import PATIENCE_SECONDS, stopping_on
from vbpinf.runs.progress_bars import Lines, visible_progress
from vbpinf.settings.plain import plain_config


def config_of_job(command: str, composed: DictConfig) -> dict[str, Any]:
    """The checked form of what Hydra hands to a task function."""
    own = HydraConfig.get()
    words: Any = OmegaConf.to_container(own.overrides.task)
    return plain_config(command, composed, own, {word.partition("=")[0].lstrip("+") for word in words})


def objective_of(config: dict[str, Any]) -> float | None:
    """What a search makes largest, from the folder of a finished run."""
    if "optimized_metric" not in config:
        return None
    summary: Mapping[str, Any] = RunFolder(config["out"]).read_summary()
    return summary[config["optimized_metric"]]["mean"]


def _free_the_last_job() -> None:
    """A cycle of references holds its tables. The libraries' objects need not be searched again."""
    gc.collect()
    if "torch" in sys.modules and not gc.get_freeze_count():
        gc.freeze()


@dataclass(frozen=True)
class Worker:
    """Returns why its job failed, or None."""

    command: str
    task: Task
    config_dir: str | None
    group: str
    brief: bool
    shares: Shares

    def __call__(self, composed: DictConfig) -> str | None:
        prepare_process()
        _free_the_last_job()
        title = HydraConfig.get().job.name
        label = title.partition(" ")[0] + " "
        print(title, file=sys.stderr, flush=True)
        progress = Lines(label) if self.shares.jobs > 1 else visible_progress()
        try:
            with stopping_on((signal.SIGINT, signal.SIGTERM, *requeue_signals())) as stop:
                config = self.shares.applied_to(config_of_job(self.command, composed))
                self.task(Job(config, progress, self.config_dir, self.group, self.brief))
        except KeyboardInterrupt:
            if not requeue_signals():
                if self.shares.jobs > 1:  # joblib kills every worker when one raises; the others are saving.
                    time.sleep(PATIENCE_SECONDS)
                raise
            print(f"{label}Interrupted. The job continues when it is next started.", file=sys.stderr)
            for caught in set(stop.signals) & set(requeue_signals()):
                signal.raise_signal(caught)  # The run is saved; submitit's own handler now requeues it.
            sys.exit(stop.exit_status)
        except MENDABLE as error:
            print(f"{label}Error: {error_message(error)}", file=sys.stderr)
            return error_message(error)
        except Exception as error:
            traceback.print_exc()
            return f"{type(error).__name__}: {error}"
        return None
