"""The end of the pass up, at taxon 0, where the rate categories and the invariant sites are mixed."""

import numpy as np

from vbpinf.model.kernels import states
from vbpinf.model.kernels.repeats import CLASS
from vbpinf.model.kernels.workspace import N_SETS, Block, Categories, Scratch
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import WIDTH, Lanes

_EXPONENT_OF_ZERO = -127.0
_OUT_OF_REACH = 1e9


@helper
def close(
    frequencies: Floats, invariant: float, block: Block, scratch: Scratch, categories: Categories
) -> float:
    """The block's log-likelihood.

    Afterwards `twos[p] * sites[0, p]` is pattern p's part of the top node's outside.
    """
    for category in range(len(categories)):
        for state in range(4):
            scratch.counts[category, state] = frequencies[state] * (1.0 - invariant) / len(categories)
    prior = lanes.load(lanes.row(scratch.counts, 0, categories), 0)
    root_priors, sets = (
        lanes.row(scratch.root_priors, 0, categories),
        lanes.row(scratch.messages, 0, categories),
    )
    for state_set in range(N_SETS):
        lanes.store(root_priors, state_set, prior * lanes.load(sets, state_set))

    classes, root_sets = block.repeats.links[scratch.entries[-1], CLASS], block.root_sets
    top, twos = (
        lanes.row(scratch.messages, scratch.starts[-1], categories),
        lanes.row(scratch.twos, 0, categories),
    )
    likelihoods, exponents = scratch.sites[0], scratch.sites[1]
    for pattern in range(len(classes)):
        own, factor = lanes.load(twos, pattern), lanes.load(root_priors, root_sets[pattern])
        exponents[pattern] = highest = lanes.largest(own)
        if len(categories) > 1:
            factor *= _fraction(own - highest)
        lanes.store(twos, pattern, factor)
        likelihoods[pattern] = lanes.total(factor * lanes.load(top, classes[pattern]))
    for pattern in range(len(classes), len(likelihoods)):
        likelihoods[pattern], exponents[pattern] = 1.0, 0.0
    return _add_invariant_sites(frequencies, invariant, block, scratch.sites, scratch.counts[len(categories)])


@helper
def _fraction(twos: Lanes) -> Lanes:
    """2^twos, which is zero where that would underflow."""
    return lanes.power_of_two(lanes.maximum(twos, _EXPONENT_OF_ZERO))


@helper
def _add_invariant_sites(
    frequencies: Floats, invariant: float, block: Block, sites: Floats, counts: Floats
) -> float:
    """Σ weight × log(sites[0] × 2^sites[1] + the invariant term). `sites[0]` gets its own derivative."""
    prior = states.scaled(states.splat(frequencies), lanes.splat(invariant))
    expected = states.scaled(prior, lanes.splat(0.0))
    value = 0.0
    for vector in range(len(block.weights)):
        varying, twos = lanes.load(sites, (0, vector * WIDTH)), lanes.load(sites, (1, vector * WIDTH))
        constant = states.product(prior, states.load(block.constants, np.int64(0), vector))
        unchanged = states.summed(constant)
        # Zero's exponent is not low enough to lose against a large tree's.
        highest = lanes.exponent(unchanged)
        highest += lanes.minimum(highest - _EXPONENT_OF_ZERO - 1.0, 0.0) * _OUT_OF_REACH
        highest = lanes.maximum(highest, twos + lanes.exponent(varying))
        varying_factor = _fraction(twos - highest)
        constant_factor = lanes.power_of_two(lanes.minimum(-highest, -_EXPONENT_OF_ZERO))
        mixture = varying * varying_factor + unchanged * constant_factor

        weight = lanes.load(block.weights, vector)
        more_twos, rest = lanes.log_parts(mixture)
        value += lanes.LOG_2 * lanes.dot(highest + more_twos, weight) + lanes.dot(rest, weight)
        weight /= mixture
        lanes.store(sites, (0, vector * WIDTH), weight * varying_factor)
        expected = states.added(expected, states.scaled(states.scaled(constant, constant_factor), weight))
    for state in range(4):
        counts[state] = lanes.total(expected[state])
    return value


@helper
def reopen(block: Block, scratch: Scratch, categories: Categories) -> None:
    """Start the pass down: fill the top node's outsides, and the categories' `counts`."""
    classes, start = block.repeats.links[scratch.entries[-1], CLASS], scratch.starts[-1]
    top, outsides = (
        lanes.row(scratch.messages, start, categories),
        lanes.row(scratch.outsides, start, categories),
    )
    factors, by_likelihoods = lanes.row(scratch.twos, 0, categories), scratch.sites[0]
    counts = lanes.like(lanes.load(top, 0), 0.0)
    for pattern in range(len(classes)):
        outside = lanes.load(factors, pattern) * by_likelihoods[pattern]
        lanes.store(outsides, classes[pattern], lanes.load(outsides, classes[pattern]) + outside)
        counts += outside * lanes.load(top, classes[pattern])
    lanes.store(lanes.row(scratch.counts, 0, categories), 0, counts)
