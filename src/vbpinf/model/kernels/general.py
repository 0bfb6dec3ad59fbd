"""The likelihood and its gradient under any reversible four-state model with rate categories.

With Q = V Λ V⁻¹ and an edge's time τ = rate × length, P = I + V expm1(Λ τ) V⁻¹. In the eigenbasis a change
of Q moves P entry by entry:

    dP_ij = dQ_ij (exp(λ_i τ) - exp(λ_j τ)) / (λ_i - λ_j),    or dQ_ij τ exp(λ_i τ) where λ_i = λ_j.

These small matrices are float64, because the terms of a rare change nearly cancel.
"""

import numpy as np

from vbpinf.model.kernels import diagonals, states
from vbpinf.model.kernels.diagonals import multiply
from vbpinf.model.kernels.passes import prune_block
from vbpinf.model.kernels.workspace import Block, Categories, Scratch
from vbpinf.model.process import ProcessGradient, SiteProcess
from vbpinf.numerics import denormals, lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import Lanes, Row

# The parts of `system [parts, 4, C, 4]`: one tree's matrices by diagonals. A vector is a main diagonal.
_EIGENVALUES, _RATES, _VECTORS, _INVERSE, _INVERSE_GAPS, _COINCIDENT, _BY_LOG_RATES, _BY_RATE_MATRIX = range(
    8
)
_SMALLEST_GAP = 1e-6


@kernel
def prune(
    start: int,
    stop: int,
    block: Block,
    scratch: Scratch,
    children: Ints,
    lengths: Floats,
    values: Floats,
    by_lengths: Floats,
    process: SiteProcess,
    by_process: ProcessGradient,
    categories: Categories,
) -> None:
    """Add to `values [K]` and, unless they have no rows, to the gradients, for trees `start` to `stop`."""
    system = np.empty((_BY_RATE_MATRIX + 1, 4, len(categories), 4), np.float64)
    changes = np.empty((lengths.shape[1], len(categories), 4), np.float64)
    gradient = len(by_lengths) > 0
    mode = denormals.flush()
    for tree in range(start, stop):
        frequencies, invariant = process.frequencies[tree], process.invariant[tree]
        _lay_out(process, tree, system)
        _fill_matrices(system, lengths[tree], changes, scratch.matrices, categories)
        values[tree] += prune_block(
            children[tree], frequencies, invariant, block, scratch, categories, gradient
        )
        if gradient:
            _pull_back(system, lengths[tree], changes, scratch.by_matrices, by_lengths[tree], categories)
            _collect(system, scratch.counts, by_process, tree)
    denormals.restore(mode)


@helper
def _lay_out(process: SiteProcess, tree: int, system: Floats) -> None:
    for diagonal in range(4):
        for category in range(system.shape[2]):
            for i in range(4):
                cell, j = system[:, diagonal, category, i], i ^ diagonal
                gap = process.eigenvalues[tree, i] - process.eigenvalues[tree, j]
                cell[_EIGENVALUES], cell[_RATES] = process.eigenvalues[tree, i], process.rates[tree, category]
                cell[_VECTORS], cell[_INVERSE] = process.vectors[tree, i, j], process.inverse[tree, i, j]
                cell[_COINCIDENT] = 1.0 if abs(gap) < _SMALLEST_GAP else 0.0
                cell[_INVERSE_GAPS] = 0.0 if abs(gap) < _SMALLEST_GAP else 1.0 / gap


@helper
def _expm1(x: Lanes) -> Lanes:
    """To ten digits, for x ≤ 0: a series at x / 1024, and then expm1(2y) = expm1(y) (expm1(y) + 2)."""
    y = lanes.maximum(-40.0, x) * (1 / 1024)
    y *= 1.0 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120))))
    for _ in range(10):
        y *= y + 2.0
    return y


@helper
def _fill_matrices(
    system: Floats, lengths: Floats, changes: Floats, matrices: Floats, categories: Categories
) -> None:
    """Fill `changes [E, C, 4]` with expm1(λ τ), and `matrices [E, 4, C, 4]` with P."""
    parts, kept = lanes.row(system, 0, categories), lanes.row(changes, 0, categories)
    vectors, inverse = diagonals.load(parts, _VECTORS), diagonals.load(parts, _INVERSE)
    exponents = lanes.load(parts, 4 * _EIGENVALUES) * lanes.load(parts, 4 * _RATES)
    for edge in range(len(lengths)):
        lanes.store(kept, edge, _expm1(exponents * lengths[edge]))
    for edge in range(len(lengths)):
        left = states.product(vectors, diagonals.as_rows(lanes.load(kept, edge)))
        change, out = multiply(left, inverse), lanes.row(matrices, edge, categories)
        for diagonal, entries in enumerate((change[0] + 1.0, change[1], change[2], change[3])):
            lanes.store(out, diagonal, lanes.maximum(states.SMALLEST_TRANSITION, entries))


@helper
def _pull_back(
    system: Floats,
    lengths: Floats,
    changes: Floats,
    by_matrices: Floats,
    by_lengths: Floats,
    categories: Categories,
) -> None:
    """Add to `by_lengths`, and leave in `system` the derivatives by Qᵀ and, mode by mode, by log rates."""
    parts, kept = lanes.row(system, 0, categories), lanes.row(changes, 0, categories)
    vectors, inverse = diagonals.load(parts, _VECTORS), diagonals.load(parts, _INVERSE)
    eigenvalues, rates = lanes.load(parts, 4 * _EIGENVALUES), lanes.load(parts, 4 * _RATES)
    zero = lanes.like(rates, 0.0)
    sums = zero, zero, zero, zero
    for edge in range(len(lengths)):
        a, b, c, d = diagonals.load(lanes.row(by_matrices, 0, categories), edge)
        by_matrix = lanes.like(zero, a), lanes.like(zero, b), lanes.like(zero, c), lanes.like(zero, d)
        in_eigenbasis = multiply(inverse, multiply(by_matrix, vectors))
        own, time = lanes.load(kept, edge), rates * lengths[edge]
        by_lengths[edge] += lanes.total(in_eigenbasis[0] * eigenvalues * rates * (1.0 + own))
        others = diagonals.as_rows(own)
        slopes = (
            time * (1.0 + own),
            _divided_difference(parts, 1, time, own, others[1]),
            _divided_difference(parts, 2, time, own, others[2]),
            _divided_difference(parts, 3, time, own, others[3]),
        )
        sums = states.added(sums, states.product(in_eigenbasis, slopes))
    lanes.store(parts, 4 * _BY_LOG_RATES, sums[0] * eigenvalues)
    by_rate_matrix = multiply(vectors, multiply(sums, inverse))
    diagonals.store(parts, _BY_RATE_MATRIX, by_rate_matrix)


@helper
def _divided_difference(parts: Row, diagonal: int, time: Lanes, own: Lanes, other: Lanes) -> Lanes:
    limit = lanes.load(parts, 4 * _COINCIDENT + diagonal) * time * (1.0 + 0.5 * (own + other))
    return limit + lanes.load(parts, 4 * _INVERSE_GAPS + diagonal) * (own - other)


@helper
def _collect(system: Floats, counts: Floats, by_process: ProcessGradient, tree: int) -> None:
    for i in range(4):
        for category in range(len(counts)):
            by_process.site_counts[tree, category, i] += counts[category, i]
        for category in range(system.shape[2]):
            by_process.log_rates[tree, category] += system[_BY_LOG_RATES, 0, category, i]
            for j in range(4):
                by_process.rate_matrix[tree, j, i] += system[_BY_RATE_MATRIX, i ^ j, category, i]
