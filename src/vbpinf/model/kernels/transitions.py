"""An edge's transition matrix from the eigen system, one at a time."""

import math

from vbpinf.model.kernels.states import SMALLEST_TRANSITION
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper


@helper
def fill_transition(
    eigenvalues: Floats, vectors: Floats, inverse: Floats, time: float, changes: Floats, matrix: Floats
) -> None:
    """Fill `changes [3]` with expm1(time × the non-zero eigenvalues) and `matrix [4, 4]` with P."""
    for mode in range(3):
        changes[mode] = math.expm1(eigenvalues[mode] * time)
    for i in range(4):
        a, b, c = vectors[i, 0] * changes[0], vectors[i, 1] * changes[1], vectors[i, 2] * changes[2]
        for j in range(4):
            entry = a * inverse[0, j] + b * inverse[1, j] + c * inverse[2, j] + (1.0 if i == j else 0.0)
            matrix[i, j] = SMALLEST_TRANSITION if entry < SMALLEST_TRANSITION else entry
