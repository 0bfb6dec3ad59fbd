"""Parameter values that a user fixes, checked and put on the unconstrained scale."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from vbpinf.errors import VbpinfError
from vbpinf.model import given_values
from vbpinf.model.parameters import LARGEST_LOG_RATIO, ParameterBlock, ParameterSpace
from vbpinf.model.scales import Between
from vbpinf.numerics.arrays import Floats


def unconstrained(space: ParameterSpace, values: Mapping[str, Any]) -> Floats:
    """`[1, D]` from every value that the model needs, such as `kappa`, `frequencies`, `alpha`, `pinvar`.

    Where several blocks have one name, its value is a list with an entry for each.
    """
    if space.averages:
        raise VbpinfError("An average over models has no one set of values. Name one model here.")
    blocks: dict[str, list[ParameterBlock]] = {}
    for block in space.blocks:
        keyword = space.partitions[block.partitions[0]].choice.substitution.keyword
        name = {"exchangeabilities": keyword, "rate": "multipliers"}.get(block.kind, block.kind)
        blocks.setdefault(name, []).append(block)
    title = f"The model {', '.join(dict.fromkeys(partition.spelling for partition in space.partitions))}"
    if extra := [key for key in values if key not in blocks]:
        raise VbpinfError(f"{title} has no parameter {extra[0]}. It takes {', '.join(blocks) or 'none'}.")
    if missing := [key for key in blocks if key not in values]:
        raise VbpinfError(f"{title} needs a value for {' and '.join(missing)}.")
    given: dict[int, Floats] = {}  # By the block's first coordinate.
    for key, group in blocks.items():
        entries = values[key] if len(group) > 1 else [values[key]]
        if not isinstance(entries, Sequence | np.ndarray) or len(entries) != len(group):
            raise VbpinfError(
                f"{key} must be a list of {len(group)} entries, one for each partition that has it."
            )
        for block, value in zip(group, entries, strict=True):
            given[block.place.start] = _checked(space, block, key, value)
    for block in blocks.get("category_rates", ()):
        rising = np.argsort(given[block.place.start])
        for start in block.place.start, space.weights_of(block).place.start:
            given[start] = given[start][rising]
    parameters = np.empty((1, space.size))
    for block in space.blocks:
        parameters[:, block.place] = space.coordinates(block, given[block.place.start][None])
    return parameters


def _checked(space: ParameterSpace, block: ParameterBlock, key: str, value: Any) -> Floats:
    """The values of the block's columns."""
    model, count = space.partitions[block.partitions[0]].choice.substitution, len(space.columns(block))
    if block.kind == "pinvar":
        numbers = np.array([given_values.below(key, value, 1.0)])
    elif block.kind in ("frequencies", "category_weights"):
        numbers = np.array(given_values.shares(key, value, count))
    elif key == "exchangeabilities" and count < len(model.classes) and not model.reports_ratios:
        numbers = np.array(given_values.by_class(key, value, model))
    else:
        numbers = np.array(given_values.numbers(key, value, count))
    if block.kind == "rate" and abs((mean := numbers @ space.site_shares) - 1.0) > given_values.SUM_TOLERANCE:
        raise VbpinfError(f"multipliers must average 1 over the sites, and these average {mean:g}.")
    logs = space.log_ratios(block, numbers)
    if isinstance(block.scale, Between) and not block.scale.low <= numbers[0] <= block.scale.high:
        raise VbpinfError(f"{key}={value!r} lies outside rates.{key}_range.")
    if block.kind != "alpha" and numbers.any() and np.abs(logs).max() > LARGEST_LOG_RATIO:
        limit = f"{np.exp(LARGEST_LOG_RATIO):.0e}"
        raise VbpinfError(f"{key}={value!r} is too extreme: it holds a ratio beyond {limit} to 1.")
    return numbers
