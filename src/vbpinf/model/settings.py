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

from vbpinf.data.model_names import OPEN_NAMES, PROTEIN_MATRICES, code_of, name_of
from vbpinf.errors import VbpinfError
from vbpinf.model import given_values
from vbpinf.model.paml import checked_matrix, read_matrix
from vbpinf.model.reversible import FAMILY, ReversibleModel, substitution_model, substitution_models
from vbpinf.model.spelling import PRIOR_KEYS

LINKABLE = ("exchangeabilities", "frequencies", "alpha", "pinvar", "rate")
BINARY_CODINGS = ("noabsencesites", "nopresencesites")
CODINGS = ("all", "variable", "informative", "nosingletons", *BINARY_CODINGS)
FREQUENCY_PARTS = {"empirical": "F", "estimated": "FO", "equal": "FQ"}
# MrBayes's ten, in the order of its column `aamodel`.
MIXED_MATRICES = ("poisson", "jtt", "dayhoff", "mtrev", "mtmam", "wag", "rtrev", "cprev", "vt", "blosum62")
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
    exchangeabilities: list[float] | None = None
    frequency_values: list[float] | None = None
    matrices: list[str] | None = None
    matrix_weights: list[float] | None = None
    submodel: str | None = None  # Names one of GTR's that has no YAML file, and then becomes `name`.


@dataclass
class RateSettings:
    name: str = "equal"
    categories: int | None = None
    alpha_prior: list[float] | None = None
    pinvar_prior: list[float] | None = None
    alpha: float | None = None
    alpha_range: list[float] | None = None
    pinvar: float | None = None
    pinvar_range: list[float] | None = None
    weights: list[float] | None = None
    values: list[float] | None = None

    @property
    def has_shape(self) -> bool:
        """`alpha` stands for the variance of lognormal rates' logs too."""
        return self.name.endswith(("gamma", "lognormal"))

    @property
    def has_free_rates(self) -> bool:
        return self.name.endswith("free")

    @property
    def has_invariant_sites(self) -> bool:
        return self.name.startswith("inv") and self.pinvar != 0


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
    given = as_mapping(choice)
    if given.get("name") == FAMILY and "submodel" in given:
        word = str(given.pop("submodel"))
        given["name"] = name_of(word)
        if not code_of(given["name"] or ""):
            raise VbpinfError(f"model.submodel={word} is no submodel of GTR, as TIM2 and 010232 are.")
    name, settled = str(given.get("name")), {}
    defaults: dict[str, dict[str, Any]] = {name: {} for name in (*substitution_models(), *OPEN_NAMES)}
    if model := substitution_model(name):
        _refuse_rivals("model", given)
        settled, priors = _frequencies(model, given), defaults.setdefault(name, {})
        if model.n_classes > 1 and "exchangeabilities" in given and not model.averaged:
            fixed = given.pop("exchangeabilities")
            settled["exchangeabilities"] = given_values.by_class("model.exchangeabilities", fixed, model)
        elif model.n_classes > 1:
            priors["exchange_prior"] = [1.0] * model.n_classes
        if settled.get("frequencies", model.usual_frequencies) == "estimated":
            priors["frequency_prior"] = [1.0] * len(model.states)
    if name == "paml":
        settled |= _user_matrix(given.pop("file", None), given.pop("matrix", None))
    if name == "mixed":
        settled |= _matrices(given.pop("matrices", None), given.pop("matrix_weights", None))
    return ModelSettings(**_resolve("model", given, defaults), **settled)


def _frequencies(model: ReversibleModel, given: dict[str, Any]) -> dict[str, Any]:
    """Takes their keys out of `given`. The usual rule is left unsaid."""
    if not model.states:
        if given.get("frequencies") == "equal":  # As in IQ-TREE's MK+FQ.
            del given["frequencies"]
        return {}
    rule = given.pop("frequencies", "fixed" if "frequency_values" in given else model.usual_frequencies)
    if (rule == "fixed") != ("frequency_values" in given):
        raise VbpinfError("model.frequencies=fixed and model.frequency_values go together.")
    if rule == "fixed":
        values = given_values.shares("Fixed frequencies", given.pop("frequency_values"), len(model.states))
        return {"frequencies": rule, "frequency_values": values}
    if rule not in (valid := [*FREQUENCY_PARTS, "fixed", *["own"] * model.tabulated]):
        raise VbpinfError(f"model.frequencies={rule} is not one of {', '.join(valid)}.")
    return {} if rule == model.usual_frequencies else {"frequencies": rule}


def _matrices(names: Any, weights: Any) -> dict[str, Any]:
    listed = [str(name).lower() for name in (MIXED_MATRICES if names is None else names)]
    valid = ("poisson", *PROTEIN_MATRICES)
    if not listed or len(set(listed)) < len(listed) or not set(listed) <= set(valid):
        raise VbpinfError(f"model.matrices must list some of {', '.join(valid)}, each once.")
    if weights is not None:
        weights = given_values.numbers("model.matrix_weights", weights, len(listed), zero=True)
        if not any(weights):
            raise VbpinfError("model.matrix_weights cannot all be 0.")
    return {"matrices": None if names is None else listed, "matrix_weights": weights}


def _user_matrix(file: Any, matrix: Any) -> dict[str, Any]:
    if file is None and matrix is None:
        raise VbpinfError("model=paml needs model.file=, the path of a matrix in PAML's format.")
    numbers = read_matrix(file) if matrix is None else checked_matrix(list(matrix), "model.matrix")
    return {"file": file and os.fspath(file), "matrix": numbers}


def rate_settings(choice: Choice) -> RateSettings:
    given = as_mapping(choice)
    settled: dict[str, Any] = {}
    gamma: dict[str, Any] = {"categories": 4, "alpha_prior": [1.0, 1.0]}
    invariant, free = {"pinvar_prior": [1.0, 1.0]}, {"categories": 4}
    defaults: dict[str, dict[str, Any]] = {"equal": {}, "gamma": gamma, "invariant": invariant, "free": free}
    defaults |= {"invgamma": gamma | invariant, "invfree": free | invariant, "lognormal": dict(gamma)}
    name = str(given.get("name"))
    _refuse_rivals("rates", given)
    for parameter, most in ("alpha", _SETTING_RANGE[1]), ("pinvar", 1.0):
        for key, check in (parameter, given_values.below), (f"{parameter}_range", given_values.bounds):
            if key in given and defaults.get(name, {}).pop(f"{parameter}_prior", None):
                settled[key] = check(f"rates.{key}", given.pop(key), most)
    if settled.get("alpha") == 0:
        raise VbpinfError("rates.alpha must be above 0.")
    if name.endswith("free") and given.keys() & {"weights", "values"}:
        weights, values = given.pop("weights", None), given.pop("values", None)
        settled |= given_values.free_rates(weights, values, given.get("categories"), settled.get("pinvar"))
        given["categories"] = len(settled["weights"])
    return RateSettings(**_resolve("rates", given, defaults), **settled)


def _refuse_rivals(group: str, given: Mapping[str, Any]) -> None:
    for key_of in PRIOR_KEYS.values():
        if len(said := [key for key in key_of.values() if key.removeprefix(f"{group}.") in given]) > 1:
            raise VbpinfError(f"{said[0]} and {said[1]} exclude each other. Give one of them.")


def branch_prior_settings(choice: Choice) -> BranchPriorSettings:
    defaults = {"exponential": {"rate": 10.0}, "gammadir": {"rate": 0.1, "shape": 1.0, "concentration": 1.0}}
    return BranchPriorSettings(**_resolve("branch_prior", choice, defaults))


def link_settings(entries: Iterable[str] | str | None) -> list[tuple[str, tuple[int, ...]]]:
    """Each entry's block, and the partitions that it lists in braces, counted from 0."""
    text = entries if isinstance(entries, str) else ",".join(map(str, entries or ()))
    links = []
    for entry in filter(None, re.split(r",(?![^{]*\})", text.replace(" ", ""))):
        found = re.fullmatch(r"(\w+)(?:\{([0-9]{1,9}(?:,[0-9]{1,9})*)\})?", entry)
        if not found or found[1] not in LINKABLE:
            raise VbpinfError(f"link={entry} is not known. Choose from {', '.join(LINKABLE)}.")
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
