"""Clocks: the substitutions in a unit of time, on each branch."""

import math
from collections.abc import Callable

import numpy as np

from vbpinf.data.timing import ClockSettings
from vbpinf.model.dated.heights import branch_slots
from vbpinf.model.dated.lognormal import Lognormal
from vbpinf.numerics.arrays import Floats, Ints

# Q correlates the branches' noises only in groups of this many, so that its cost is linear in the taxa.
_NOISES_IN_A_GROUP = 8


class Strict:
    """One rate. Of a clock's `size` parameters, the first `n_shared` belong to no single branch."""

    def __init__(self, settings: ClockSettings, n_edges: int) -> None:
        self.rate = Lognormal(settings.rate, settings.rate_spread)
        self.size = self.n_shared = self.rate.size

    def multipliers(self, children: Ints, own: Floats) -> tuple[Floats | float, Callable[[Floats], Floats]]:
        """Each branch's rate over the mean, and a map from derivatives by their logs to those by `own`."""
        return 1.0, lambda by_logs: np.zeros(own.shape)

    def log_prior(self, own: Floats) -> tuple[Floats, Floats]:
        return self.rate.log_prior(own)

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        return self.rate.sample(count, generator)

    def at_rates(self, log_rates: Floats) -> Floats:
        """Start values `[K, size]`."""
        return log_rates[:, None][:, : self.rate.size]

    def outputs(self, own: Floats) -> dict[str, Floats]:
        return {"clock_rate": np.exp(self.rate.logs(own))}

    def branch_groups(self) -> list[list[int]]:
        numbers = range(self.n_shared, self.size)
        return [
            list(numbers[at : at + _NOISES_IN_A_GROUP]) for at in range(0, len(numbers), _NOISES_IN_A_GROUP)
        ]

    def __str__(self) -> str:
        return f"a strict clock with {self.rate.words('its rate')}"


class Relaxed(Strict):
    """Each branch has the multiplier exp(σz - σ²/2), with a standard normal z (Drummond et al. 2006).

    Log σ follows the rate, and then come the z, by `branch_slots`. The root's has no branch to act on.
    """

    def __init__(self, settings: ClockSettings, n_edges: int) -> None:
        super().__init__(settings, n_edges)
        assert settings.sigma_mean
        self.sigma_mean, self.n_shared = settings.sigma_mean, self.rate.size + 1
        self.size = self.n_shared + n_edges

    def sigmas(self, own: Floats) -> Floats:
        return np.exp(own[:, self.rate.size])

    def multipliers(self, children: Ints, own: Floats) -> tuple[Floats, Callable[[Floats], Floats]]:
        trees, slots = np.arange(len(own))[:, None], self.n_shared + branch_slots(children)
        sigmas, noises = self.sigmas(own)[:, None], own[trees, slots]

        def pull_back(by_logs: Floats) -> Floats:
            by_own = np.zeros(own.shape)
            by_own[trees, slots] = sigmas * by_logs
            by_own[:, self.rate.size] = (sigmas * by_logs * (noises - sigmas)).sum(1)
            return by_own

        return np.exp(sigmas * (noises - sigmas / 2)), pull_back

    def log_prior(self, own: Floats) -> tuple[Floats, Floats]:
        (value, gradient), noises = self.rate.log_prior(own), own[:, self.n_shared :]
        scaled = self.sigmas(own) / self.sigma_mean
        gradient[:, self.rate.size], gradient[:, self.n_shared :] = 1.0 - scaled, -noises
        of_noises = np.vecdot(noises, noises) + noises.shape[1] * math.log(math.tau)
        return value + np.log(scaled) - scaled - of_noises / 2, gradient

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        sigmas = generator.exponential(self.sigma_mean, (count, 1))
        noises = generator.standard_normal((count, self.size - self.n_shared))
        return np.hstack([super().sample(count, generator), np.log(sigmas), noises])

    def at_rates(self, log_rates: Floats) -> Floats:
        own = np.pad(super().at_rates(log_rates), ((0, 0), (0, self.size - self.rate.size)))
        own[:, self.rate.size] = math.log(self.sigma_mean)
        return own

    def outputs(self, own: Floats) -> dict[str, Floats]:
        return super().outputs(own) | {"rate_sigma": self.sigmas(own)}

    def __str__(self) -> str:
        return (
            f"an uncorrelated lognormal clock with {self.rate.words('its mean rate')} and an exponential "
            f"prior (mean {self.sigma_mean:g}) on its log-sd"
        )


CLOCKS = {"strict": Strict, "relaxed": Relaxed}
