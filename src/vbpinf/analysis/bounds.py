"""The paper's three figures from one pool of log weights: two bounds and the marginal likelihood."""

import math

import numpy as np

from vbpinf.numerics.arrays import Floats
from vbpinf.training.estimators import log_mean_exp

# Each sd is that of one estimate from this many draws, or for the 10-sample bound this many groups of ten.
_ESTIMATE = 1000


class Bounds:
    """Takes log weights in pieces of any size, and keeps only running sums."""

    def __init__(self) -> None:
        self._pools = {"elbo": _Groups(1), "bound_10": _Groups(10), "thousands": _Groups(_ESTIMATE)}
        self._log_sum = self._log_square_sum = -math.inf

    def add(self, log_weights: Floats) -> None:
        for pool in self._pools.values():
            pool.add(log_weights)
        self._log_sum = np.logaddexp(self._log_sum, np.logaddexp.reduce(log_weights))
        self._log_square_sum = np.logaddexp(self._log_square_sum, np.logaddexp.reduce(2 * log_weights))

    def summary(self) -> dict[str, dict[str, float]]:
        """The marginal likelihood's mean pools every draw, so it lacks the bias of a 1,000-draw estimate."""
        draws, thousands = self._pools["elbo"].count, self._pools["thousands"]
        if thousands.count >= 10:
            spread = thousands.sd
        else:  # Too few estimates to take their spread: use the delta method.
            spread = math.sqrt(
                max(draws * math.exp(self._log_square_sum - 2 * self._log_sum) - 1, 0) / _ESTIMATE
            )
        bounds = {name: self._pools[name] for name in ("elbo", "bound_10")}
        return {
            name: {"mean": pool.mean, "sd": pool.sd / math.sqrt(_ESTIMATE)} for name, pool in bounds.items()
        } | {"log_marginal_likelihood": {"mean": float(self._log_sum) - math.log(draws), "sd": spread}}


class _Groups:
    """Mean and sd of the bound that each successive group of `size` draws gives."""

    def __init__(self, size: int) -> None:
        self.size, self.count, self.mean, self._squares = size, 0, 0.0, 0.0
        self._waiting: Floats = np.empty(0)

    @property
    def sd(self) -> float:
        return math.sqrt(self._squares / max(self.count - 1, 1))

    def add(self, log_weights: Floats) -> None:
        waiting = np.concatenate([self._waiting, log_weights])
        whole, self._waiting = np.split(waiting, [len(waiting) // self.size * self.size])
        if len(whole):
            values = log_mean_exp(whole.reshape(-1, self.size))
            shift, share = float(values.mean()) - self.mean, len(values) / (self.count + len(values))
            self._squares += float(values.var()) * len(values) + shift**2 * self.count * share
            self.mean, self.count = self.mean + shift * share, self.count + len(values)
