"""The root of the general kernel, where the rate categories and the invariant sites are mixed."""

import numpy as np

from vbpinf.model.kernels import states
from vbpinf.model.kernels.states import States
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import Lanes

# A category is given at least 2^this of its site's likelihood, which keeps denormals out of the way down.
_NEGLIGIBLE_TWOS = -40.0
_OUT_OF_REACH = 1e9


@helper
def close_at_root(
    tips: Floats,
    constants: Floats,
    weights: Floats,
    block: tuple[int, int],
    frequencies: Floats,
    invariant: float,
    messages: Floats,
    twos: Floats,
    counts: Floats,
) -> float:
    """A block's log-likelihood, from the top node's `messages [C, nodes, B, 4, 8]` and `twos [C, B, 8]`.

    Those messages are replaced by their outsides, and each category's expected sites by state of taxon 0
    are added to `counts [1, C + 1, 4, 8]`.
    """
    offset, count = block
    categories, top, only = len(messages), messages.shape[1] - 1, np.int64(0)
    share = (1.0 - invariant) / categories
    prior = states.splat(frequencies)
    value = 0.0
    for vector in range(count):
        root = states.product(prior, states.load(tips, only, offset + vector))
        constant = states.product(prior, states.load(constants, only, offset + vector))
        unchanged = states.summed(constant) * invariant
        # Zero's exponent, -127, is not low enough to lose against a large tree's.
        highest = lanes.exponent(unchanged)
        highest += lanes.minimum(highest + 126.0, 0.0) * _OUT_OF_REACH
        for category in range(categories):
            exponent = lanes.exponent(_likelihood(root, messages[category], top, vector))
            highest = lanes.maximum(highest, lanes.load(twos, (category, vector)) + exponent)

        constant_factor = lanes.power_of_two(lanes.minimum(-highest, 126.0))
        mixture = unchanged * constant_factor
        for category in range(categories):
            likelihood = _likelihood(root, messages[category], top, vector)
            least = _NEGLIGIBLE_TWOS - lanes.exponent(likelihood)
            exponent = lanes.maximum(lanes.load(twos, (category, vector)) - highest, least)
            factor = share * lanes.power_of_two(exponent)
            lanes.store(twos, (category, vector), factor)
            mixture += factor * likelihood
        weight = lanes.load(weights, offset + vector)
        value += states.weighted_log(mixture, highest, weight)

        weight /= mixture
        for category in range(categories):
            outside = states.scaled(states.scaled(root, lanes.load(twos, (category, vector))), weight)
            _count(counts, category, states.product(outside, states.load(messages[category], top, vector)))
            states.store(messages[category], top, vector, outside)
        _count(
            counts, categories, states.scaled(states.scaled(constant, constant_factor * invariant), weight)
        )
    return value


@helper
def _likelihood(root: States, messages: Floats, top: int, vector: int) -> Lanes:
    return states.summed(states.product(root, states.load(messages, top, vector)))


@helper
def _count(counts: Floats, category: int, sites: States) -> None:
    only = np.int64(0)
    states.store(counts, only, category, states.added(states.load(counts, only, category), sites))
