"""One dated tree in the form that its moves edit, and the terms of its density that one node touches.

The topology is a `LinkedTree` whose own lengths are not used: here they follow from heights and rates.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vbpinf.model.dated.ages import log_age
from vbpinf.model.dated.lineages import Process, intensity, one_of
from vbpinf.moves.efforts import node_keys
from vbpinf.moves.linked_tree import LinkedTree, is_taxon, write_tree
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel

ORIGIN = 0


class Outside(NamedTuple):
    """What a piece sees of the rest: the height of its upper end, which it calls the origin, and its top's
    cell. `sums[i]` are of the sign and of sign × intensity, over the other nodes below `knots[i]`."""

    height: float
    cell: int
    knots: Floats
    sums: Floats


class Times(NamedTuple):
    """By node. `rates` and `noises` are of the branch above it. `signs` are 1 for a tip, -1 for an inner
    node and 0 for the origin. `keys` are those of `efforts.py`."""

    parents: Ints
    heights: Floats
    intensities: Floats
    signs: Floats
    rates: Floats
    noises: Floats
    keys: Ints
    outside: Outside


class Law(NamedTuple):
    """One chain's target, given its parameters: the likelihood to the power `beta`, times the prior.

    `sigma` is zero for a strict clock. `step` is the time in which the whole alignment sees one change.
    """

    process: Process
    ages: np.ndarray
    softening: float
    beta: float
    rate: Any
    sigma: Any
    step: Any


def empty_times(n_taxa: int) -> Times:
    signs = np.r_[0.0, np.ones(n_taxa - 1), -np.ones(n_taxa - 2)]
    heights, intensities, rates, noises = np.zeros((4, len(signs)))
    keys = node_keys(n_taxa)
    nothing = Outside(math.inf, 0, np.zeros(0), np.zeros((1, 2)))
    return Times(np.zeros_like(keys), heights, intensities, signs, rates, noises, keys, nothing)


@kernel
def law_of(laws: Law, chain: int) -> Law:
    """From `laws` that have an array for each of a chain's numbers."""
    clock = laws.rate[chain], laws.sigma[chain], laws.step[chain]
    return Law(
        one_of(laws.process, chain), laws.ages, laws.softening, laws.beta, clock[0], clock[1], clock[2]
    )


@helper
def read_times(tree: LinkedTree, times: Times, law: Law, heights: Floats, noises: Floats) -> None:
    """Of a tree just read. The arrays go by edge."""
    n_edges, times.parents[ORIGIN], times.heights[ORIGIN] = len(heights), -1, times.outside.height
    if math.isinf(times.outside.height):
        tree.cells[ORIGIN] = -1
    for node in range(1, n_edges + 1):
        times.parents[node] = tree.neighbours[node, 0]
        set_height(times, law, node, heights[node % n_edges])
        set_noise(times, law, node, noises[node % n_edges])
        if not is_taxon(tree, node):
            times.keys[node] = times.keys[tree.neighbours[node, 1]] ^ times.keys[tree.neighbours[node, 2]]


@helper
def write_times(tree: LinkedTree, times: Times, children: Ints, heights: Floats, noises: Floats) -> None:
    """Each edge takes its lower node's number for a length, which then says where the node has gone."""
    for node in range(len(times.parents)):
        for port in range(1 if is_taxon(tree, node) else 3):
            neighbour = tree.neighbours[node, port]
            tree.lengths[node, port] = node if times.parents[node] == neighbour else neighbour
    write_tree(tree, children, heights)
    for edge in range(len(heights)):
        node = int(heights[edge])
        heights[edge], noises[edge] = times.heights[node], times.noises[node]


@helper
def set_height(times: Times, law: Law, node: int, height: float) -> None:
    times.heights[node], times.intensities[node] = height, intensity(law.process, height)[0]


@helper
def set_noise(times: Times, law: Law, node: int, noise: float) -> None:
    times.noises[node], times.rates[node] = noise, law.rate * math.exp(law.sigma * (noise - law.sigma / 2))


@helper
def length_to(times: Times, node: int, neighbour: int) -> float:
    lower = node if times.parents[node] == neighbour else neighbour
    time = abs(times.heights[node] - times.heights[neighbour])
    return 0.0 if math.isinf(time) else times.rates[lower] * time


@helper
def lineages_gain(times: Times, law: Law, node: int, height: float) -> float:
    """In the log tree prior, if this node alone took that height.

    A coalescent's ∫ C(k, 2) du changes by ∫ k du, over the others' lineages k and the intensity u. Up to u,
    that is Σ sign × (u - u_node) over the nodes below. So a piece keeps no sorted order.
    """
    (new, new_slope), (old, old_slope) = (
        intensity(law.process, height),
        intensity(law.process, times.heights[node]),
    )
    of_joining = new_slope - old_slope
    if law.process.net > 0.0:
        return of_joining - (new - old)
    total = _lineage_time(times.outside, new) - _lineage_time(times.outside, old)
    for other in range(len(times.signs)):
        total += times.signs[other] * (
            max(new, times.intensities[other]) - max(old, times.intensities[other])
        )
    total -= times.signs[node] * max(new - old, 0.0)
    return total if times.signs[node] > 0.0 else of_joining + new - old - total


@helper
def _lineage_time(outside: Outside, value: float) -> float:
    """∫ k du of the lineages outside the piece, up to that intensity."""
    low, high = 0, len(outside.knots)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if outside.knots[middle] < value else (low, middle)
    return outside.sums[low, 0] * value - outside.sums[low, 1]


@helper
def is_top(tree: LinkedTree, cell: int, parent: int) -> bool:
    """Whether the node of `cell` that has this parent is the root, or the last ancestor of a constraint."""
    return tree.cells[parent] != cell


@helper
def log_top(law: Law, cell: int, height: float) -> float:
    """What the top node of a cell adds to the prior."""
    total = -intensity(law.process, height)[0] if cell == 0 and law.process.net > 0.0 else 0.0
    for row in range(len(law.ages)):
        if law.ages[row].cell == cell:
            total += log_age(law.ages[row], height, law.softening)[0]
    return total
