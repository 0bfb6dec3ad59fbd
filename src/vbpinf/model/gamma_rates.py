"""The mean rates of equally likely gamma categories (Yang 1994), as a spline in the log of the shape.

Neither SciPy nor PyTorch differentiates a gamma quantile by its shape. A table gives value and slope at
once, on any device.
"""

from functools import cache

import numpy as np
from scipy import special

from vbpinf.numerics.arrays import Floats

# Below this range all categories but one have rate zero; above it, all are within 0.3% of one.
LOWEST_LOG_SHAPE, HIGHEST_LOG_SHAPE = -6.0, 14.0
KNOT_SPACING = 1 / 128
_SLOWEST_RATE = 1e-20


def category_means(shapes: Floats, categories: int) -> Floats:
    """`[shapes, categories]`. The mean of Gamma(a, a) up to x is the Gamma(a + 1, a) probability of x."""
    bounds = special.gammaincinv(shapes[:, None], np.linspace(0.0, 1.0, categories + 1))
    return categories * np.diff(special.gammainc(shapes[:, None] + 1.0, bounds))


@cache
def spline_table(categories: int) -> Floats:
    """`[4, knots, categories]`: the log rates as cubics in the distance past a knot, highest power first."""
    from scipy.interpolate import CubicSpline  # Slow to import, and the default model has no use for it.

    knots = np.arange(LOWEST_LOG_SHAPE, HIGHEST_LOG_SHAPE + 2 * KNOT_SPACING, KNOT_SPACING)
    return CubicSpline(knots, np.log(category_means(np.exp(knots), categories) + _SLOWEST_RATE)).c


def log_category_rates(log_shapes: Floats, categories: int) -> tuple[Floats, Floats]:
    """The log rates `[K, categories]`, and their derivatives by the log shapes `[K]`."""
    clamped = np.minimum(np.maximum(log_shapes, LOWEST_LOG_SHAPE), HIGHEST_LOG_SHAPE)
    distance = clamped - LOWEST_LOG_SHAPE
    knot = (np.fmax(distance, 0.0) / KNOT_SPACING).astype(np.intp)  # fmax sends NaN to the first knot.
    past = (distance - knot * KNOT_SPACING)[:, None]
    cubic, square, linear, constant = spline_table(categories)[:, knot]
    slope = (3.0 * cubic * past + 2.0 * square) * past + linear
    return ((cubic * past + square) * past + linear) * past + constant, slope * (clamped == log_shapes)[
        :, None
    ]
