"""Gradient estimators, as the weight that each of K particles' terms gets."""

from collections.abc import Callable
from typing import Any

import numpy as np

from vbpinf.errors import VbpinfError
from vbpinf.numerics.arrays import Floats


class Estimator:
    """An objective of one's own, as its gradient's weights on K particles, built as `Estimator(**options)`.

    >>> import numpy as np
    >>> class BestOnly(vbpinf.Estimator):
    ...     def __call__(self, log_weights):
    ...         return (log_weights == log_weights.max()) - 1 / len(log_weights)
    >>> BestOnly()(np.array([-3.0, -1.0])).tolist()
    [-0.5, 0.5]
    """

    def __call__(self, log_weights: Floats) -> Floats:
        """From K annealed log weights, each tree's factor on the gradient of its log Q, to be ascended."""
        raise NotImplementedError

    def length_weights(self, log_weights: Floats, by_path: bool) -> Floats | None:
        """Each particle's factor on the gradient of its log weight by the continuous part of Q.

        If `by_path`, that gradient goes through the draw alone. None leaves the factors to the schedule.
        """
        return None


class Renyi(Estimator):
    """The bound log mean(w^(1 - alpha)) / (1 - alpha) (Li and Turner 2016).

    Alpha 0 gives the multi-sample bound, and toward 1 it becomes the ELBO. Topologies get VIMCO's gradient.
    The path derivative is doubly reparameterised (Tucker et al. 2019; Daudel et al. 2023), so it has no bias.
    """

    def __init__(self, alpha: float) -> None:
        if not (isinstance(alpha, int | float) and 0 <= alpha < 1):
            raise VbpinfError(f"estimator.options.alpha must be at least 0 and below 1, not {alpha}.")
        self.alpha, self.power = alpha, 1 - alpha

    def __call__(self, log_weights: Floats) -> Floats:
        flattened = self.power * log_weights
        return (vimco(flattened) + self.alpha * normalised(flattened)) / self.power

    def length_weights(self, log_weights: Floats, by_path: bool) -> Floats:
        shares = normalised(self.power * log_weights)
        return shares * (self.alpha + self.power * shares) if by_path else shares


def length_weights(
    estimator: Callable[[Floats], Floats], log_weights: Floats, by_path: bool, elbo_share: float
) -> Floats:
    """The estimator's own, or else a mix of the multi-sample bound's and the ELBO's."""
    own = estimator.length_weights(log_weights, by_path) if isinstance(estimator, Estimator) else None
    if own is None:
        return (1 - elbo_share) * normalised(log_weights) + elbo_share / len(log_weights)
    return _one_each(own, log_weights, estimator, "length_weights")


def topology_weights(estimator: Callable[[Floats], Floats], log_weights: Floats) -> Floats:
    return _one_each(estimator(log_weights), log_weights, estimator, "__call__")


def _one_each(given: Any, log_weights: Floats, estimator: object, method: str) -> Floats:
    """The kernels would read past the end of a shorter array."""
    factors = np.asarray(given.numpy(force=True) if hasattr(given, "numpy") else given, np.float64)
    if factors.shape != log_weights.shape:
        raise VbpinfError(f"{type(estimator).__name__}.{method} must give a number for each particle.")
    return factors


def log_mean_exp(values: Floats) -> Floats:
    """Along the last axis. Of log weights, this is the multi-sample bound (Zhang 2020, equation 1)."""
    return np.logaddexp.reduce(values, axis=-1) - np.log(values.shape[-1])


def where_possible(log_weights: Floats) -> Floats:
    """The log weights under Q confined to the trees that satisfy the constraints, whose bounds are finite."""
    possible = log_weights != -np.inf
    return log_weights[possible] + np.log(possible.mean()) if possible.any() else log_weights


def curve_bounds(log_weights: Floats) -> dict[str, float]:
    """The ELBO and the 10-sample bound of some draws; NaN where they are too few."""
    log_weights = where_possible(log_weights)
    groups = log_weights[: len(log_weights) // 10 * 10].reshape(-1, 10)
    return {
        "elbo": float(log_weights.mean()) if len(log_weights) else np.nan,
        "bound_10": float(log_mean_exp(groups).mean()) if len(groups) else np.nan,
    }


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
