"""The pass up a tree, which gives the likelihood, and the pass down, which gives every edge's derivative.

A node's *partial* is the likelihood of the data below it, given its state. Its *message* is the same given
the state at the top of its edge, and its *outside* is the derivative of the log-likelihood by its message.
One value in lanes holds the four states of every category, for one class of patterns. A matrix P is kept as
four diagonals, D_k[i] = P[i, i XOR k], so that

    P x = Σ_k D_k swap_k(x),     Pᵀ u = Σ_k swap_k(D_k) swap_k(u),     d log L / d swap_k(D_k) = Σ swap_k(u) x.
"""

from typing import TypeAlias

import numpy as np

from vbpinf.model.kernels import root
from vbpinf.model.kernels.repeats import CLASS, LEFT, RIGHT, Repeats, find_entries
from vbpinf.model.kernels.workspace import N_SETS, Block, Categories, Scratch
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import Lanes, Row

# Messages are kept above this. So the product of two is a normal float32, and so is a count of sites over it.
# Rescaling can always achieve it, because no transition probability is smaller.
_SMALLEST_MESSAGE = 2.0**-50

Diagonals: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@helper
def prune_block(
    children: Ints,
    frequencies: Floats,
    invariant: float,
    block: Block,
    scratch: Scratch,
    categories: Categories,
    gradient: bool,
) -> float:
    """One tree's log-likelihood under `scratch.matrices`. With `gradient`, fill `by_matrices` and `counts`."""
    find_entries(block.repeats, children, scratch.entries, scratch.pair_table)
    _pass_up(children, block.repeats, scratch, categories)
    value = root.close(frequencies, invariant, block, scratch, categories)
    if gradient:
        root.reopen(block, scratch, categories)
        _pass_down(children, block.repeats, scratch, categories)
    return value


@helper
def _diagonals(row: Row) -> Diagonals:
    return lanes.load(row, 0), lanes.load(row, 1), lanes.load(row, 2), lanes.load(row, 3)


@helper
def _swaps(x: Lanes) -> Diagonals:
    return x, lanes.swap_1(x), lanes.swap_2(x), lanes.swap_3(x)


@helper
def _combine(matrix: Diagonals, x: Diagonals) -> Lanes:
    """The main diagonal's term is the largest, so it is added last, with the only rounding that matters."""
    return matrix[0] * x[0] + (matrix[1] * x[1] + (matrix[2] * x[2] + matrix[3] * x[3]))


@helper
def _sources(children: Ints, starts: Ints, node: int) -> tuple[int, int]:
    """Where the messages into a node begin. A taxon's partial is the square of its state set's row."""
    row = node - len(children) - 2
    return (starts[children[row, 0]], starts[children[row, 1]]) if row >= 0 else (0, 0)


@helper
def _pass_up(children: Ints, repeats: Repeats, scratch: Scratch, categories: Categories) -> None:
    twos = lanes.row(scratch.twos, 0, categories)
    for pattern in range(repeats.links.shape[2]):
        lanes.store(twos, pattern, 0.0)
    start = N_SETS
    for node in range(1, len(scratch.starts)):
        entry, (first, second) = scratch.entries[node], _sources(children, scratch.starts, node)
        lefts, rights, size = repeats.links[entry, LEFT], repeats.links[entry, RIGHT], repeats.sizes[entry]
        left, right = (
            lanes.row(scratch.messages, first, categories),
            lanes.row(scratch.messages, second, categories),
        )
        own = lanes.row(scratch.messages, start, categories)
        matrix = _diagonals(lanes.row(scratch.matrices, node % len(scratch.matrices), categories))
        least = lanes.like(matrix[0], 1.0)
        for index in range(size):
            message = _combine(
                matrix, _swaps(lanes.load(left, lefts[index]) * lanes.load(right, rights[index]))
            )
            lanes.store(own, index, message)
            least = lanes.minimum(least, message)
        scratch.rescaled[node] = lanes.smallest(least) < _SMALLEST_MESSAGE
        if scratch.rescaled[node]:
            _rescale(
                own, size, lanes.row(scratch.factors, start, categories), repeats.links[entry, CLASS], twos
            )
        scratch.starts[node] = start
        start += size


@helper
def _rescale(messages: Row, size: int, factors: Row, classes: Ints, twos: Row) -> None:
    """Bring the largest state of each class and category into [1, 2). `factors` gets the exponents."""
    for index in range(size):
        message = lanes.load(messages, index)
        larger = lanes.maximum(message, lanes.swap_1(message))
        exponent = lanes.exponent(lanes.maximum(larger, lanes.swap_2(larger)))
        lanes.store(messages, index, message * lanes.power_of_two(-exponent))
        lanes.store(factors, index, exponent)
    for pattern in range(len(classes)):
        lanes.store(twos, pattern, lanes.load(twos, pattern) + lanes.load(factors, classes[pattern]))


@helper
def _pass_down(children: Ints, repeats: Repeats, scratch: Scratch, categories: Categories) -> None:
    """A class's outside is the sum over the classes of the parent that it is part of."""
    for node in range(len(scratch.starts) - 1, 0, -1):
        entry, (first, second) = scratch.entries[node], _sources(children, scratch.starts, node)
        lefts, rights, size = repeats.links[entry, LEFT], repeats.links[entry, RIGHT], repeats.sizes[entry]
        left, right = (
            lanes.row(scratch.messages, first, categories),
            lanes.row(scratch.messages, second, categories),
        )
        to_left, to_right = (
            lanes.row(scratch.outsides, first, categories),
            lanes.row(scratch.outsides, second, categories),
        )
        own = lanes.row(scratch.outsides, scratch.starts[node], categories)
        if scratch.rescaled[node]:
            factors = lanes.row(scratch.factors, scratch.starts[node], categories)
            for index in range(size):
                lanes.store(
                    own, index, lanes.load(own, index) * lanes.power_of_two(-lanes.load(factors, index))
                )

        edge = node % len(scratch.matrices)
        matrix = _diagonals(lanes.row(scratch.matrices, edge, categories))
        transpose = matrix[0], lanes.swap_1(matrix[1]), lanes.swap_2(matrix[2]), lanes.swap_3(matrix[3])
        a = b = c = d = lanes.like(matrix[0], 0.0)
        for index in range(size):
            i, j = np.int64(lefts[index]), np.int64(rights[index])
            outside, one, other = _swaps(lanes.load(own, index)), lanes.load(left, i), lanes.load(right, j)
            lanes.store(own, index, 0.0)
            partial, arriving = one * other, _combine(transpose, outside)
            a, b = a + outside[0] * partial, b + outside[1] * partial
            c, d = c + outside[2] * partial, d + outside[3] * partial
            lanes.store(to_left, i, lanes.load(to_left, i) + arriving * other)
            lanes.store(to_right, j, lanes.load(to_right, j) + arriving * one)
        by_matrix = lanes.row(scratch.by_matrices, edge, categories)
        for diagonal, value in enumerate((a, b, c, d)):
            lanes.store(by_matrix, diagonal, value)
