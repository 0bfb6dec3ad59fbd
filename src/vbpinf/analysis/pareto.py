"""Pareto k, which describes the tail of importance weights (Vehtari et al. 2024)."""

import math

import numpy as np

from vbpinf.numerics.arrays import Floats

_SHORTEST_TAIL = 5


def pareto_k(log_weights: Floats) -> float:
    """Above 0.5 the weights have no finite variance. Infinite where too few stand out from zero to tell."""
    tail = math.ceil(min(len(log_weights) / 5, 3 * math.sqrt(len(log_weights))))
    weights = np.exp(np.sort(log_weights)[-tail - 1 :] - log_weights.max())
    excess = weights[1:] - weights[0]
    if len(excess) < _SHORTEST_TAIL or not excess[len(excess) // 4] > 1e-200:
        return math.inf
    return _shape(excess)


def _shape(excess: Floats) -> float:
    """Of a generalised Pareto distribution, from ascending values (Zhang and Stephens 2009)."""
    size = len(excess)
    points = 30 + math.isqrt(size)
    spread = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    thetas = 1 / excess[-1] + spread / (3 * excess[size // 4])
    shapes = np.log1p(-thetas[:, None] * excess).mean(1)
    profile = size * (np.log(-thetas / shapes) - shapes - 1)
    theta = np.average(thetas, weights=np.exp(profile - profile.max()))
    # A prior worth ten draws pulls the shape toward 0.5, which steadies short tails.
    return (size * float(np.log1p(-theta * excess).mean()) + 5) / (size + 10)
