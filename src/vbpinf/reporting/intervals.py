"""Credible intervals from a sample."""

import math

import numpy as np

from vbpinf.numerics.arrays import Floats


def highest_density_interval(values: Floats) -> tuple[float, float]:
    """The shortest interval that holds 95% of the values, as Tracer and MrBayes define it."""
    ordered = np.sort(values)
    span = math.ceil(0.95 * len(ordered)) - 1
    first = int((ordered[span:] - ordered[: len(ordered) - span]).argmin())
    return float(ordered[first]), float(ordered[first + span])
