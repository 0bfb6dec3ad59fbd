"""log p(Y | topology) by generalized stepping stone (Fan et al. 2011), with Hamiltonian Monte Carlo.

The path runs from a reference distribution (a gamma for each length, a normal for the parameters) to the
posterior. Chains move in coordinates that are standardised under the reference.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, polygamma

from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.trees.topology import count_taxa, log_topology_count

_CHAINS, _STONES, _BURN_IN, _SAMPLES, _LEAPS = 24, 8, 2, 8, 4


class _Point(NamedTuple):
    """Chains' positions, and the log densities `[2, C]` and their gradients: the reference's, then the joint's."""

    position: Floats
    densities: Floats
    gradients: Floats


class _Path:
    def __init__(self, model: PhyloModel, children: Ints, lengths: Floats, parameters: Floats) -> None:
        self.model, self.children = model.compiled, np.tile(children, (_CHAINS, 1, 1))
        self.rate = lengths.mean(0) / lengths.var(0)
        self.shape = self.rate * lengths.mean(0)
        self.scale = np.sqrt(polygamma(1, self.shape))
        self.mean = parameters.mean(0)
        centred = parameters - self.mean
        self.factor = np.linalg.cholesky(centred.T @ centred / len(centred))

    def reference_draws(self, generator: np.random.Generator) -> Floats:
        lengths = generator.gamma(self.shape, 1 / self.rate, (_CHAINS, len(self.rate)))
        return np.hstack([np.log(lengths) / self.scale, generator.standard_normal((_CHAINS, len(self.mean)))])

    def at(self, position: Floats) -> _Point:
        logs, noise = position[:, : len(self.rate)] * self.scale, position[:, len(self.rate) :]
        lengths, parameters = np.exp(logs), self.mean + noise @ self.factor.T
        likelihood = self.model.log_likelihood(self.children, lengths, parameters, True)
        prior = self.model.log_prior(logs, lengths, parameters)
        gammas = self.shape * (logs + np.log(self.rate)) - self.rate * lengths - gammaln(self.shape)
        normals = -0.5 * (noise**2 + np.log(2 * np.pi)) - np.log(self.factor.diagonal())
        by_logs = self.shape - self.rate * lengths, likelihood.by_lengths * lengths + prior.by_lengths
        by_noise = -noise, (likelihood.by_parameters + prior.by_parameters) @ self.factor
        densities = np.array([gammas.sum(1) + normals.sum(1), likelihood.value + prior.value])
        return _Point(position, densities, np.concatenate([np.array(by_logs) * self.scale, by_noise], axis=2))

    def move(self, start: _Point, beta: float, generator: np.random.Generator) -> _Point:
        """One Hamiltonian trajectory that keeps reference^(1 - beta) * joint^beta."""
        mix = np.array([1 - beta, beta])
        step = generator.uniform(0.4, 1.1, (_CHAINS, 1)) * start.position.shape[1] ** -0.25
        first = generator.standard_normal(start.position.shape)
        momentum, end = first.copy(), start
        for _ in range(_LEAPS):
            momentum += step / 2 * np.tensordot(mix, end.gradients, 1)
            end = self.at(end.position + step * momentum)
            momentum += step / 2 * np.tensordot(mix, end.gradients, 1)
        gain = mix @ (end.densities - start.densities) + (first**2 - momentum**2).sum(1) / 2
        accept = np.log(generator.random(_CHAINS)) < gain
        return _Point(
            np.where(accept[:, None], end.position, start.position),
            np.where(accept, end.densities, start.densities),
            np.where(accept[:, None], end.gradients, start.gradients),
        )


def generalized_stepping_stone(
    model: PhyloModel, children: Ints, lengths: Floats, parameters: Floats, generator: np.random.Generator
) -> tuple[float, float]:
    """The estimate and its standard error. The reference is fitted to `lengths [M, E]` and `parameters [M, D]`."""
    path = _Path(model, children, lengths, parameters)
    log_ratios = np.empty((_STONES, _SAMPLES, _CHAINS))
    with np.errstate(all="ignore"):  # A trajectory that diverges is rejected.
        point = path.at(path.reference_draws(generator))
        for stone in range(_STONES):
            for sample in range(-_BURN_IN, _SAMPLES):
                point = path.move(point, stone / _STONES, generator)
                if sample >= 0:
                    log_ratios[stone, sample] = (point.densities[1] - point.densities[0]) / _STONES
    largest = log_ratios.max(axis=(1, 2))
    by_chain = np.exp(log_ratios - largest[:, None, None]).mean(1)
    ratios = by_chain.mean(1)
    # The chains are independent, and each one's influence on the total is the sum over its stones.
    error = (by_chain / ratios[:, None]).sum(0).std(ddof=1) / np.sqrt(_CHAINS)
    return float((np.log(ratios) + largest).sum()) + log_topology_count(count_taxa(children)), float(error)
