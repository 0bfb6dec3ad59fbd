"""The configuration groups `model`, `rates` and `branch_prior`, with their defaults and checks.

A setting left at None takes the default of the named choice, or does not apply to it.
"""

import dataclasses
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from vbpinf.errors import VbpinfError
from vbpinf.model.reversible import N_STATES, substitution_models

_SETTING_RANGE = (1e-6, 1e6)
_CATEGORY_RANGE = (2, 32)


@dataclass
class ModelSettings:
    name: str = "jc69"
    exchange_prior: list[float] | None = None
    frequency_prior: list[float] | None = None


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


def model_settings(choice: Choice) -> ModelSettings:
    """Checked settings with their defaults filled in, from a name, a mapping or settings."""
    defaults: dict[str, dict[str, Any]] = {}
    for name, model in substitution_models().items():
        defaults[name] = {"exchange_prior": [1.0] * model.n_classes} if model.n_classes > 1 else {}
        if model.free_frequencies:
            defaults[name]["frequency_prior"] = [1.0] * N_STATES
    return ModelSettings(**_resolve("model", choice, defaults))


def rate_settings(choice: Choice) -> RateSettings:
    gamma: dict[str, Any] = {"categories": 4, "alpha_prior": [1.0, 1.0]}
    invariant = {"pinvar_prior": [1.0, 1.0]}
    defaults = {"equal": {}, "gamma": gamma, "invariant": invariant, "invgamma": gamma | invariant}
    return RateSettings(**_resolve("rates", choice, defaults))


def branch_prior_settings(choice: Choice) -> BranchPriorSettings:
    defaults = {"exponential": {"rate": 10.0}, "gammadir": {"rate": 0.1, "shape": 1.0, "concentration": 1.0}}
    return BranchPriorSettings(**_resolve("branch_prior", choice, defaults))


def _resolve(group: str, choice: Choice, defaults: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    if dataclasses.is_dataclass(choice):
        choice = dataclasses.asdict(choice)
    given = dict(choice) if isinstance(choice, Mapping) else {"name": choice}
    name = given.pop("name", None)
    if not isinstance(name, str) or name not in defaults:
        raise VbpinfError(f"{group}={name} is not known. Choose from {', '.join(sorted(defaults))}.")
    resolved = dict(defaults[name])
    for key, value in given.items():
        if value is None:
            continue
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
