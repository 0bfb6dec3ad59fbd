"""A positive parameter with a lognormal prior."""

import math
from dataclasses import dataclass

import numpy as np

from vbpinf.numerics.arrays import Floats


@dataclass(frozen=True)
class Lognormal:
    """Its coordinate is its log, and comes first in `own [K, ...]`. With no `spread` it is fixed."""

    median: float
    spread: float

    @property
    def size(self) -> int:
        return int(self.spread > 0)

    def logs(self, own: Floats) -> Floats:
        return own[:, 0] if self.spread else np.full(len(own), math.log(self.median))

    def log_prior(self, own: Floats) -> tuple[Floats, Floats]:
        """The density `[K]`, and a gradient as wide as `own`."""
        gradient = np.zeros(own.shape)
        if not self.spread:
            return np.zeros(len(own)), gradient
        noise = (own[:, 0] - math.log(self.median)) / self.spread
        gradient[:, 0] = -noise / self.spread
        return -0.5 * noise**2 - math.log(self.spread * math.sqrt(math.tau)), gradient

    def sample(self, count: int, generator: np.random.Generator) -> Floats:
        return generator.normal(math.log(self.median), self.spread, (count, self.size))

    def suited_to(self, logs: Floats, variance: float) -> Floats:
        """`[K, size]`: the mode, were the data to say `logs [K]` with this variance."""
        share = self.spread**2 / (self.spread**2 + variance)
        return (share * logs + (1 - share) * math.log(self.median))[:, None][:, : self.size]

    def words(self, subject: str) -> str:
        if not self.spread:
            return f"{subject} fixed at {self.median:g}"
        return f"a lognormal prior (median {self.median:g}, log-sd {self.spread:g}) on {subject}"
