"""The mean rates of equally likely gamma categories (Yang 1994), as a spline in the log of the shape.

Neither SciPy nor PyTorch differentiates a gamma quantile by its shape. A table gives value and slope at
once, on any device. Lognormal categories have one too, whose shape is the variance of the log rates.
"""

import math
from functools import cache

import numpy as np
from scipy import special

from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper

# Below this range all categories but one have rate zero; above it, all are within 0.3% of one.
LOWEST_LOG_SHAPE, HIGHEST_LOG_SHAPE = -6.0, 14.0
KNOT_SPACING = 1 / 128
# A category in which nothing can change has likelihoods of zero, and their logs have no gradient.
SLOWEST_RATE = 1e-20


def category_means(shapes: Floats, categories: int) -> Floats:
    """`[shapes, categories]`. The mean of Gamma(a, a) up to x is the Gamma(a + 1, a) probability of x."""
    bounds = special.gammaincinv(shapes[:, None], np.linspace(0.0, 1.0, categories + 1))
    return categories * np.diff(special.gammainc(shapes[:, None] + 1.0, bounds))


def lognormal_medians(variances: Floats, categories: int) -> Floats:
    """`[variances, categories]`, scaled to a mean of 1, as MrBayes 3.2.7 has them."""
    medians = special.ndtri((np.arange(categories) + 0.5) / categories)
    return categories * special.softmax(np.sqrt(variances)[:, None] * medians, axis=1)


@cache
def spline_table(categories: int, lognormal: bool = False) -> Floats:
    """`[4, knots, categories]`: the log rates as cubics in the distance past a knot, highest power first."""
    knots = np.arange(LOWEST_LOG_SHAPE, HIGHEST_LOG_SHAPE + 2 * KNOT_SPACING, KNOT_SPACING)
    if categories == 1:
        return np.zeros((4, len(knots) - 1, 1))
    from scipy.interpolate import CubicSpline  # Slow to import, and the default model has no use for it.

    rates = (lognormal_medians if lognormal else category_means)(np.exp(knots), categories)
    return CubicSpline(knots, np.log(rates + SLOWEST_RATE)).c


@helper
def log_category_rate(table: Floats, log_shape: float, category: int) -> tuple[float, float]:
    """From a `spline_table`, with its derivative by the log shape."""
    inside = LOWEST_LOG_SHAPE <= log_shape <= HIGHEST_LOG_SHAPE
    if math.isnan(log_shape):
        return log_shape, log_shape
    distance = min(max(log_shape, LOWEST_LOG_SHAPE), HIGHEST_LOG_SHAPE) - LOWEST_LOG_SHAPE
    knot = int(distance / KNOT_SPACING)
    past, (cubic, square, linear, constant) = distance - knot * KNOT_SPACING, table[:, knot, category]
    slope = (3.0 * cubic * past + 2.0 * square) * past + linear
    return ((cubic * past + square) * past + linear) * past + constant, slope * inside
