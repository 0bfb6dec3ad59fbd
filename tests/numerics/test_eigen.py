import numba
import numpy as np
import pytest

from vbpinf.numerics.eigen import symmetric_eigen


@numba.njit
def decompose(matrix):
    values, vectors = np.empty(len(matrix)), np.empty(matrix.shape)
    symmetric_eigen(matrix.copy(), values, vectors)
    return values, vectors


def matrices(size, generator):
    """Plain ones, ones with entries of very different sizes, and ones with repeated or zero eigenvalues."""
    for _ in range(10):
        plain, scales = generator.normal(size=(size, size)), np.exp(generator.uniform(-10, 10, size))
        basis = np.linalg.qr(plain)[0]
        yield from (
            plain,
            plain * np.outer(scales, scales),
            basis * generator.integers(-2, 1, size) @ basis.T,
        )
    yield from (np.zeros((size, size)), np.ones((size, size)) - size * np.eye(size))


@pytest.mark.parametrize("size", [1, 4, 8, 20, 32])
def test_eigen_systems_match_lapack(size):
    for matrix in matrices(size, np.random.default_rng(size)):
        matrix = matrix + matrix.T
        (values, vectors), tolerance = decompose(matrix), 1e-13 * size * np.abs(matrix).max()
        assert values[-1] == values.max()
        np.testing.assert_allclose(np.sort(values), np.linalg.eigvalsh(matrix), rtol=0, atol=tolerance)
        np.testing.assert_allclose(vectors * values @ vectors.T, matrix, rtol=0, atol=tolerance)
        np.testing.assert_allclose(vectors.T @ vectors, np.eye(size), rtol=0, atol=1e-13)
