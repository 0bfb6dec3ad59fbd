"""Pareto smoothing of importance weights, and its k diagnostic (Vehtari et al. 2024)."""

import math

import numpy as np

from vbpinf.numerics.arrays import Floats

_SHORTEST_TAIL = 5


def tail_length(draws: int) -> int:
    return math.ceil(min(draws / 5, 3 * math.sqrt(draws)))


def smooth_tail(log_weights: Floats) -> tuple[Floats, float]:
    """Smooth ascending log weights, of which the first is the cut-off below the tail. Also returns k.

    The tail becomes the quantiles of a generalised Pareto distribution, capped at the largest raw weight.
    k is infinite where too few weights stand out from zero to fit one.
    """
    weights = np.exp(log_weights - log_weights[-1])
    excess = weights[1:] - weights[0]
    if len(excess) < _SHORTEST_TAIL or not excess[len(excess) // 4] > 1e-200:
        return log_weights, math.inf
    shape, scale = fit_generalised_pareto(excess)
    survival = 1 - (np.arange(len(excess)) + 0.5) / len(excess)
    with np.errstate(over="ignore"):
        quantiles = scale * np.expm1(-shape * np.log(survival)) / shape
    smoothed = np.log(np.minimum(weights[0] + quantiles, 1)) + log_weights[-1]
    return np.concatenate([log_weights[:1], smoothed]), shape


def fit_generalised_pareto(excess: Floats) -> tuple[float, float]:
    """Shape and scale from ascending values, by the empirical Bayes estimate of Zhang and Stephens (2009)."""
    size = len(excess)
    points = 30 + math.isqrt(size)
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    thetas = 1 / excess[-1] + spread / (3 * excess[size // 4])
    shapes = np.log1p(-thetas[:, None] * excess).mean(1)
    profile = size * (np.log(-thetas / shapes) - shapes - 1)
    theta = np.average(thetas, weights=np.exp(profile - profile.max()))
    shape = float(np.log1p(-theta * excess).mean())
    # A prior worth ten draws pulls the shape toward 0.5, which steadies short tails.
    return (size * shape + 5) / (size + 10), float(-shape / theta)
