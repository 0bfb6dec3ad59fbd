"""The pass up a tree, which gives the likelihood, and the pass down, which gives every edge's derivative.

A node's *partial* is the likelihood of the data below it, given its state. Its *message* is the same given
the state at the top of its edge, and its *outside* is the derivative of the log-likelihood by its message.
One value in lanes holds the four states of every category, for one class of patterns. Across an edge,

    message = P partial,    d log L / d partial = Pᵀ outside,    d log L / d Pᵀ = Σ partial ⊗ outside.
"""

import numpy as np

from vbpinf.model.kernels import diagonals, root
from vbpinf.model.kernels.repeats import CLASS, LEFT, RIGHT, Repeats, find_entries
from vbpinf.model.kernels.workspace import N_SETS, Block, Categories, Scratch
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import Row

# Messages are kept above this. So the product of two is a normal float32, and so is a count of sites over it.
# Rescaling can always achieve it, because no transition probability is smaller.
_SMALLEST_MESSAGE = 2.0**-50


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
    """One tree's log-likelihood under `scratch.matrices`. `gradient` fills `by_matrices` and `counts`."""
    find_entries(block.repeats, children, scratch.entries, scratch.pair_table)
    _pass_up(children, block.repeats, scratch, categories)
    value = root.close(frequencies, invariant, block, scratch, categories)
    if gradient:
        root.reopen(block, scratch, categories)
        _pass_down(children, block.repeats, scratch, categories)
    return value


@helper
def _locate(children: Ints, starts: Ints, node: int) -> tuple[int, int, int]:
    """A node's edge, and where the messages into it begin. A taxon's are the rows of the state sets."""
    row = node - len(children) - 2
    if row < 0:
        return node, 0, 0
    return node if row < len(children) - 1 else 0, starts[children[row, 0]], starts[children[row, 1]]


@helper
def _pass_up(children: Ints, repeats: Repeats, scratch: Scratch, categories: Categories) -> None:
    twos = lanes.row(scratch.twos, 0, categories)
    for pattern in range(repeats.links.shape[2]):
        lanes.store(twos, pattern, 0.0)
    start = N_SETS
    for node in range(1, len(scratch.starts)):
        entry, (edge, first, second) = scratch.entries[node], _locate(children, scratch.starts, node)
        lefts, rights, size = repeats.links[entry, LEFT], repeats.links[entry, RIGHT], repeats.sizes[entry]
        left, right = (
            lanes.row(scratch.messages, first, categories),
            lanes.row(scratch.messages, second, categories),
        )
        own = lanes.row(scratch.messages, start, categories)
        matrix = diagonals.load(lanes.row(scratch.matrices, 0, categories), edge)
        least = lanes.like(matrix[0], 1.0)
        for index in range(size):
            message = diagonals.row_sums(
                matrix, diagonals.as_rows(lanes.load(left, lefts[index]) * lanes.load(right, rights[index]))
            )
            lanes.store(own, index, message)
            least = lanes.minimum(least, message)
        scratch.rescaled[node] = lanes.smallest(least) < _SMALLEST_MESSAGE
        if scratch.rescaled[node]:
            _rescale(
                own, size, lanes.row(scratch.exponents, start, categories), repeats.links[entry, CLASS], twos
            )
        scratch.starts[node] = start
        start += size


@helper
def _rescale(messages: Row, size: int, exponents: Row, classes: Ints, twos: Row) -> None:
    """Bring the largest state of each class and category into [1, 2). Keep the powers of two taken out."""
    for index in range(size):
        message = lanes.load(messages, index)
        larger = lanes.maximum(message, lanes.swap_1(message))
        exponent = lanes.exponent(lanes.maximum(larger, lanes.swap_2(larger)))
        lanes.store(messages, index, message * lanes.power_of_two(-exponent))
        lanes.store(exponents, index, exponent)
    for pattern in range(len(classes)):
        lanes.store(twos, pattern, lanes.load(twos, pattern) + lanes.load(exponents, classes[pattern]))


@helper
def _pass_down(children: Ints, repeats: Repeats, scratch: Scratch, categories: Categories) -> None:
    """A class's outside is the sum over the classes of the parent that it is part of.

    Outsides are zero between calls: each is cleared once it has been read.
    """
    for node in range(len(scratch.starts) - 1, 0, -1):
        entry, (edge, first, second) = scratch.entries[node], _locate(children, scratch.starts, node)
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
            exponents = lanes.row(scratch.exponents, scratch.starts[node], categories)
            for index in range(size):
                lanes.store(
                    own, index, lanes.load(own, index) * lanes.power_of_two(-lanes.load(exponents, index))
                )

        transpose = diagonals.transpose(diagonals.load(lanes.row(scratch.matrices, 0, categories), edge))
        a = b = c = d = lanes.like(transpose[0], 0.0)
        for index in range(size):
            i, j = np.int64(lefts[index]), np.int64(rights[index])
            outside, one, other = (
                diagonals.as_rows(lanes.load(own, index)),
                lanes.load(left, i),
                lanes.load(right, j),
            )
            lanes.store(own, index, 0.0)
            partial, arriving = one * other, diagonals.row_sums(transpose, outside)
            a, b = a + outside[0] * partial, b + outside[1] * partial
            c, d = c + outside[2] * partial, d + outside[3] * partial
            lanes.store(to_left, i, lanes.load(to_left, i) + arriving * other)
            lanes.store(to_right, j, lanes.load(to_right, j) + arriving * one)
        diagonals.store(lanes.row(scratch.by_matrices, 0, categories), edge, (a, b, c, d))
