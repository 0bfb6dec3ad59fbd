"""What a type cannot say about a configuration: choices, ranges, and keys that depend on each other."""

import math
import os
import re
from collections.abc import Collection
from importlib.util import find_spec
from typing import Any

from vbpinf.conf_files import shipped, shipped_options
from vbpinf.data.constant_sites import counts_of_constants
from vbpinf.data.faults import faults_in
from vbpinf.data.text import read_text
from vbpinf.errors import VbpinfError
from vbpinf.model import settings
from vbpinf.reporting.tables import flatten
from vbpinf.settings.machine import usual_backend
from vbpinf.settings.mistakes import check_choice, not_installed
from vbpinf.settings.schema import LIST_KEYS, PATH_KEYS, SHORT_KEYS
from vbpinf.settings.timing_keys import settle_timing
from vbpinf.settings.typed_text import names_a_file, switch_or_path, with_home

CHOICES = {
    "optimized_metric": ("elbo", "bound_10", "log_marginal_likelihood"),
    "datatype": ("auto", "dna", "protein", "standard"),
    "coding": settings.CODINGS,
    "link": settings.LINKABLE,
    "schedule.optimizer": ("rms", "adam"),
    "schedule.decay_shape": ("exponential", "staircase"),
    "date_format": ("auto", "dmy", "mdy", "ages"),
    "sampling.evidence": ("auto", "true", "false"),
    "refine": ("auto", "true", "false"),
    "backend": ("auto", "numba", "torch", "triton"),
    "tracker": ("wandb", "none"),
    "method": ("importance_sampling", "stepping_stone"),
}
PARTITION_WORDS = {"codon": "codon", "own": "own", "none": None, "null": None}
_LEAST = {
    **dict.fromkeys(("seed", "layers", "anneal.fraction", "burnin", "schedule.elbo_share"), 0),
    **dict.fromkeys(("steps", "steps_per_batch", "threads", "trees", "support.runs", "sampling.trees"), 1),
    **dict.fromkeys(("max_sweeps", "sampling.max_sweeps"), 1),
    **dict.fromkeys(("draws", "sampling.draws", "max_draws", "sampling.max_draws"), 100),
    "min_support": 0,
    "prior_changes": 0.001,
    "particles": 2,
    "support.replicates": 1000,  # IQ-TREE's own limit.
}
_MOST = {
    "seed": 2**63 - 1,
    "threads": 1024,
    "prior_changes": 100_000,
    **dict.fromkeys(("min_support", "anneal.start", "anneal.fraction"), 1),
    **dict.fromkeys(("schedule.decay", "schedule.elbo_share", "schedule.anneal_start"), 1),
}
_POSITIVE = re.compile(r".*(step_size.*|_error)|.*anneal[._]start|schedule\.decay|support\.effort")


def checked(command: str, config: dict[str, Any], given: Collection[str]) -> dict[str, Any]:
    """Settle the dependent keys of `config`, in place, and refuse what cannot be run."""
    _settle_paths(config)
    for key, value in flatten(config).items():
        if key in (*CHOICES, "device") and isinstance(value, str):
            group, _, name = key.rpartition(".")
            (config[group] if group else config)[name] = value.lower()
    if command == "train":
        _settle_training(config, given)
    for key, value in flatten(config).items():
        _check_value(key, value)
    if "device" in config:
        config["backend"] = _backend(config["backend"], config["device"])
    for key in ("run", "runs"):
        if key in config and not config[key]:
            raise VbpinfError(f"Name the folder to read with {key}=.")
    return config


def _settle_paths(config: dict[str, Any]) -> None:
    for key, value in flatten(config).items():
        if value is None or key not in PATH_KEYS + LIST_KEYS:
            continue
        entries = list(map(str, _listed(value)))
        is_list = key in LIST_KEYS or (key == "alignment" and len(entries) > 1)
        if "" in entries or (not is_list and len(entries) != 1):
            raise VbpinfError(f"{key}= needs {'one path' if key in PATH_KEYS else 'a value'}.")
        if key not in ("outgroup", "columns"):
            entries = list(map(with_home, entries))
        group, _, name = key.rpartition(".")
        (config[group] if group else config)[name] = entries if is_list else entries[0]


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple | set) else [value]


def _settle_training(config: dict[str, Any], given: Collection[str]) -> None:
    for short, group in SHORT_KEYS.items():
        if config[short] is not None and f"{group}.{short}" not in given:
            config[group][short] = config[short]
        config[short] = config[group][short]
    if config["layers"] and config["flow"]["_target_"] is None:
        raise VbpinfError(
            f"flow={config['flow']['name']} has no layers. Leave out layers=, or choose another flow."
        )
    _check_classes(config)
    _refuse_idle_keys(config, given)
    _settle_lightning(config)
    config["model"] = settings.as_mapping(settings.model_settings(config["model"]))
    config["rates"] = settings.as_mapping(settings.rate_settings(config["rates"]))
    config["branch_prior"] = settings.as_mapping(settings.branch_prior_settings(config["branch_prior"]))
    config["partitions"] = partitions_choice(config["partitions"])
    config["mrbayes_block"] = switch_or_path(config["mrbayes_block"])
    if config["mrbayes_block"] == "":
        raise VbpinfError("mrbayes_block= needs true, false or the path of a command file.")
    if config["constant_sites"] is not None:
        config["constant_sites"] = counts_of_constants(config["constant_sites"])
        if config["coding"] not in (None, "all"):
            raise VbpinfError(
                f"constant_sites adds the sites that coding={config['coding']} corrects for. Give one."
            )
    settle_timing(config, given)
    config["exclude_taxa"] = _names_to_exclude(config["exclude_taxa"] or [])
    config["exclude_sites"] = _sites_to_exclude(config["exclude_sites"] or [])
    config["link"] = _links(config["link"])
    if config["burnin"] >= 1:
        raise VbpinfError(f"burnin is a share of each file, below 1, such as 0.25; not {config['burnin']:g}.")
    if config["support"]["name"] == "trees" and not config["support"]["files"]:
        raise VbpinfError("support=trees needs support.files=, a path, a glob or a list of them.")


def partitions_choice(given: Any) -> str | None:
    """A word in lower case, unless a file has that name."""
    if (word := str(given).lower()) in PARTITION_WORDS and not names_a_file(str(given or "")):
        return PARTITION_WORDS[word]
    return with_home(str(given))


def _names_to_exclude(entries: list[str]) -> list[str]:
    """A file's names take its place, so that the run's folder does not need it."""
    if len(entries) != 1 or not os.path.isfile(entries[0]):  # noqa: PTH113 (Path raises on a long name.)
        return entries
    with faults_in(entries[0]):
        lines = [line.strip() for line in read_text(entries[0]).content.splitlines()]
    return [line for line in lines if line and not line.startswith("#")]


def _sites_to_exclude(entries: list[str]) -> list[str]:
    return [word.strip() for entry in entries for word in entry.strip("[]").split(",") if word.strip()]


def _check_classes(config: dict[str, Any]) -> None:
    """A name of the user's own says nothing of what to run, so it needs a class."""
    schedule = config["schedule"]
    if not schedule["own_estimator"]:
        config["estimator"] = schedule["estimator"] = schedule["estimator"].lower()
        check_choice("estimator", schedule["estimator"], shipped_options("estimator"))
        if "_target_" in (file := shipped(f"estimator/{schedule['estimator']}")):
            schedule["own_estimator"] = {"_target_": file["_target_"], "options": dict(file["options"])}
    for group in ("anneal", "topology", "base"):
        name, known = config[group]["name"], shipped_options(group)
        if name not in known and not config[group]["_target_"]:
            raise VbpinfError(
                f"{group}={name} names no class. Give its file a _target_, or a name of {', '.join(known)}."
            )


def _refuse_idle_keys(config: dict[str, Any], given: Collection[str]) -> None:
    base, own = config["base"], config["schedule"]["own_estimator"]
    if base["_target_"] and config["flow"]["quadripartitions"]:
        raise VbpinfError(f"flow.quadripartitions adds rows to base=psp, and base={base['name']} has none.")
    if not base["_target_"] and (base["options"] or base["name"] != "psp"):
        raise VbpinfError("Only a base with a _target_ has options, or another name than psp.")
    if own and own["_target_"].startswith("vbpinf.") and "schedule.elbo_share" in given:
        raise VbpinfError(
            f"estimator={config['estimator']} weighs the lengths itself. Leave out schedule.elbo_share."
        )


def _settle_lightning(config: dict[str, Any]) -> None:
    trainer = config["trainer"]
    accelerator, devices = trainer.pop("accelerator", "auto"), trainer.pop("devices", 1)
    check_choice("trainer.accelerator", accelerator, ("auto", "cpu", "gpu", "cuda"))
    if accelerator != "auto" and (accelerator == "cpu") != (config["device"] == "cpu"):
        config["device"] = "cpu" if accelerator == "cpu" else "cuda"
    if devices not in (1, "auto"):
        raise VbpinfError("A run trains on one device. Choose it with device=, such as device=cuda:1.")
    for key in trainer.keys() & {"callbacks", "logger", "plugins"}:
        raise VbpinfError(f"trainer.{key} is set by vbpinf. Use the groups callbacks= and logger=.")
    for group in ("callbacks", "logger"):
        for name, entry in config[group].items():
            if entry is not None and not (isinstance(entry, dict) and "_target_" in entry):
                raise VbpinfError(
                    f"{group}.{name} names no class. Choose {group}={name}, or give its _target_."
                )
    if config["logger"].get("tensorboard") and not (find_spec("tensorboard") or find_spec("tensorboardX")):
        raise not_installed("TensorBoard", "tensorboard")


def _links(given: Any) -> list[str]:
    """In one spelling and order, so that equal choices compare equal."""
    links = sorted(set(settings.link_settings(",".join(map(str, _listed(given or []))).lower())))
    return [name + ("{" + ",".join(str(n + 1) for n in rows) + "}" if rows else "") for name, rows in links]


def _check_value(key: str, value: Any) -> None:
    if value is None or key == "link":
        return
    if key in CHOICES:
        check_choice(key, value, CHOICES[key])
    elif key == "device" and not re.fullmatch(r"cpu|cuda(:[0-9]+)?", value):
        raise VbpinfError(f"device={value} is not known. Valid values: cpu, cuda, cuda:N.")
    elif isinstance(value, float) and not math.isfinite(value):
        raise VbpinfError(f"{key} must be a finite number, not {value}.")
    elif key in _LEAST and value < _LEAST[key]:
        raise VbpinfError(f"{key} must be at least {_LEAST[key]}, not {value}.")
    elif key in _MOST and value > _MOST[key]:
        raise VbpinfError(f"{key} must be at most {_MOST[key]}, not {value}.")
    elif _POSITIVE.fullmatch(key) and isinstance(value, int | float) and value <= 0:
        raise VbpinfError(f"{key} must be above 0, not {value}.")


def _backend(backend: str, device: str) -> str:
    if backend == "auto":
        return usual_backend(device)
    if backend == "triton" and device == "cpu":
        raise VbpinfError("backend=triton runs on a GPU only. Add device=cuda, or leave out backend=.")
    return backend
