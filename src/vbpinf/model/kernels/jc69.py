"""The likelihood and its gradient under JC69 with equal rates.

An edge's matrix is P = keep I + spread J, with keep = exp(-4t/3), spread = (1 - keep) / 4 and J all ones.
So dP/dt = 4/3 (J/4 - P), and as outside · message is the pattern's weight,

    d log L / dt = Σ over patterns of (sum(outside) sum(message) / 3 - 4/3 weight).
"""

import math

import numpy as np

from vbpinf.model.kernels import states
from vbpinf.model.kernels.states import States
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import WIDTH, Lanes

# Vectors of patterns in a block. Every tree visits a block while its tips are in cache.
_BLOCK = 16
# An edge that keeps less than this has forgotten its state, and its derivative is below the rounding error.
_FORGOTTEN = 1e-8


@kernel
def prune(
    start: int,
    stop: int,
    children: Ints,
    lengths: Floats,
    tips: Floats,
    weights: Floats,
    values: Floats,
    gradients: Floats,
) -> None:
    """Add to `values [K]` and, unless it has no rows, to `gradients [K, E]`, for trees `start` to `stop`."""
    n_edges, n_vectors = lengths.shape[1], len(weights)
    edges = np.empty((stop - start, n_edges, 2), np.float32)
    rescale = np.empty((stop - start, n_edges + 1), np.bool_)
    bounds = np.empty((n_edges, 2), np.float64)
    messages = np.empty((n_edges + 1, _BLOCK, 4, WIDTH), np.float32)
    scales = np.empty((n_edges + 1, _BLOCK, WIDTH), np.float32)
    twos = np.empty((_BLOCK, WIDTH), np.float32)
    for tree in range(start, stop):
        _describe_edges(lengths[tree], edges[tree - start], bounds)
        states.plan_rescaling(children[tree], bounds, rescale[tree - start])

    for offset in range(0, n_vectors, _BLOCK):
        block = (offset, min(_BLOCK, n_vectors - offset))
        for tree in range(start, stop):
            topology, matrices, marked = children[tree], edges[tree - start], rescale[tree - start]
            _pass_up(topology, matrices, marked, tips, block, messages, scales, twos)
            values[tree] += _close_at_root(tips, weights, block, messages, twos)
            if len(gradients):
                _pass_down(
                    topology, matrices, marked, tips, weights, block, messages, scales, gradients[tree]
                )


@helper
def _describe_edges(lengths: Floats, edges: Floats, bounds: Floats) -> None:
    for edge in range(len(lengths)):
        lost = -math.expm1(-4 / 3 * lengths[edge])
        keep = 0.0 if 1.0 - lost < _FORGOTTEN else 1.0 - lost
        spread = max(lost / 4, states.SMALLEST_TRANSITION)
        edges[edge, 0], edges[edge, 1] = keep, spread
        bounds[edge, 0], bounds[edge, 1] = spread, keep + spread


@helper
def _matrix(edges: Floats, node: int) -> tuple[Lanes, Lanes]:
    edge = states.edge_above(node, len(edges))
    return lanes.splat(edges[edge, 0]), lanes.splat(edges[edge, 1])


@helper
def _cross(matrix: tuple[Lanes, Lanes], x: States) -> States:
    keep, spread = matrix
    gained = spread * states.summed(x)
    return keep * x[0] + gained, keep * x[1] + gained, keep * x[2] + gained, keep * x[3] + gained


@helper
def _message(
    node: int, matrix: tuple[Lanes, Lanes], tips: Floats, offset: int, messages: Floats, vector: int
) -> States:
    """A tip's message is cheaper to make again than to store."""
    if node < len(tips):
        return _cross(matrix, states.load(tips, node, offset + vector))
    return states.load(messages, node, vector)


@helper
def _pass_up(
    children: Ints,
    edges: Floats,
    rescale: Bools,
    tips: Floats,
    block: tuple[int, int],
    messages: Floats,
    scales: Floats,
    twos: Floats,
) -> None:
    offset, count = block
    for vector in range(count):
        lanes.store(twos, vector, 0.0)
    for row in range(len(children)):
        node, first, second = len(tips) + row, np.int64(children[row, 0]), np.int64(children[row, 1])
        above, left, right = _matrix(edges, node), _matrix(edges, first), _matrix(edges, second)
        marked = rescale[node]
        for vector in range(count):
            partial = states.product(
                _message(first, left, tips, offset, messages, vector),
                _message(second, right, tips, offset, messages, vector),
            )
            if marked:
                partial = states.rescaled(partial, scales, twos, node, vector)
            states.store(messages, node, vector, _cross(above, partial))


@helper
def _close_at_root(
    tips: Floats, weights: Floats, block: tuple[int, int], messages: Floats, twos: Floats
) -> float:
    """The block's log-likelihood. The frequency 1/4 is two off the exponent."""
    offset, count = block
    top, value = len(messages) - 1, 0.0
    for vector in range(count):
        root = states.load(tips, np.int64(0), offset + vector)
        likelihood = states.summed(states.product(root, states.load(messages, top, vector)))
        weight = lanes.load(weights, offset + vector)
        value += states.weighted_log(likelihood, lanes.load(twos, vector) - 2.0, weight)
    return value


@helper
def _open_at_root(
    tips: Floats, weights: Floats, block: tuple[int, int], messages: Floats
) -> tuple[Lanes, float]:
    """Store the top node's outside. Return Σ sum(outside) sum(message) on its edge, and Σ weight."""
    offset, count = block
    top = len(messages) - 1
    products = sites = lanes.splat(0.0)
    for vector in range(count):
        root, message = states.load(tips, np.int64(0), offset + vector), states.load(messages, top, vector)
        weight = lanes.load(weights, offset + vector)
        outside = states.scaled(root, weight / states.summed(states.product(root, message)))
        states.store(messages, top, vector, outside)
        products += states.summed(outside) * states.summed(message)
        sites += weight
    return products, np.float64(lanes.total(sites))


@helper
def _add_derivative(gradient: Floats, edges: Floats, edge: int, products: Lanes, sites: float) -> None:
    if edges[edge, 0] != 0.0:
        gradient[edge] += (lanes.total(products) - 4.0 * sites) / 3.0


@helper
def _pass_down(
    children: Ints,
    edges: Floats,
    rescale: Bools,
    tips: Floats,
    weights: Floats,
    block: tuple[int, int],
    messages: Floats,
    scales: Floats,
    gradient: Floats,
) -> None:
    offset, count = block
    products, sites = _open_at_root(tips, weights, block, messages)
    _add_derivative(gradient, edges, np.int64(0), products, sites)
    for row in range(len(children) - 1, -1, -1):
        node, first, second = len(tips) + row, np.int64(children[row, 0]), np.int64(children[row, 1])
        above, left, right = _matrix(edges, node), _matrix(edges, first), _matrix(edges, second)
        marked = rescale[node]
        first_products = second_products = lanes.splat(0.0)
        for vector in range(count):
            arriving = _cross(above, states.load(messages, node, vector))
            if marked:
                arriving = states.scaled(arriving, lanes.load(scales, (node, vector)))
            one = _message(first, left, tips, offset, messages, vector)
            other = _message(second, right, tips, offset, messages, vector)
            first_outside, second_outside = states.product(arriving, other), states.product(arriving, one)
            first_products += states.summed(first_outside) * states.summed(one)
            second_products += states.summed(second_outside) * states.summed(other)
            if first >= len(tips):
                states.store(messages, first, vector, first_outside)
            if second >= len(tips):
                states.store(messages, second, vector, second_outside)
        _add_derivative(gradient, edges, first, first_products, sites)
        _add_derivative(gradient, edges, second, second_products, sites)
