import numba
import numpy as np
import pytest

from vbpinf.numerics import lanes


@numba.njit
def elementwise(x, y, out):
    for start in range(0, len(x), lanes.WIDTH):
        a, b = lanes.load(x, start), lanes.load(y, (start,))
        mixed = 2 * a - b / 3.0
        mixed += -a * b
        lanes.store(out, (0, start), mixed)
        lanes.store(out, (1, start), lanes.maximum(a, b) + lanes.minimum(b, 0.5))
        lanes.store(out, (2, start), lanes.sqrt(a) * lanes.splat(3))
        lanes.store(out, (3, start), lanes.log(a))
        lanes.store(out, (4, start), lanes.exp(b))
        lanes.store(out, (5, start), lanes.power_of_two(lanes.exponent(a)))


@numba.njit
def across(x):
    first, second = lanes.load(x, 0), lanes.load(x, 1)
    return lanes.total(first), lanes.largest(second), lanes.dot(first, second)


def test_elementwise_operations_match_numpy():
    generator = np.random.default_rng(0)
    x = np.exp(generator.uniform(-80, 80, 4000)).astype(np.float32)
    y = generator.uniform(-80, 80, 4000).astype(np.float32)
    out = lanes.aligned_zeros((6, 4000))
    elementwise(x, y, out)
    a, b = x.astype(float), y.astype(float)
    np.testing.assert_allclose(out[0], 2 * a - b / 3 - a * b, rtol=1e-4)
    np.testing.assert_array_equal(out[1], np.maximum(x, y) + np.minimum(y, np.float32(0.5)))
    np.testing.assert_allclose(out[2:5], [3 * np.sqrt(a), np.log(a), np.exp(b)], rtol=3e-7)
    np.testing.assert_array_equal(out[5], 2 ** np.floor(np.log2(a)))


def test_reductions_match_numpy():
    x = np.random.default_rng(1).normal(size=(2, lanes.WIDTH)).astype(np.float32)
    total, largest, dot = across(x)
    assert total == pytest.approx(x[0].sum(), rel=1e-5)
    assert largest == x[1].max()
    assert dot == pytest.approx(x[0].astype(float) @ x[1].astype(float), rel=1e-14)


def test_only_contiguous_float32_can_be_loaded():
    with pytest.raises(numba.TypingError):
        across(np.zeros((2, lanes.WIDTH)))


def test_aligned_arrays_start_on_a_cache_line():
    assert all(lanes.aligned_zeros((size, 3)).ctypes.data % 64 == 0 for size in range(1, 20))


@numba.njit
def in_groups(x, groups, out):
    source, target = lanes.row(x, 1, groups), lanes.row(out, 0, groups)
    value = lanes.load(source, 1)
    lanes.store(target, 0, lanes.swap_1(value))
    lanes.store(target, 1, lanes.swap_2(value) * lanes.like(value, 2))
    lanes.store(target, 2, lanes.swap_3(value))
    return lanes.total(value), lanes.smallest(value)


@pytest.mark.parametrize("groups", [1, 3, 4])
def test_rows_hold_any_number_of_groups(groups):
    x = np.random.default_rng(2).permutation(12 * groups).reshape(3, -1).astype(np.float32)
    out, lane = np.zeros_like(x), np.arange(4 * groups)
    assert in_groups(x, (0,) * groups, out) == (x[2].sum(), x[2].min())
    np.testing.assert_array_equal(out, [x[2, lane ^ 1], 2 * x[2, lane ^ 2], x[2, lane ^ 3]])


def test_rows_of_float64_keep_their_precision_until_stored():
    x, out = 1 + 1e-12 * np.arange(24.0).reshape(3, 8), np.zeros((3, 8), np.float32)
    total, smallest = in_groups(x, (0, 0), out)
    assert total == pytest.approx(x[2].sum(), rel=1e-15) and smallest == x[2, 0]
    np.testing.assert_array_equal(out[:, 0], [1, 2, 1])
