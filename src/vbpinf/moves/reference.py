"""A distribution to temper towards in place of the prior (Fan et al. 2011)."""

import math
from dataclasses import dataclass

import numpy as np

from vbpinf.moves.chains import States
from vbpinf.numerics.arrays import Floats
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import log_topology_count


@dataclass(frozen=True)
class Reference:
    """Uniform topologies, independent Exp(`rate`) lengths, and parameters `mean + factor @ normal`.

    `factor` is lower triangular. At inverse temperature beta, sweeps keep posterior^beta reference^(1 - beta).
    """

    n_taxa: int
    rate: float
    mean: Floats
    factor: Floats

    def log_density(self, lengths: Floats, parameters: Floats) -> Floats:
        """The density of the topology, the log lengths and the parameters, comparable with `log_prior`."""
        scaled = self.rate * lengths
        noise = np.linalg.solve(self.factor, (parameters - self.mean).T)
        constant = (
            log_topology_count(self.n_taxa) + np.log(math.sqrt(2.0 * math.pi) * self.factor.diagonal()).sum()
        )
        return (np.log(scaled) - scaled).sum(axis=1) - 0.5 * (noise**2).sum(axis=0) - constant

    def draw(self, count: int, generator: np.random.Generator) -> States:
        return States(
            random_topologies(self.n_taxa, count, generator),
            generator.exponential(1.0 / self.rate, (count, 2 * self.n_taxa - 3)),
            self.mean + generator.standard_normal((count, len(self.mean))) @ self.factor.T,
        )
