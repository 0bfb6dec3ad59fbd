"""The end of the pass up, at taxon 0, where the rate categories and the invariant sites are mixed."""

from vbpinf.model.kernels.repeats import CLASS
from vbpinf.model.kernels.workspace import LIFT, Block, Categories, Groups, Scratch
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import WIDTH, Lanes

_EXPONENT_OF_ZERO = -127.0
_OUT_OF_REACH = 1e9
_NEARLY_ZERO = 2.0**-100


@helper
def close(
    frequencies: Floats,
    shares: Floats,
    invariant: float,
    block: Block,
    scratch: Scratch,
    groups: Groups,
    categories: Categories,
) -> float:
    """The block's log-likelihood, or if it is linear the weighted sum of its likelihoods.

    Afterwards `twos[p] * sites[0, p]` times its root prior is pattern p's part of the top node's outside.
    """
    for group in range(len(groups)):
        for category in range(len(categories)):
            for state in range(4):
                scratch.counts[group, category, state] = frequencies[4 * group + state] * shares[category]
        prior = lanes.load(lanes.row(scratch.counts, group, categories), 0)
        root_priors = lanes.row(scratch.root_priors, group, categories)
        sets = lanes.row(scratch.messages, group, categories)
        for state_set in range(scratch.root_priors.shape[1]):
            lanes.store(root_priors, state_set, prior * (lanes.load(sets, state_set) * (1 / LIFT)))

    classes, root_sets = block.repeats.links[scratch.entries[-1], CLASS], block.root_sets
    start, twos = scratch.starts[-1], lanes.row(scratch.twos, 0, categories)
    likelihoods, exponents = scratch.sites[0], scratch.sites[1]
    messages, priors = scratch.messages, scratch.root_priors
    for pattern in range(len(classes)):
        site = lanes.load(lanes.row(priors, 0, categories), root_sets[pattern])
        site *= lanes.load(lanes.row(messages, (0, start), categories), classes[pattern])
        for group in range(1, len(groups)):
            top = lanes.load(lanes.row(messages, (group, start), categories), classes[pattern])
            site += top * lanes.load(lanes.row(priors, group, categories), root_sets[pattern])
        own = lanes.load(twos, pattern)
        exponents[pattern] = highest = lanes.largest(own)
        if len(categories) > 1:
            factor = _fraction(own - highest)
            lanes.store(twos, pattern, factor)
            site *= factor
        likelihoods[pattern] = lanes.total(site)
    for pattern in range(len(classes), WIDTH * len(block.weights)):
        likelihoods[pattern], exponents[pattern] = 1.0, 0.0
    return _add_invariant_sites(frequencies, invariant, block, scratch.sites, groups)


@helper
def _fraction(twos: Lanes) -> Lanes:
    """2^twos, which is zero where that would underflow."""
    return lanes.power_of_two(lanes.maximum(twos, _EXPONENT_OF_ZERO))


@helper
def _add_invariant_sites(
    frequencies: Floats, invariant: float, block: Block, sites: Floats, groups: Groups
) -> float:
    """Σ weight × log(sites[0] × 2^sites[1] + the invariant term).

    `sites[0]` gets its own derivative, and `sites[1]` that by the invariant term.
    """
    value = 0.0
    for vector in range(len(block.weights)):
        varying, twos = lanes.load(sites, (0, vector * WIDTH)), lanes.load(sites, (1, vector * WIDTH))
        unchanged = lanes.splat(0.0)
        for group in range(len(groups) if invariant != 0.0 else 0):
            for state in range(4):
                allowed = lanes.load(block.constants, (group, vector, state))
                unchanged += invariant * frequencies[4 * group + state] * allowed
        # Zero's exponent is not low enough to lose against a large tree's.
        highest = lanes.exponent(unchanged)
        highest += lanes.minimum(highest - _EXPONENT_OF_ZERO - 1.0, 0.0) * _OUT_OF_REACH
        highest = lanes.maximum(highest, twos + lanes.exponent(varying))
        varying_factor = _fraction(twos - highest)
        constant = unchanged * lanes.power_of_two(lanes.minimum(-highest, -_EXPONENT_OF_ZERO))
        mixture = varying * varying_factor + constant

        weight = lanes.load(block.weights, vector)
        if block.linear:
            weight *= _fraction(highest)
            value += lanes.dot(mixture, weight)
        else:
            more_twos, rest = lanes.log_parts(mixture)
            counted = lanes.load(block.value_weights, vector)
            value += lanes.LOG_2 * lanes.dot(highest + more_twos, counted) + lanes.dot(rest, counted)
            weight /= mixture
        lanes.store(sites, (0, vector * WIDTH), weight * varying_factor)
        lanes.store(sites, (1, vector * WIDTH), weight * constant / lanes.maximum(unchanged, _NEARLY_ZERO))
    return value


@helper
def reopen(
    frequencies: Floats,
    invariant: float,
    block: Block,
    scratch: Scratch,
    groups: Groups,
    categories: Categories,
) -> None:
    """Start the pass down: fill the top node's outsides, and `counts`."""
    classes, start = block.repeats.links[scratch.entries[-1], CLASS], scratch.starts[-1]
    factors, by_likelihoods = lanes.row(scratch.twos, 0, categories), scratch.sites[0]
    for group in range(len(groups)):
        top = lanes.row(scratch.messages, (group, start), categories)
        outsides = lanes.row(scratch.outsides, (group, scratch.places[-1]), categories)
        priors = lanes.row(scratch.root_priors, group, categories)
        counts = lanes.like(lanes.load(top, 0), 0.0)
        for pattern in range(len(classes)):
            outside = lanes.load(priors, block.root_sets[pattern]) * by_likelihoods[pattern]
            if len(categories) > 1:
                outside *= lanes.load(factors, pattern)
            lanes.store(outsides, classes[pattern], lanes.load(outsides, classes[pattern]) + outside)
            counts += outside * lanes.load(top, classes[pattern])
        lanes.store(lanes.row(scratch.counts, group, categories), 0, counts)

        for state in range(4):
            total = lanes.splat(0.0)
            for vector in range(len(block.weights) if invariant != 0.0 else 0):
                by_term = lanes.load(scratch.sites, (1, vector * WIDTH))
                total += by_term * lanes.load(block.constants, (group, vector, state))
            prior = invariant * frequencies[4 * group + state]
            scratch.counts[group, len(categories), state] = prior * lanes.total(total)
