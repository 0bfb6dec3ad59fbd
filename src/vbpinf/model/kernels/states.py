"""Partial likelihoods of the four states in eight patterns, and the rescaling that keeps them in float32.

A node's *partial* is the likelihood of the data below it, given its state. Its *message* is the same given
the state at the top of its edge. Going back down, its *outside* is the derivative of the log-likelihood by
its message; it takes the message's place in the scratch array.
"""

from typing import TypeAlias

from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import Lanes

States: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

# Transition probabilities are at least the first, and messages at least the second. So a product of two
# messages is a normal float32, and so is a pattern's weight divided by one.
SMALLEST_TRANSITION = 2.0**-48
_SMALLEST_MESSAGE = 2.0**-50


@helper
def load(array: Floats, node: int, vector: int) -> States:
    """From `array [nodes, vectors, 4, 8]`."""
    return (
        lanes.load(array, (node, vector, 0)),
        lanes.load(array, (node, vector, 1)),
        lanes.load(array, (node, vector, 2)),
        lanes.load(array, (node, vector, 3)),
    )


@helper
def store(array: Floats, node: int, vector: int, x: States) -> None:
    lanes.store(array, (node, vector, 0), x[0])
    lanes.store(array, (node, vector, 1), x[1])
    lanes.store(array, (node, vector, 2), x[2])
    lanes.store(array, (node, vector, 3), x[3])


@helper
def splat(values: Floats) -> States:
    """`values [4]` in every lane."""
    return lanes.splat(values[0]), lanes.splat(values[1]), lanes.splat(values[2]), lanes.splat(values[3])


@helper
def added(x: States, y: States) -> States:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3]


@helper
def product(x: States, y: States) -> States:
    return x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]


@helper
def scaled(x: States, factor: Lanes) -> States:
    return x[0] * factor, x[1] * factor, x[2] * factor, x[3] * factor


@helper
def summed(x: States) -> Lanes:
    return (x[0] + x[1]) + (x[2] + x[3])


@helper
def rescaled(x: States, scales: Floats, twos: Floats, node: int, vector: int) -> States:
    """`x` over the power of two that brings its largest state into [1, 2).

    The factor is kept in `scales [nodes, vectors, 8]`, and its exponent is added to `twos [vectors, 8]`.
    """
    exponent = lanes.exponent(lanes.maximum(lanes.maximum(x[0], x[1]), lanes.maximum(x[2], x[3])))
    factor = lanes.power_of_two(-exponent)
    lanes.store(scales, (node, vector), factor)
    lanes.store(twos, vector, lanes.load(twos, vector) + exponent)
    return scaled(x, factor)


@helper
def edge_above(node: int, n_edges: int) -> int:
    return node if node < n_edges else 0


@helper
def plan_rescaling(children: Ints, bounds: Floats, rescale: Bools) -> None:
    """Mark in `rescale [2N-2]` the few nodes at which some pattern could otherwise get too small.

    `bounds [2N-3, 2]` comes with each edge's smallest transition probability and its smallest probability of
    no change. Times a lower bound on the largest state of the partial below, they become lower bounds on the
    smallest and on the largest state of the message, whatever the pattern.
    """
    n_taxa = len(children) + 2
    for row in range(len(children)):
        first, second = children[row, 0], children[row, 1]
        edge = edge_above(n_taxa + row, len(bounds))
        largest = max(bounds[first, 0] * bounds[second, 1], bounds[first, 1] * bounds[second, 0])
        rescale[n_taxa + row] = largest * bounds[edge, 0] < _SMALLEST_MESSAGE
        if not rescale[n_taxa + row]:
            bounds[edge, 0] *= largest
            bounds[edge, 1] *= largest


@helper
def weighted_log(likelihoods: Lanes, twos: Lanes, weights: Lanes) -> float:
    """Σ weight × log(likelihood × 2^twos), in float64."""
    more_twos, rest = lanes.log_parts(likelihoods)
    return lanes.LOG_2 * lanes.dot(twos + more_twos, weights) + lanes.dot(rest, weights)
