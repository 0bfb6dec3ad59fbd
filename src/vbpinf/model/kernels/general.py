"""The likelihood and its gradient under any reversible model with rate categories.

With Q = V Λ V⁻¹ and an edge's time τ = rate × length, P = I + V expm1(Λ τ) V⁻¹. In the eigenbasis a change
of Q moves P entry by entry:

    dP_ij = dQ_ij (exp(λ_i τ) - exp(λ_j τ)) / (λ_i - λ_j),    or dQ_ij τ exp(λ_i τ) where λ_i = λ_j.

These matrices are float64, because the terms of a rare change nearly cancel. They are multiplied tile by
tile, (A B)[i, j] = Σ_k A[i, k] B[k, j], with the edges in the innermost loop.
"""

import numpy as np

from vbpinf.model.kernels import diagonals, states
from vbpinf.model.kernels.diagonals import multiply
from vbpinf.model.kernels.passes import prune_block
from vbpinf.model.kernels.workspace import Block, Categories, Groups, Scratch
from vbpinf.model.process import ProcessGradient, SiteProcess
from vbpinf.numerics import denormals, lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import Lanes, Row

# The parts of `system [G, G, parts, 4, C, 4]`: one tree's tiles by diagonals. A vector is a main diagonal.
_EIGENVALUES, _RATES, _VECTORS, _INVERSE, _INVERSE_GAPS, _COINCIDENT, _BY_MATRIX = range(7)
_SMALLEST_GAP = 1e-6


@kernel
def prune(
    start: int,
    stop: int,
    block: Block,
    scratch: Scratch,
    groups: Groups,
    categories: Categories,
    children: Ints,
    lengths: Floats,
    values: Floats,
    by_lengths: Floats,
    member: int,
    process: SiteProcess,
    by_process: ProcessGradient,
    free_matrix: bool,
) -> None:
    """Add to `values [K]` and, unless they have no rows, to the gradients, for trees `start` to `stop`.

    The block is of the family's part `member`. Unless `free_matrix`, only the derivatives by rates are whole.
    """
    n_groups, n_edges = len(groups), lengths.shape[1]
    system = np.empty((n_groups, n_groups, _BY_MATRIX + 1, 4, len(categories), 4), np.float64)
    changes = np.empty((n_groups, n_edges, len(categories), 4), np.float64)
    tiles = np.empty((n_groups + 1, n_edges, 4, len(categories), 4), np.float64)
    gradient = len(by_lengths) > 0
    mode = denormals.flush()
    for tree in range(start, stop):
        row = tree * (len(process.invariant) // len(children)) + member
        frequencies, shares, invariant = process.frequencies[row], process.shares[row], process.invariant[row]
        _lay_out(process, row, system)
        _fill_matrices(system, lengths[tree], changes, tiles, scratch.matrices, groups, categories)
        values[tree] += prune_block(
            children[tree], frequencies, shares, invariant, block, scratch, groups, categories, gradient
        )
        if gradient:
            for j in range(n_groups):
                _times_vectors(system, scratch.by_matrices, j, tiles, groups, categories)
                for i in range(n_groups):
                    if free_matrix or i == j:
                        _pull_back(
                            system, lengths[tree], changes, tiles, i, j, by_lengths[tree], groups, categories
                        )
                        _collect(system, scratch.counts, i, j, by_process, row)
    denormals.restore(mode)


@helper
def _lay_out(process: SiteProcess, row: int, system: Floats) -> None:
    eigenvalues = process.eigenvalues[row]
    for i in range(len(eigenvalues)):
        for j in range(len(eigenvalues)):
            gap = eigenvalues[i] - eigenvalues[j]
            coincident, inverse_gap = (1.0, 0.0) if abs(gap) < _SMALLEST_GAP else (0.0, 1.0 / gap)
            for category in range(system.shape[4]):
                cell = system[i >> 2, j >> 2, :, (i ^ j) & 3, category, i & 3]
                cell[_EIGENVALUES], cell[_RATES] = eigenvalues[i], process.rates[row, category]
                cell[_VECTORS], cell[_INVERSE] = process.vectors[row, i, j], process.inverse[row, i, j]
                cell[_COINCIDENT], cell[_INVERSE_GAPS] = coincident, inverse_gap


@helper
def expm1(x: Lanes) -> Lanes:
    """To ten digits, for x ≤ 0: a series at x / 1024, and then expm1(2y) = expm1(y) (expm1(y) + 2)."""
    y = lanes.maximum(-40.0, x) * (1 / 1024)
    y *= 1.0 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120))))
    for _ in range(10):
        y *= y + 2.0
    return y


@helper
def _fill_matrices(
    system: Floats,
    lengths: Floats,
    changes: Floats,
    tiles: Floats,
    matrices: Floats,
    groups: Groups,
    categories: Categories,
) -> None:
    """Fill `changes [G, E, C, 4]` with expm1(λ τ), and `matrices` with P."""
    for k in range(len(groups)):
        parts, kept = lanes.row(system, (k, k), categories), lanes.row(changes, k, categories)
        exponents = lanes.load(parts, 4 * _EIGENVALUES) * lanes.load(parts, 4 * _RATES)
        for edge in range(len(lengths)):
            lanes.store(kept, edge, expm1(exponents * lengths[edge]))
    sums = lanes.row(tiles, 0, categories)
    for i in range(len(groups)):
        for j in range(len(groups)):
            out, identity = lanes.row(matrices, (i, j), categories), 1.0 if i == j else 0.0
            for k in range(len(groups)):
                vectors = diagonals.load(lanes.row(system, (i, k), categories), _VECTORS)
                inverse = diagonals.load(lanes.row(system, (k, j), categories), _INVERSE)
                kept = lanes.row(changes, k, categories)
                for edge in range(len(lengths)):
                    change = multiply(
                        states.product(vectors, diagonals.as_rows(lanes.load(kept, edge))), inverse
                    )
                    if k > 0:
                        change = states.added(change, diagonals.load(sums, edge))
                    if k < len(groups) - 1:
                        diagonals.store(sums, edge, change)
                        continue
                    for diagonal, entries in enumerate(
                        (change[0] + identity, change[1], change[2], change[3])
                    ):
                        lanes.store(
                            out, 4 * edge + diagonal, lanes.maximum(states.SMALLEST_TRANSITION, entries)
                        )


@helper
def _times_vectors(
    system: Floats, by_matrices: Floats, j: int, tiles: Floats, groups: Groups, categories: Categories
) -> None:
    """Fill `tiles[:G]` with column j of each edge's `by_matrices` times V."""
    for i in range(len(groups)):
        sums = lanes.row(tiles, i, categories)
        for k in range(len(groups)):
            vectors = diagonals.load(lanes.row(system, (k, j), categories), _VECTORS)
            singles, like = lanes.row(by_matrices, (i, k), categories), vectors[0]
            for edge in range(tiles.shape[1]):
                a, b, c, d = diagonals.load(singles, edge)
                doubles = lanes.like(like, a), lanes.like(like, b), lanes.like(like, c), lanes.like(like, d)
                product = multiply(doubles, vectors)
                if k > 0:
                    product = states.added(product, diagonals.load(sums, edge))
                diagonals.store(sums, edge, product)


@helper
def _pull_back(
    system: Floats,
    lengths: Floats,
    changes: Floats,
    tiles: Floats,
    i: int,
    j: int,
    by_lengths: Floats,
    groups: Groups,
    categories: Categories,
) -> None:
    """Add to `by_lengths`, and leave in `system` tile [i, j] of the derivative by Qᵀ in the eigenbasis."""
    parts, so_far = lanes.row(system, (i, j), categories), lanes.row(tiles, len(groups), categories)
    eigenvalues, rates = lanes.load(parts, 4 * _EIGENVALUES), lanes.load(parts, 4 * _RATES)
    of_rows, of_columns = lanes.row(changes, i, categories), lanes.row(changes, j, categories)
    zero = lanes.like(rates, 0.0)
    sums = zero, zero, zero, zero
    for k in range(len(groups)):
        inverse = diagonals.load(lanes.row(system, (i, k), categories), _INVERSE)
        column = lanes.row(tiles, k, categories)
        for edge in range(len(lengths)):
            in_eigenbasis = multiply(inverse, diagonals.load(column, edge))
            if k > 0:
                in_eigenbasis = states.added(in_eigenbasis, diagonals.load(so_far, edge))
            if k < len(groups) - 1:
                diagonals.store(so_far, edge, in_eigenbasis)
                continue
            own, time = lanes.load(of_rows, edge), rates * lengths[edge]
            if i == j:
                by_lengths[edge] += lanes.total(in_eigenbasis[0] * eigenvalues * rates * (1.0 + own))
            others = diagonals.as_rows(lanes.load(of_columns, edge))
            slopes = (
                _divided_difference(parts, 0, time, own, others[0]),
                _divided_difference(parts, 1, time, own, others[1]),
                _divided_difference(parts, 2, time, own, others[2]),
                _divided_difference(parts, 3, time, own, others[3]),
            )
            sums = states.added(sums, states.product(in_eigenbasis, slopes))
    diagonals.store(parts, _BY_MATRIX, sums)


@helper
def _divided_difference(parts: Row, diagonal: int, time: Lanes, own: Lanes, other: Lanes) -> Lanes:
    limit = lanes.load(parts, 4 * _COINCIDENT + diagonal) * time * (1.0 + 0.5 * (own + other))
    return limit + lanes.load(parts, 4 * _INVERSE_GAPS + diagonal) * (own - other)


@helper
def _collect(system: Floats, counts: Floats, i: int, j: int, by_process: ProcessGradient, row: int) -> None:
    tile, eigenvalues = system[i, j, _BY_MATRIX], system[i, j, _EIGENVALUES, 0, 0]
    for state in range(4):
        for category in range(tile.shape[1]):
            for other in range(4):
                by_process.in_eigenbasis[row, 4 * i + state, 4 * j + other] += tile[
                    state ^ other, category, state
                ]
            if i == j:
                by_process.log_rates[row, category] += tile[0, category, state] * eigenvalues[state]
        for category in range(counts.shape[1] if i == j else 0):
            by_process.site_counts[row, category, 4 * i + state] += counts[i, category, state]
