"""The likelihood and its gradient under any reversible four-state model with rate categories.

The derivative by an edge's matrix is G = Σ over patterns of outside ⊗ partial. Every row of P sums to one,
so subtracting G's last column from the others changes no derivative that matters. Twelve sums remain,
which fit in the registers.
"""

from typing import TypeAlias

import numpy as np

from vbpinf.model.kernels import states, transitions
from vbpinf.model.kernels.mixture import close_at_root
from vbpinf.model.kernels.states import States
from vbpinf.model.process import ProcessGradient, SiteProcess
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import WIDTH, Lanes

# Vectors of patterns in a block, whose messages in all categories should stay in cache.
_BLOCK = 8

Matrix: TypeAlias = tuple[States, States, States, States]
Sums: TypeAlias = tuple[States, States, States]


@kernel
def prune(
    start: int,
    stop: int,
    children: Ints,
    lengths: Floats,
    process: SiteProcess,
    tips: Floats,
    constants: Floats,
    weights: Floats,
    values: Floats,
    by_lengths: Floats,
    by_process: ProcessGradient,
) -> None:
    """Add to `values [K]` and, unless they have no rows, to the gradients, for trees `start` to `stop`."""
    n_edges, n_vectors, categories = lengths.shape[1], len(weights), process.rates.shape[1]
    matrices = np.empty((categories, n_edges, 4, 4), np.float32)
    changes = np.empty((categories, n_edges, 4), np.float64)
    rescale = np.empty((categories, n_edges + 1), np.bool_)
    bounds = np.empty((n_edges, 2), np.float64)
    messages = np.empty((categories, n_edges + 1, _BLOCK, 4, WIDTH), np.float32)
    scales = np.empty((categories, n_edges + 1, _BLOCK, WIDTH), np.float32)
    twos = np.empty((categories, _BLOCK, WIDTH), np.float32)
    sums = np.empty((categories, n_edges, 3, 4, WIDTH), np.float32)
    counts = np.empty((1, categories + 1, 4, WIDTH), np.float32)
    work = np.empty((3, 4, 4), np.float64)

    for tree in range(start, stop):
        topology, frequencies, invariant = children[tree], process.frequencies[tree], process.invariant[tree]
        for c in range(categories):
            _describe_edges(process, tree, c, lengths[tree], changes[c], matrices[c], bounds)
            states.plan_rescaling(topology, bounds, rescale[c])
        counts.fill(0.0)
        if len(by_lengths):
            sums.fill(0.0)
        for offset in range(0, n_vectors, _BLOCK):
            block = (offset, min(_BLOCK, n_vectors - offset))
            for c in range(categories):
                _pass_up(topology, matrices[c], rescale[c], tips, block, messages[c], scales[c], twos[c])
            values[tree] += close_at_root(
                tips, constants, weights, block, frequencies, invariant, messages, twos, counts
            )
            if len(by_lengths):
                for c in range(categories - 1, -1, -1):
                    _pass_down(
                        topology, matrices[c], rescale[c], tips, block, messages[c], scales[c], sums[c]
                    )
        if len(by_lengths):
            _collect(process, tree, lengths[tree], changes, sums, counts, work, by_lengths[tree], by_process)


@helper
def _describe_edges(
    process: SiteProcess,
    tree: int,
    category: int,
    lengths: Floats,
    changes: Floats,
    matrices: Floats,
    bounds: Floats,
) -> None:
    eigenvalues, vectors, inverse = process.eigenvalues[tree], process.vectors[tree], process.inverse[tree]
    for edge in range(len(lengths)):
        time = lengths[edge] * process.rates[tree, category]
        bounds[edge, 0], bounds[edge, 1] = transitions.fill_transition(
            eigenvalues, vectors, inverse, time, changes[edge], matrices[edge]
        )


@helper
def _matrix(matrices: Floats, edge: int) -> Matrix:
    rows = matrices[edge]
    return states.splat(rows[0]), states.splat(rows[1]), states.splat(rows[2]), states.splat(rows[3])


@helper
def _inner(x: States, y: States) -> Lanes:
    return x[0] * y[0] + x[1] * y[1] + x[2] * y[2] + x[3] * y[3]


@helper
def _up(matrix: Matrix, x: States) -> States:
    """P x"""
    return _inner(matrix[0], x), _inner(matrix[1], x), _inner(matrix[2], x), _inner(matrix[3], x)


@helper
def _down(matrix: Matrix, x: States) -> States:
    """Pᵀ x"""
    result = states.added(states.scaled(matrix[0], x[0]), states.scaled(matrix[1], x[1]))
    result = states.added(result, states.scaled(matrix[2], x[2]))
    return states.added(result, states.scaled(matrix[3], x[3]))


@helper
def _pass_up(
    children: Ints,
    matrices: Floats,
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
        for child in (first, second):
            if child < len(tips):
                matrix = _matrix(matrices, child)
                for vector in range(count):
                    states.store(
                        messages, child, vector, _up(matrix, states.load(tips, child, offset + vector))
                    )
        matrix, marked = _matrix(matrices, states.edge_above(node, len(matrices))), rescale[node]
        for vector in range(count):
            partial = states.product(
                states.load(messages, first, vector), states.load(messages, second, vector)
            )
            if marked:
                partial = states.rescaled(partial, scales, twos, node, vector)
            states.store(messages, node, vector, _up(matrix, partial))


@helper
def _load_sums(sums: Floats, edge: int) -> Sums:
    first = np.int64(0)
    return (
        states.load(sums, edge, first),
        states.load(sums, edge, first + 1),
        states.load(sums, edge, first + 2),
    )


@helper
def _store_sums(sums: Floats, edge: int, columns: Sums) -> None:
    for column in range(3):
        states.store(sums, edge, column, columns[column])


@helper
def _add_outer(columns: Sums, outside: States, partial: States) -> Sums:
    return (
        states.added(columns[0], states.scaled(outside, partial[0] - partial[3])),
        states.added(columns[1], states.scaled(outside, partial[1] - partial[3])),
        states.added(columns[2], states.scaled(outside, partial[2] - partial[3])),
    )


@helper
def _pass_down(
    children: Ints,
    matrices: Floats,
    rescale: Bools,
    tips: Floats,
    block: tuple[int, int],
    messages: Floats,
    scales: Floats,
    sums: Floats,
) -> None:
    offset, count = block
    for row in range(len(children) - 1, -1, -1):
        node, first, second = len(tips) + row, np.int64(children[row, 0]), np.int64(children[row, 1])
        edge, marked = states.edge_above(node, len(matrices)), rescale[node]
        columns = _load_sums(sums, edge)
        for vector in range(count):
            partial = states.product(
                states.load(messages, first, vector), states.load(messages, second, vector)
            )
            if marked:
                partial = states.scaled(partial, lanes.load(scales, (node, vector)))
            columns = _add_outer(columns, states.load(messages, node, vector), partial)
        _store_sums(sums, edge, columns)

        matrix = _matrix(matrices, edge)
        for vector in range(count):
            arriving = _down(matrix, states.load(messages, node, vector))
            if marked:
                arriving = states.scaled(arriving, lanes.load(scales, (node, vector)))
            one, other = states.load(messages, first, vector), states.load(messages, second, vector)
            states.store(messages, first, vector, states.product(arriving, other))
            states.store(messages, second, vector, states.product(arriving, one))

        for child in (first, second):
            if child < len(tips):
                columns = _load_sums(sums, child)
                for vector in range(count):
                    outside = states.load(messages, child, vector)
                    columns = _add_outer(columns, outside, states.load(tips, child, offset + vector))
                _store_sums(sums, child, columns)


@helper
def _collect(
    process: SiteProcess,
    tree: int,
    lengths: Floats,
    changes: Floats,
    sums: Floats,
    counts: Floats,
    work: Floats,
    by_lengths: Floats,
    by_process: ProcessGradient,
) -> None:
    """Turn one tree's sums over patterns into derivatives by its lengths and its process."""
    eigenvalues, vectors, inverse = process.eigenvalues[tree], process.vectors[tree], process.inverse[tree]
    by_matrix, in_eigenbasis, by_rates = work[0], work[1], work[2]
    for i in range(4):
        for j in range(4):
            by_matrix[i, j] = by_rates[i, j] = 0.0
        for category in range(len(sums) + 1):
            by_process.site_counts[tree, category, i] = lanes.total(lanes.load(counts, (0, category, i)))
    for category in range(len(sums)):
        rate = process.rates[tree, category]
        for edge in range(len(lengths)):
            for j in range(3):
                for i in range(4):
                    by_matrix[i, j] = lanes.total(lanes.load(sums, (category, edge, j, i)))
            transitions.sandwich(vectors, by_matrix, inverse, in_eigenbasis)
            time = rate * lengths[edge]
            by_time = transitions.pull_back(
                eigenvalues, changes[category, edge], time, in_eigenbasis, by_rates
            )
            by_lengths[edge] += rate * by_time
            by_process.log_rates[tree, category] += time * by_time
    transitions.sandwich(inverse, by_rates, vectors, by_process.rate_matrix[tree])
