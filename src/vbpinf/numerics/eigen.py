"""Eigen systems of small symmetric matrices inside a kernel, by Jacobi's rotations.

Numba's own `eigh` allocates, which a helper may not, and raises on the NaN of a wild draw.
"""

import math

from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper

# Convergence is quadratic, so this is only a guard.
_MOST_SWEEPS = 50
_NEGLIGIBLE = 2.0**-56


@helper
def symmetric_eigen(matrix: Floats, values: Floats, vectors: Floats) -> None:
    """Fill `values`, the largest last, and the columns of `vectors`. `matrix` is destroyed."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            vectors[i, j] = i == j
    for _ in range(_MOST_SWEEPS):
        rotations = 0
        for p in range(size):
            for q in range(p + 1, size):
                if abs(matrix[p, q]) > _NEGLIGIBLE * (abs(matrix[p, p]) + abs(matrix[q, q])):
                    _rotate(matrix, vectors, p, q)
                    rotations += 1
        if not rotations:
            break
    largest = 0
    for i in range(size):
        values[i] = matrix[i, i]
        largest = i if values[i] > values[largest] else largest
    values[largest], values[-1] = values[-1], values[largest]
    for i in range(size):
        vectors[i, largest], vectors[i, -1] = vectors[i, -1], vectors[i, largest]


@helper
def _rotate(matrix: Floats, vectors: Floats, p: int, q: int) -> None:
    """By the smaller of the angles that make `matrix[p, q]` zero."""
    off, half_gap = matrix[p, q], 0.5 * (matrix[q, q] - matrix[p, p])
    tangent = off / (half_gap + math.copysign(math.sqrt(half_gap * half_gap + off * off), half_gap))
    cosine = 1.0 / math.sqrt(1.0 + tangent * tangent)
    sine, at_p, at_q = tangent * cosine, matrix[p, p] - tangent * off, matrix[q, q] + tangent * off
    for i in range(len(matrix)):
        one, other = vectors[i, p], vectors[i, q]
        vectors[i, p], vectors[i, q] = cosine * one - sine * other, sine * one + cosine * other
        one, other = matrix[i, p], matrix[i, q]
        matrix[i, p] = matrix[p, i] = cosine * one - sine * other
        matrix[i, q] = matrix[q, i] = sine * one + cosine * other
    matrix[p, p], matrix[q, q], matrix[p, q], matrix[q, p] = at_p, at_q, 0.0, 0.0
