"""Start values of the parameters that need no tree."""

import numpy as np

from vbpinf.model.averages import Average
from vbpinf.model.parameters import ParameterBlock, ParameterSpace
from vbpinf.model.patterns import SitePatterns
from vbpinf.model.scales import Between
from vbpinf.numerics.arrays import Floats


def first_guess(space: ParameterSpace) -> Floats:
    """`[D]`."""
    parameters = np.zeros(space.size)
    for block in space.blocks:
        if block.kind.startswith("category") or isinstance(block.prior, Average):
            continue
        amounts = np.ones(2) if block.kind == "alpha" else _amounts(space, block)
        logs = np.log(amounts[:-1] / amounts[-1])
        if isinstance(block.scale, Between):  # A guess beyond the bounds gives way to their middle.
            logs = np.where(block.scale.holds(logs), block.scale.coordinates(logs), 0.0)
        parameters[block.place] = logs
    return parameters


def _amounts(space: ParameterSpace, block: ParameterBlock) -> Floats:
    """Positive numbers in the proportions of the block's shares."""
    partitions = [space.partitions[index] for index in block.partitions]
    if block.kind == "rate":
        return np.array([1.0 + sum(map(_extra_states, partition.patterns)) for partition in partitions])
    tables = [patterns for partition in partitions for patterns in partition.patterns]
    weights = np.concatenate([patterns.weights for patterns in tables])
    if block.kind == "pinvar":
        constant = weights @ (np.concatenate([patterns.constant_sets for patterns in tables]) > 0)
        # Slow sites also look constant, so only half of the constant ones are taken to be invariant.
        return np.array([constant / 2 + 1, weights.sum() + 1 - constant / 2])
    seen = np.concatenate([_seen(patterns) for patterns in tables])
    totals = weights @ seen + 1.0
    if block.kind == "frequencies":
        return totals
    # A site with just two states counts as a change between them.
    present = (seen > 0) & ((seen > 0).sum(1, keepdims=True) == 2)
    pairs, classes = np.triu_indices(len(totals), 1), partitions[0].choice.substitution.classes
    changes = ((present.T * weights) @ present)[pairs] + 1.0
    return np.bincount(classes, changes) / np.bincount(classes, np.outer(totals, totals)[pairs])


def _seen(patterns: SitePatterns) -> Floats:
    """`[P, S]`: how many taxa show each state for certain."""
    return np.stack(
        [(patterns.state_sets == 1 << state).sum(0) for state in range(patterns.n_states)], axis=1
    )


def _extra_states(patterns: SitePatterns) -> float:
    """Each state of a site beyond its first needs a change, on any tree."""
    return patterns.weights @ np.maximum((_seen(patterns) > 0).sum(1) - 1, 0)
