"""Parameter values that a user fixes, checked and put on the unconstrained scale."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vbpinf.errors import VbpinfError
from vbpinf.model.parameters import LARGEST_LOG_RATIO, Block, ParameterSpace
from vbpinf.numerics.arrays import Floats

# Values copied from another program's report are rounded.
_SUM_TOLERANCE = 0.011


def unconstrained(space: ParameterSpace, values: Mapping[str, Any]) -> Floats:
    """`[1, D]` from every value that the model needs, such as `kappa`, `frequencies`, `alpha`, `pinvar`.

    Where several blocks have one name, its value is a list with an entry for each.
    """
    blocks: dict[str, list[Block]] = {}
    for block in space.blocks:
        keyword = space.partitions[block.partitions[0]].choice.substitution.keyword
        name = {"exchangeabilities": keyword, "rate": "multipliers"}.get(block.kind, block.kind)
        blocks.setdefault(name, []).append(block)
    title = f"The model {', '.join(dict.fromkeys(partition.spelling for partition in space.partitions))}"
    if extra := [key for key in values if key not in blocks]:
        raise VbpinfError(f"{title} has no parameter {extra[0]}. It takes {', '.join(blocks) or 'none'}.")
    if missing := [key for key in blocks if key not in values]:
        raise VbpinfError(f"{title} needs a value for {' and '.join(missing)}.")
    parameters = np.empty((1, space.size))
    for key, group in blocks.items():
        entries = values[key] if len(group) > 1 else [values[key]]
        if not isinstance(entries, Sequence | np.ndarray) or len(entries) != len(group):
            raise VbpinfError(
                f"{key} must be a list of {len(group)} entries, one for each partition that has it."
            )
        for block, value in zip(group, entries, strict=True):
            parameters[0, block.place] = _log_ratios(space, block, key, value)
    return parameters


def _log_ratios(space: ParameterSpace, block: Block, key: str, value: Any) -> Floats:
    numbers = _positive(key, value, len(space.columns(block)))
    if block.kind == "frequencies" and abs(numbers.sum() - 1.0) > _SUM_TOLERANCE:
        raise VbpinfError(f"frequencies must sum to 1, and these sum to {numbers.sum():g}.")
    if block.kind == "rate" and abs((mean := numbers @ space.site_shares) - 1.0) > _SUM_TOLERANCE:
        raise VbpinfError(f"multipliers must average 1 over the sites, and these average {mean:g}.")
    if block.kind == "pinvar" and numbers[0] >= 1.0:
        raise VbpinfError(f"pinvar must be less than 1, not {value!r}.")
    logs = space.log_ratios(block, numbers)
    if block.kind != "alpha" and np.abs(logs).max() > LARGEST_LOG_RATIO:
        limit = f"{np.exp(LARGEST_LOG_RATIO):.0e}"
        raise VbpinfError(f"{key}={value!r} is too extreme: it holds a ratio beyond {limit} to 1.")
    return logs


def _positive(key: str, value: Any, count: int) -> Floats:
    try:
        numbers = np.atleast_1d(np.asarray(value, np.float64))
    except (TypeError, ValueError):
        numbers = np.empty(0)
    if numbers.shape != (count,) or not (np.isfinite(numbers) & (numbers > 0)).all():
        wanted = "a positive number" if count == 1 else f"a list of {count} positive numbers"
        raise VbpinfError(f"{key} must be {wanted}, not {value!r}.")
    return numbers
