"""A 4 × 4 tile for each rate category, as four values in lanes: diagonal k holds the entries [i, i XOR k].

Products then need no sum across lanes:  A x = Σ_k A_k swap_k(x),  and  (Aᵀ)_k = swap_k(A_k).
"""

from typing import TypeAlias

from vbpinf.numerics import lanes
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import Lanes, Row

Diagonals: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]


@helper
def load(row: Row, index: int) -> Diagonals:
    """From a row laid out as `[matrices, 4, C, 4]`."""
    at = 4 * index
    return lanes.load(row, at), lanes.load(row, at + 1), lanes.load(row, at + 2), lanes.load(row, at + 3)


@helper
def store(row: Row, index: int, matrix: Diagonals) -> None:
    lanes.store(row, 4 * index, matrix[0])
    lanes.store(row, 4 * index + 1, matrix[1])
    lanes.store(row, 4 * index + 2, matrix[2])
    lanes.store(row, 4 * index + 3, matrix[3])


@helper
def transpose(a: Diagonals) -> Diagonals:
    return a[0], lanes.swap_1(a[1]), lanes.swap_2(a[2]), lanes.swap_3(a[3])


@helper
def as_rows(x: Lanes) -> Diagonals:
    """The matrix whose every row is x."""
    return transpose((x, x, x, x))


@helper
def row_sums(a: Diagonals, b: Diagonals) -> Lanes:
    """Of the entrywise product. The main diagonal's term, usually the largest, is rounded only once."""
    return a[0] * b[0] + (a[1] * b[1] + (a[2] * b[2] + a[3] * b[3]))


@helper
def multiply(a: Diagonals, b: Diagonals) -> Diagonals:
    """(A B)_k = Σ_s A_s swap_s(B_(s XOR k))"""
    return (
        row_sums(a, transpose((b[0], b[1], b[2], b[3]))),
        row_sums(a, transpose((b[1], b[0], b[3], b[2]))),
        row_sums(a, transpose((b[2], b[3], b[0], b[1]))),
        row_sums(a, transpose((b[3], b[2], b[1], b[0]))),
    )
