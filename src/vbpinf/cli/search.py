"""The adaptive sweeper. Hydra's Optuna plug-in needs Optuna 2, so this one asks and tells Optuna itself."""

import shlex
from typing import Any

from vbpinf.cli.folder_names import job_name
from vbpinf.cli.grid import check_outgroup
from vbpinf.cli.sweep import Planned, Sweep
from vbpinf.cli.worker import objective_of
from vbpinf.errors import VbpinfError
from vbpinf.settings.grammar import literal, parsed
from vbpinf.settings.mistakes import not_installed


def run_search(sweep: Sweep, n_trials: int, n_startup_trials: int, n_jobs: int, seed: int) -> None:
    """The same command proposes the same trials again, so it finds those that finished and goes on."""
    optuna, arguments = _import_optuna(), sweep.arguments
    if not sweep.trains or not (arguments.spaces or arguments.swept):
        raise VbpinfError('A search needs train, and a key with several values or an "interval(0.1,1)".')
    for key, count in {"n_trials": n_trials, "n_jobs": n_jobs, "seed": seed}.items():
        if not isinstance(count, int) or count < (key != "seed"):
            raise VbpinfError(f"hydra.sweeper.{key} must be a whole number above 0, not {count!r}.")
    sampler = optuna.samplers.TPESampler(seed=seed, n_startup_trials=n_startup_trials)
    study = optuna.create_study(direction="maximize", sampler=sampler)
    tried: dict[str, Planned] = {}
    for first in range(0, n_trials, n_jobs):
        trials = [study.ask() for _ in range(min(n_jobs, n_trials - first))]
        proposals = [arguments.fixed | _propose(trial, sweep) for trial in trials]
        names = [job_name(settings, arguments) for settings in proposals]
        fresh = {name: each for name, each in zip(names, proposals, strict=True) if name not in tried}
        jobs = [sweep.compose(each, name, n) for n, (name, each) in enumerate(fresh.items(), len(tried))]
        for job in jobs:
            sweep.place([job])
            tried[job.name] = job
        check_outgroup(jobs, in_each=True)
        sweep.run(jobs, n_trials)
        for trial, name in zip(trials, names, strict=True):
            value = None if name in sweep.failures else objective_of(tried[name].config)
            trial.set_user_attr("name", name)
            study.tell(trial, value, state=optuna.trial.TrialState.FAIL if value is None else None)
    sweep.conclude(len(tried), sweep.root(list(tried.values())))
    if any(trial.value is not None for trial in study.trials):
        _show_best(tried[study.best_trial.user_attrs["name"]], study.best_value, list(study.best_params))


def _import_optuna() -> Any:
    try:
        import optuna
    except ImportError:
        raise not_installed("Optuna", "search") from None
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    return optuna


def _propose(trial: Any, sweep: Sweep) -> dict[str, Any]:
    settings = {}
    for key, values in sweep.arguments.swept.items():
        are_whole = all(type(value) is int for value in values)  # Then their order means something.
        places = range(len(values))
        settings[key] = values[
            trial.suggest_int(key, 0, places[-1]) if are_whole else trial.suggest_categorical(key, places)
        ]
    for key, text in sweep.arguments.spaces.items():
        interval: Any = parsed(text).value()
        low, high, log = interval.start, interval.end, "log" in interval.tags
        if low > high or (log and low <= 0):
            raise VbpinfError(f"{key}={text} must rise, and on a log scale start above 0.")
        if isinstance(low, int):
            settings[key] = trial.suggest_int(key, low, high, log=log)
        else:  # Rounded, for a folder's name that can be read.
            settings[key] = min(max(float(f"{trial.suggest_float(key, low, high, log=log):.3g}"), low), high)
    return settings


def _show_best(job: Planned, value: float, keys: list[str]) -> None:
    words = shlex.join(f"{key}={literal(job.settings[key])}" for key in keys)
    print(
        f"Best {job.config['optimized_metric']}: {value:.2f}, with {words}\nIts folder: {job.config['out']}"
    )
