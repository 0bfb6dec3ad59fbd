"""The configuration groups `model`, `rates` and `branch_prior`, with their defaults and checks.

A setting left at None takes the default of the named choice, or does not apply to it.
"""

import dataclasses
import numbers
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from vbpinf.data.alphabet import ALPHABETS
from vbpinf.errors import VbpinfError
from vbpinf.model.paml import checked_matrix, read_matrix
from vbpinf.model.reversible import substitution_models
from vbpinf.model.spelling import FREQUENCY_PARTS, OPEN_NAMES

BLOCKS = ("exchangeabilities", "frequencies", "alpha", "pinvar", "rate")
CODINGS = ("all", "variable", "informative")
_DEFAULT_MODELS = {"dna": "jc69", "protein": "lg", "standard": "mk"}
_SETTING_RANGE = (1e-6, 1e6)
_CATEGORY_RANGE = (2, 32)


@dataclass
class ModelSettings:
    name: str = "jc69"
    exchange_prior: list[float] | None = None
    frequency_prior: list[float] | None = None
    frequencies: str | None = None
    file: str | None = None
    matrix: list[float] | None = None  # The file's numbers, so that a stored run does not need it.


@dataclass
class RateSettings:
    name: str = "equal"
    categories: int | None = None
    alpha_prior: list[float] | None = None
    pinvar_prior: list[float] | None = None


@dataclass
class BranchPriorSettings:
    name: str = "exponential"
    rate: float | None = None
    shape: float | None = None
    concentration: float | None = None


Choice: TypeAlias = str | Mapping[str, Any] | ModelSettings | RateSettings | BranchPriorSettings


def default_model(datatype: str) -> str:
    """The name that `model=default` stands for. On mixed data it stays open."""
    return _DEFAULT_MODELS.get(datatype, "default")


def model_settings(choice: Choice) -> ModelSettings:
    """Checked settings with their defaults filled in, from a name, a mapping or settings."""
    given, models = as_mapping(choice), substitution_models()
    defaults: dict[str, dict[str, Any]] = {name: {} for name in (*models, *OPEN_NAMES)}
    name, settled = given.get("name"), {}
    if model := models.get(str(name)):
        frequencies = model.usual_frequencies
        if model.datatype != "standard":
            valid = [*FREQUENCY_PARTS, *["own"] * model.tabulated]
            if (frequencies := given.pop("frequencies", frequencies)) not in valid:
                raise VbpinfError(f"model.frequencies={frequencies} is not one of {', '.join(valid)}.")
            settled = {} if frequencies == model.usual_frequencies else {"frequencies": frequencies}
        if model.n_classes > 1:
            defaults[str(name)]["exchange_prior"] = [1.0] * model.n_classes
        if frequencies == "estimated":
            defaults[str(name)]["frequency_prior"] = [1.0] * len(ALPHABETS[model.datatype].states)
    if name == "paml":
        settled |= _user_matrix(given.pop("file", None), given.pop("matrix", None))
    return ModelSettings(**_resolve("model", given, defaults), **settled)


def _user_matrix(file: Any, matrix: Any) -> dict[str, Any]:
    if file is None and matrix is None:
        raise VbpinfError("model=paml needs model.file=, the path of a matrix in PAML's format.")
    numbers = read_matrix(file) if matrix is None else checked_matrix(list(matrix), "model.matrix")
    return {"file": file and os.fspath(file), "matrix": numbers}


def rate_settings(choice: Choice) -> RateSettings:
    gamma: dict[str, Any] = {"categories": 4, "alpha_prior": [1.0, 1.0]}
    invariant = {"pinvar_prior": [1.0, 1.0]}
    defaults = {"equal": {}, "gamma": gamma, "invariant": invariant, "invgamma": gamma | invariant}
    return RateSettings(**_resolve("rates", choice, defaults))


def branch_prior_settings(choice: Choice) -> BranchPriorSettings:
    defaults = {"exponential": {"rate": 10.0}, "gammadir": {"rate": 0.1, "shape": 1.0, "concentration": 1.0}}
    return BranchPriorSettings(**_resolve("branch_prior", choice, defaults))


def link_settings(entries: Iterable[str] | str | None) -> list[tuple[str, tuple[int, ...]]]:
    """Each entry's block, and the partitions that it lists in braces, counted from 0."""
    text = entries if isinstance(entries, str) else ",".join(map(str, entries or ()))
    links = []
    for entry in filter(None, re.split(r",(?![^{]*\})", text.replace(" ", ""))):
        found = re.fullmatch(r"(\w+)(?:\{([0-9]{1,9}(?:,[0-9]{1,9})*)\})?", entry)
        if not found or found[1] not in BLOCKS:
            raise VbpinfError(f"link={entry} is not known. Choose from {', '.join(BLOCKS)}.")
        if found[1] == "rate" and found[2]:
            raise VbpinfError(f"link={entry}: either all partitions share their rate, or none do.")
        links.append((found[1], tuple(int(number) - 1 for number in found[2].split(",")) if found[2] else ()))
    return links


def as_mapping(choice: Choice) -> dict[str, Any]:
    """The settings that are given, with the name."""
    if dataclasses.is_dataclass(choice):
        choice = dataclasses.asdict(choice)
    given = choice if isinstance(choice, Mapping) else {"name": choice}
    return {key: value for key, value in given.items() if value is not None}


def _resolve(group: str, choice: Choice, defaults: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    given = as_mapping(choice)
    name = given.pop("name", None)
    if not isinstance(name, str) or name not in defaults:
        raise VbpinfError(f"{group}={name} is not known. Choose from {', '.join(sorted(defaults))}.")
    resolved = dict(defaults[name])
    for key, value in given.items():
        if key not in resolved:
            valid = ", ".join(resolved) or "none"
            raise VbpinfError(f"{group}.{key} does not apply to {group}={name}. Its settings: {valid}.")
        resolved[key] = _checked(f"{group}.{key}", value, resolved[key])
    return {"name": name, **resolved}


def _checked(key: str, value: Any, default: Any) -> Any:
    """A value of the same kind as its default: a count, a positive number or a list of them."""
    if isinstance(default, list):
        items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else []
        if len(items) != len(default):
            raise VbpinfError(f"{key} must be a list of {len(default)} numbers, not {value!r}.")
        return [_checked(f"Each entry of {key}", item, 1.0) for item in items]
    whole = isinstance(default, int)
    low, high = _CATEGORY_RANGE if whole else _SETTING_RANGE
    right_kind = isinstance(value, numbers.Integral if whole else numbers.Real) and value is not True
    if not (right_kind and low <= value <= high):
        kind = "a whole number" if whole else "a number"
        raise VbpinfError(f"{key} must be {kind} from {low:g} to {high:g}, not {value!r}.")
    return type(default)(value)
