"""The posterior from Pareto-smoothed importance sampling, in memory that does not grow with the draws."""

import copy
import math
from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.draws import Draws, join
from vbpinf.analysis.pareto import smooth_tail, tail_length
from vbpinf.numerics.arrays import Floats
from vbpinf.trees.topology import WeightedTopologies, merge

# Only the heaviest topologies are kept: as many as have this many nodes between them.
_TOPOLOGY_NODES = 400_000


@dataclass(frozen=True)
class Corrected:
    """Estimates given that the tree is inside the support. Split arrays follow the support's numbers.

    `log_mass` is the log of p(Y, tree inside). `largest_share` is that of the heaviest raw weight.
    """

    probability: Floats
    standard_error: Floats
    mean_length: Floats
    topologies: WeightedTopologies
    resampled: Draws
    log_mass: float
    log_mass_error: float
    draws: int
    effective_draws: float
    pareto_k: float
    largest_share: float


class ImportanceSampler:
    """Sums draws as they come, but holds back the heaviest: smoothing will change their weights."""

    def __init__(
        self, n_splits: int, max_draws: int, n_resampled: int, generator: np.random.Generator
    ) -> None:
        self._body = _WeightedSums(n_splits, n_resampled, generator)
        self._held: Draws | None = None
        self._capacity = tail_length(max_draws) + 1
        self.draws = 0

    def add(self, draws: Draws) -> None:
        self.draws += len(draws)
        draws = draws if self._held is None else join(self._held, draws)
        order = np.argsort(draws.log_weights, kind="stable")
        self._held, light = draws[order[-self._capacity :]], draws[order[: -self._capacity]]
        self._body.add(light, light.log_weights)

    def estimate(self) -> Corrected:
        assert self._held is not None
        raw, tail = self._held.log_weights, tail_length(self.draws) + 1
        smoothed, pareto_k = smooth_tail(raw[-tail:])
        sums = copy.deepcopy(self._body)
        sums.add(self._held, np.concatenate([raw[:-tail], smoothed]))
        assert sums.resampled is not None and sums.topologies is not None
        probability = np.minimum(sums.split_weights / sums.total, 1)
        # The delta method: the sum over draws of weight^2 (has the split - probability)^2.
        scatter = sums.split_squares * (1 - 2 * probability) + sums.squares * probability**2
        effective = sums.total**2 / sums.squares
        raw_total = np.logaddexp(self._body.log_total, np.logaddexp.reduce(raw))
        return Corrected(
            probability=probability,
            standard_error=np.sqrt(np.maximum(scatter, 0)) / sums.total,
            mean_length=sums.split_lengths / np.maximum(sums.split_weights, 1e-300),
            topologies=WeightedTopologies(sums.topologies.children, sums.topologies.weights / sums.total),
            resampled=sums.resampled,
            log_mass=sums.log_total - math.log(self.draws),
            log_mass_error=math.sqrt(max(1 / effective - 1 / self.draws, 0)),
            draws=self.draws,
            effective_draws=effective,
            pareto_k=pareto_k,
            largest_share=math.exp(raw[-1] - raw_total),
        )


class _WeightedSums:
    """Weights are in units of exp(`log_unit`), the largest so far."""

    def __init__(self, n_splits: int, n_resampled: int, generator: np.random.Generator) -> None:
        self.log_unit, self.total, self.squares = -math.inf, 0.0, 0.0
        self.split_weights, self.split_squares, self.split_lengths = np.zeros((3, n_splits))
        self.topologies: WeightedTopologies | None = None
        self.resampled: Draws | None = None
        self._n_resampled, self._generator = n_resampled, generator

    @property
    def log_total(self) -> float:
        return self.log_unit + math.log(self.total) if self.total else -math.inf

    def add(self, draws: Draws, log_weights: Floats) -> None:
        usable = np.isfinite(log_weights)
        if not usable.any():
            return
        if not usable.all():
            draws, log_weights = draws[usable], log_weights[usable]
        log_unit = max(self.log_unit, float(log_weights.max()))
        kept, weights = math.exp(self.log_unit - log_unit), np.exp(log_weights - log_unit)
        self.log_unit = log_unit
        self.total = kept * self.total + float(weights.sum())
        self.squares = kept**2 * self.squares + float(weights @ weights)

        def by_split(values: Floats) -> Floats:
            return np.bincount(draws.splits.ravel(), values.ravel(), len(self.split_weights)).astype(
                np.float64
            )

        edge_weights = np.broadcast_to(weights[:, None], draws.splits.shape)
        self.split_weights = kept * self.split_weights + by_split(edge_weights)
        self.split_squares = kept**2 * self.split_squares + by_split(edge_weights**2)
        self.split_lengths = kept * self.split_lengths + by_split(edge_weights * draws.lengths)
        self._add_topologies(WeightedTopologies(draws.children, weights), kept)
        self._resample(draws, weights)

    def _add_topologies(self, new: WeightedTopologies, kept: float) -> None:
        old = self.topologies
        merged = (
            merge(new) if old is None else merge(WeightedTopologies(old.children, kept * old.weights), new)
        )
        most = _TOPOLOGY_NODES // merged.children.shape[1]
        self.topologies = WeightedTopologies(merged.children[:most], merged.weights[:most])

    def _resample(self, draws: Draws, weights: Floats) -> None:
        """Each slot passes to the new draws with their share of all weight, so it stays a weighted draw."""
        replaced = self._generator.random(self._n_resampled) * self.total <= weights.sum()
        if replaced.any():
            new = draws[self._generator.choice(len(draws), replaced.sum(), p=weights / weights.sum())]
            everything = new if self.resampled is None else join(self.resampled[~replaced], new)
            self.resampled = everything[self._generator.permutation(self._n_resampled)]
