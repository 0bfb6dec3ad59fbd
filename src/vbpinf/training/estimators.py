"""Gradient estimators, as the weight that each of K particles' terms gets."""

from collections.abc import Callable

import numpy as np

from vbpinf.numerics.arrays import Floats


def log_mean_exp(values: Floats) -> Floats:
    """Along the last axis. Of log weights, this is the multi-sample bound (Zhang 2020, equation 1)."""
    return np.logaddexp.reduce(values, axis=-1) - np.log(values.shape[-1])


def normalised(log_weights: Floats) -> Floats:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def vimco(log_weights: Floats) -> Floats:
    """Each tree's factor on the gradient of its log Q, for the multi-sample bound (Mnih and Rezende 2016).

    The baseline is the bound with the tree's log weight replaced by the mean of the others'.
    """
    particles = len(log_weights)
    replaced = log_weights[None].repeat(particles, 0)
    replaced.flat[:: particles + 1] = (log_weights.sum() - log_weights) / (particles - 1)
    return log_mean_exp(log_weights) - log_mean_exp(replaced) - normalised(log_weights)


def wake_sleep(log_weights: Floats) -> Floats:
    """The same factor for reweighted wake-sleep (Bornschein and Bengio 2015).

    The 1/K is a control variate: the gradient of log Q has mean zero under Q.
    """
    return normalised(log_weights) - 1 / len(log_weights)


ESTIMATORS: dict[str, Callable[[Floats], Floats]] = {"vimco": vimco, "rws": wake_sleep}
