"""log p(Y | topology) by generalized stepping stone (Fan et al. 2011), and by importance sampling.

Both start from a reference distribution: a gamma for each length, and a normal for the parameters. Unlike a
lognormal, it has the posterior's tail at zero length, so its importance weights have an honest error.
The stones' chains move by Hamiltonian Monte Carlo, in coordinates that are standardised under it.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaln, polygamma

from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.training.estimators import log_mean_exp, normalised

_CHAINS, _STONES, _BURN_IN, _SAMPLES, _LEAPS = 24, 8, 2, 8, 4
_FITTING_DRAWS = 3000


class Estimate(NamedTuple):
    value: float
    standard_error: float


class _Point(NamedTuple):
    """Chains' positions, and log densities `[2, C]` with gradients: the reference's, then the joint's."""

    position: Floats
    densities: Floats
    gradients: Floats


class TreePath:
    """The path to one topology's posterior. The reference is fitted to draws with these log weights."""

    def __init__(
        self, model: PhyloModel, children: Ints, lengths: Floats, parameters: Floats, log_weights: Floats
    ) -> None:
        self.model, self.children = model, children
        # Capped weights leave the moments a little short of the posterior's, but never to a few draws.
        weights = normalised(np.minimum(log_weights, np.quantile(log_weights, 0.97)))
        mean_length, self.mean = weights @ lengths, weights @ parameters
        self.rate = mean_length / (weights @ (lengths - mean_length) ** 2)
        self.shape = self.rate * mean_length
        self.scale = np.sqrt(polygamma(1, self.shape))
        centred = parameters - self.mean
        self.factor = np.linalg.cholesky((weights * centred.T) @ centred)

    def refitted(self, generator: np.random.Generator) -> "TreePath":
        """The path from a reference fitted to this one's weighted draws."""
        position = self._reference_draws(_FITTING_DRAWS, generator)
        logs, _, parameters = self._values(position)
        return TreePath(self.model, self.children, np.exp(logs), parameters, self._log_weights(position))

    def importance_sampling(self, draws: int, generator: np.random.Generator) -> Estimate:
        sizes = np.diff([*range(0, draws, _FITTING_DRAWS), draws])
        log_weights = np.concatenate([self._log_weights(self._reference_draws(n, generator)) for n in sizes])
        weights = normalised(log_weights)
        return Estimate(float(log_mean_exp(log_weights)), max(float(weights @ weights) - 1 / draws, 0) ** 0.5)

    def stepping_stone(self, generator: np.random.Generator) -> Estimate:
        log_ratios = np.empty((_STONES, _SAMPLES, _CHAINS))
        with np.errstate(all="ignore"):  # A trajectory that diverges is rejected.
            point = self._at(self._reference_draws(_CHAINS, generator))
            for stone in range(_STONES):
                for sample in range(-_BURN_IN, _SAMPLES):
                    point = self._move(point, stone / _STONES, generator)
                    if sample >= 0:
                        log_ratios[stone, sample] = (point.densities[1] - point.densities[0]) / _STONES
        largest = log_ratios.max(axis=(1, 2))
        by_chain = np.exp(log_ratios - largest[:, None, None]).mean(1)
        ratios = by_chain.mean(1)
        # The chains are independent, and each one's influence on the total is the sum over its stones.
        error = (by_chain / ratios[:, None]).sum(0).std(ddof=1) / np.sqrt(_CHAINS)
        return Estimate(float((np.log(ratios) + largest).sum()), float(error))

    def _reference_draws(self, count: int, generator: np.random.Generator) -> Floats:
        lengths = np.maximum(generator.gamma(self.shape, 1 / self.rate, (count, len(self.rate))), 1e-300)
        return np.hstack([np.log(lengths) / self.scale, generator.standard_normal((count, len(self.mean)))])

    def _values(self, position: Floats) -> tuple[Floats, Floats, Floats]:
        """Log lengths, the parameters' standard noise, and the parameters."""
        noise = position[:, len(self.rate) :]
        return position[:, : len(self.rate)] * self.scale, noise, self.mean + noise @ self.factor.T

    def _log_weights(self, position: Floats) -> Floats:
        reference, joint = self._at(position, gradient=False).densities
        return joint - reference

    def _at(self, position: Floats, gradient: bool = True) -> _Point:
        logs, noise, parameters = self._values(position)
        lengths, children = np.exp(logs), np.tile(self.children, (len(logs), 1, 1))
        likelihood, prior = self.model.compiled.log_densities(children, logs, parameters, gradient)
        gammas = self.shape * (logs + np.log(self.rate)) - self.rate * lengths - gammaln(self.shape)
        normals = -0.5 * (noise**2 + np.log(2 * np.pi)) - np.log(self.factor.diagonal())
        joint = likelihood.value + prior.value + self.model.constraints.log_count
        densities = np.array([gammas.sum(1) + normals.sum(1), joint])
        if not gradient:
            return _Point(position, densities, np.empty(0))
        by_logs = self.shape - self.rate * lengths, likelihood.by_lengths + prior.by_lengths
        by_noise = -noise, (likelihood.by_parameters + prior.by_parameters) @ self.factor
        return _Point(position, densities, np.concatenate([np.array(by_logs) * self.scale, by_noise], axis=2))

    def _move(self, start: _Point, beta: float, generator: np.random.Generator) -> _Point:
        """One Hamiltonian trajectory that keeps reference^(1 - beta) * joint^beta."""
        mix = np.array([1 - beta, beta])
        step = generator.uniform(0.4, 1.1, (_CHAINS, 1)) * start.position.shape[1] ** -0.25
        first = generator.standard_normal(start.position.shape)
        momentum, end = first.copy(), start
        for _ in range(_LEAPS):
            momentum += step / 2 * np.tensordot(mix, end.gradients, 1)
            end = self._at(end.position + step * momentum)
            momentum += step / 2 * np.tensordot(mix, end.gradients, 1)
        gain = mix @ (end.densities - start.densities) + (first**2 - momentum**2).sum(1) / 2
        accept = np.log(generator.random(_CHAINS)) < gain
        return _Point(
            np.where(accept[:, None], end.position, start.position),
            np.where(accept, end.densities, start.densities),
            np.where(accept[:, None], end.gradients, start.gradients),
        )
