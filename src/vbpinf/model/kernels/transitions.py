"""An edge's transition matrix from the eigen system, and the chain rule back through it. All in float64."""

import math

from vbpinf.model.kernels.states import SMALLEST_TRANSITION
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper

# Closer than this, two exponents' divided difference is taken from its limit.
_COINCIDENT = 1e-5


@helper
def fill_transition(
    eigenvalues: Floats, vectors: Floats, inverse: Floats, time: float, changes: Floats, matrix: Floats
) -> tuple[float, float]:
    """Fill `changes [4]` with expm1(eigenvalues × time) and `matrix [4, 4]` with P.

    Return P's smallest entry, and its smallest on the diagonal.
    """
    for mode in range(3):
        changes[mode] = math.expm1(eigenvalues[mode] * time)
    changes[3] = 0.0
    smallest = smallest_diagonal = 1.0
    for i in range(4):
        a, b, c = vectors[i, 0] * changes[0], vectors[i, 1] * changes[1], vectors[i, 2] * changes[2]
        for j in range(4):
            entry = a * inverse[0, j] + b * inverse[1, j] + c * inverse[2, j] + (1.0 if i == j else 0.0)
            entry = SMALLEST_TRANSITION if entry < SMALLEST_TRANSITION else entry
            matrix[i, j] = entry
            smallest = entry if entry < smallest else smallest
            smallest_diagonal = entry if i == j and entry < smallest_diagonal else smallest_diagonal
    return smallest, smallest_diagonal


@helper
def sandwich(left: Floats, middle: Floats, right: Floats, out: Floats) -> None:
    """out = leftᵀ middle rightᵀ, all `[4, 4]`. It undoes X -> left X right on a gradient."""
    for i in range(4):
        a = b = c = d = 0.0
        for k in range(4):
            weight = left[k, i]
            a, b = a + weight * middle[k, 0], b + weight * middle[k, 1]
            c, d = c + weight * middle[k, 2], d + weight * middle[k, 3]
        for j in range(4):
            out[i, j] = a * right[j, 0] + b * right[j, 1] + c * right[j, 2] + d * right[j, 3]


@helper
def pull_back(
    eigenvalues: Floats, changes: Floats, time: float, by_matrix: Floats, by_rates: Floats
) -> float:
    """From the derivative by P, return that by `time` and add that by Q to `by_rates`.

    Both matrices are in the eigenbasis, where dP_ij = dQ_ij (e^(λ_i t) - e^(λ_j t)) / (λ_i - λ_j). The last
    column belongs to the constant eigenvector, which no change of a rate matrix moves.
    """
    by_time = 0.0
    for j in range(3):
        by_time += by_matrix[j, j] * eigenvalues[j] * (1.0 + changes[j])
        for i in range(4):
            gap = eigenvalues[i] - eigenvalues[j]
            if abs(gap * time) < _COINCIDENT:
                by_rates[i, j] += by_matrix[i, j] * time * (1.0 + 0.5 * (changes[i] + changes[j]))
            else:
                by_rates[i, j] += by_matrix[i, j] * (changes[i] - changes[j]) / gap
    return by_time
