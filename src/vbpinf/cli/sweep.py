"""`-m`: a job for each combination of values, run by one of Hydra's launchers."""

import gc
import signal
import sys
import time
import traceback
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from vbpinf.cli.arguments import Arguments
from vbpinf.cli.entry import Job, Task, describe, prepare_process
from vbpinf.cli.folder_names import OUTPUTS, name_from
from vbpinf.cli.launchers import Shares, launching, requeue_signals
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder
from vbpinf.folders.identity import INCIDENTAL_KEYS, is_finished
from vbpinf.runs.interruption import PATIENCE_SECONDS, stopping_on
from vbpinf.runs.progress_bars import Lines, visible_progress
from vbpinf.settings.compose import Composer
from vbpinf.settings.typed_text import with_home


@dataclass(frozen=True)
class _Worker:
    """What the launcher calls, maybe in another process. It returns why a job failed, or None."""

    task: Task
    jobs: list[tuple[str, dict[str, Any]]]
    config_dir: str | None
    group: str
    shares: Shares

    def __call__(self, _: DictConfig) -> str | None:
        prepare_process()
        gc.collect()  # The last job's tables, which a cycle of references holds.
        number = HydraConfig.get().job.num
        name, config = self.jobs[number]
        label = f"[{number + 1}/{len(self.jobs)}] "
        print(f"{label}{name}", file=sys.stderr, flush=True)
        progress = Lines(label) if self.shares.jobs > 1 else visible_progress()
        try:
            with stopping_on((signal.SIGINT, signal.SIGTERM, *requeue_signals())) as stop:
                self.task(Job(self.shares.applied_to(config), progress, self.config_dir, self.group))
        except KeyboardInterrupt:
            if not requeue_signals():
                if self.shares.jobs > 1:  # joblib kills every worker when one raises; the others are saving.
                    time.sleep(PATIENCE_SECONDS)
                raise
            print(f"{label}Interrupted. The job continues when it is next started.", file=sys.stderr)
            for caught in set(stop.signals) & set(requeue_signals()):
                signal.raise_signal(caught)  # The run is saved; submitit's own handler now requeues it.
            sys.exit(stop.exit_status)
        except (VbpinfError, OSError, MemoryError) as error:
            print(f"{label}Error: {describe(error)}", file=sys.stderr)
            return describe(error)
        except Exception as error:
            traceback.print_exc()
            return f"{type(error).__name__}: {error}"
        return None


def run_sweep(composer: Composer, task: Task, arguments: Arguments) -> int:
    """Every job is composed before the first one starts, so that a mistyped value costs nothing."""
    trains = composer.command == "train"
    jobs = _jobs(composer, arguments, trains)
    failures: dict[str, str] = {}
    due = [
        (name, config)
        for name, config in jobs.items()
        if not (trains and _is_settled(name, config, failures))
    ]
    group = name_from({key: _all_of(values) for key, values in _telling(arguments).items()})
    root = Path(with_home(arguments.values.get("out", [OUTPUTS])[0]))
    if due:
        with launching(
            composer, arguments.launcher_overrides, [config for _, config in due], root
        ) as launcher:
            try:
                outcomes = launcher.launch(_Worker(task, due, arguments.config_dir, group, launcher.shares))
            except VbpinfError as error:
                outcomes = [None if trains and RunFolder(c["out"]).finished else str(error) for _, c in due]
        failures |= {name: outcome for (name, _), outcome in zip(due, outcomes, strict=True) if outcome}
    print(f"\n{len(jobs) - len(failures)} of {len(jobs)} jobs finished{f', in {root}' if trains else ''}.")
    for name, reason in failures.items():
        print(f"Failed: {name}: {reason}", file=sys.stderr)
    return 1 if failures else 0


def _jobs(composer: Composer, arguments: Arguments, trains: bool) -> dict[str, dict[str, Any]]:
    jobs, telling = {}, _telling(arguments)
    for settings in arguments.jobs():
        name, config = name_from({key: settings[key] for key in telling}), composer.compose(settings)
        if trains or config.get("out"):
            config["out"] = str(Path(config["out"] or OUTPUTS) / name)
        jobs[name] = config
    if not jobs:
        raise VbpinfError("The sweep has no jobs: one of its ranges is empty.")
    return jobs


def _telling(arguments: Arguments) -> dict[str, list[Any]]:
    """The keys that name a job. A sweep finds its folders again with other threads, device or tracker."""
    return {
        key: values for key, values in arguments.values.items() if key not in INCIDENTAL_KEYS or values[1:]
    }


def _all_of(values: list[Any]) -> list[Any]:
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def _is_settled(name: str, config: dict[str, Any], failures: dict[str, str]) -> bool:
    """Whether the job has finished, or cannot start because of what is in its folder."""
    try:
        if finished := is_finished(config):
            print(f"Already finished: {name}", file=sys.stderr)
        return finished
    except (VbpinfError, OSError) as error:
        failures[name] = describe(error)
        return True
