"""Parameter values that a user fixes, checked and put on the unconstrained scale."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from vbpinf.errors import VbpinfError
from vbpinf.model.parameters import LARGEST_LOG_RATIO, ParameterSpace
from vbpinf.numerics.arrays import Floats

# Frequencies copied from another program's report are rounded.
_SUM_TOLERANCE = 0.011


def unconstrained(space: ParameterSpace, values: Mapping[str, Any]) -> Floats:
    """`[1, D]` from every value that the model needs, such as `kappa`, `frequencies`, `alpha`, `pinvar`."""
    keywords = {block: space.substitution.keyword if block == "exchange" else block for block in space.priors}
    needed = ", ".join(keywords.values())
    if extra := [key for key in values if key not in keywords.values()]:
        raise VbpinfError(f"{space.title} has no parameter {extra[0]}. It takes {needed or 'none'}.")
    if missing := [key for key in keywords.values() if key not in values]:
        raise VbpinfError(f"{space.title} needs a value for {' and '.join(missing)}.")
    parameters = np.empty((1, space.size))
    for block, key in keywords.items():
        logs = _log_ratios(space, block, key, values[key])
        if block != "alpha" and np.abs(logs).max() > LARGEST_LOG_RATIO:
            limit = f"{np.exp(LARGEST_LOG_RATIO):.0e}"
            raise VbpinfError(f"{key}={values[key]!r} is too extreme: it holds a ratio beyond {limit} to 1.")
        parameters[0, space.blocks[block]] = logs
    return parameters


def _log_ratios(space: ParameterSpace, block: str, key: str, value: Any) -> Floats:
    size = space.priors[block].size
    are_shares = block == "frequencies" or (block == "exchange" and not space.substitution.reports_ratios)
    numbers = _positive(key, value, size + are_shares)
    if block == "frequencies" and abs(numbers.sum() - 1.0) > _SUM_TOLERANCE:
        raise VbpinfError(f"frequencies must sum to 1, and these sum to {numbers.sum():g}.")
    if block == "pinvar":
        if numbers[0] >= 1.0:
            raise VbpinfError(f"pinvar must be less than 1, not {value!r}.")
        return np.log(numbers) - np.log1p(-numbers)
    return np.log(numbers[:-1]) - np.log(numbers[-1]) if are_shares else np.log(numbers)


def _positive(key: str, value: Any, count: int) -> Floats:
    try:
        numbers = np.atleast_1d(np.asarray(value, np.float64))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (count,) or not (np.isfinite(numbers) & (numbers > 0)).all():
        wanted = "a positive number" if count == 1 else f"a list of {count} positive numbers"
        raise VbpinfError(f"{key} must be {wanted}, not {value!r}.")
    return numbers
