"""Each partition's best model, and which partitions to merge, by Laplace's approximation on one tree.

Given the proportions of the branches, the partitions are independent. So each group of them is fitted alone,
with an overall rate, and the evidence of a scheme is a sum. Two fits predict their merger in closed form, and
only the promising mergers are fitted.
"""

import itertools
import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from scipy.special import gammaln, softmax, xlogy

from vbpinf.model.analysis import Analysis
from vbpinf.model.choices import respelt, usual_models
from vbpinf.model.geometry import Unrooted
from vbpinf.model.joint import PhyloModel
from vbpinf.model.laplace import HOPELESS, ascend, climb, spread_at
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.partitions import PartitionData, read_partitions
from vbpinf.numerics.arrays import Floats, Ints

# The changes to an analysis that give it a scheme, as `Analysis.under` takes them.
SchemeChanges = dict[str, Any]


@dataclass(frozen=True)
class _Fit:
    """Of a group under one model: a normal over its log rate and parameters, and its term of the evidence.

    `log_prior` is that of the parameters at the peak. `counts` are of the states, if the model counts them.
    """

    score: float
    mean: Floats
    covariance: Floats
    log_prior: float
    counts: Floats
    is_predicted: bool = False


@dataclass(frozen=True, eq=False)
class _Group:
    """`share` is of all the sites. `fits` are by the models' spellings."""

    members: tuple[int, ...]
    share: float
    fits: dict[str, _Fit]

    @property
    def best(self) -> str:
        return max(self.fits, key=lambda model: self.fits[model].score)

    @property
    def score(self) -> float:
        return self.fits[self.best].score

    def joined(self, other: "_Group") -> "_Group":
        share = self.share + other.share
        pooled = math.log(self.share * other.share / share)
        fits = {model: _predicted(fit, other.fits[model], pooled) for model, fit in self.fits.items()}
        return _Group(tuple(sorted(self.members + other.members)), share, fits)


class SchemeSearch:
    """On a tree of `model`, the analysis with no partitions merged. `tick` is called after each fit."""

    def __init__(
        self,
        analysis: Analysis,
        model: PhyloModel,
        children: Ints,
        lengths: Floats,
        tick: Callable[[], object],
    ) -> None:
        self._analysis, self._children, self._n_sites, self._tick = analysis, children, model.n_sites, tick
        self._given = model.partitions
        peak, n_edges = climb(model, children, lengths)[0][None], len(lengths)
        own = peak[:, n_edges + model.space.size :]
        self._branches = model.geometry.branches(children[None], np.exp(peak[:, :n_edges]), own)[0]
        self._geometry = Unrooted.free(model.n_taxa)
        # The slope of the log prior in the log of the tree's length, which each group's rate has a share in.
        self._pull = 0.0
        if isinstance(model.geometry, Unrooted):
            of_length = model.length_prior.tree_length
            self._pull = of_length.shape - of_length.rate * self._branches.sum()

    def first_groups(self) -> Iterable[_Group]:
        for index, partition in enumerate(self._given):
            models = usual_models(partition.datatype, partition.coding)
            fits = {model: self._fit(partition, model) for model in models}
            yield _Group((index,), partition.n_sites / self._n_sites, fits)

    def mergers(self, groups: list[_Group]) -> Iterable[list[_Group]]:
        """The groups after each merger, the most gainful first, for as long as one gains."""
        fitted: dict[tuple[_Group, _Group], _Group] = {}
        gains = {pair: _gain(*pair) for pair in itertools.combinations(groups, 2) if self._may_join(*pair)}
        while gains:
            # The flat prior on the groups' rates has the density (G - 1)!.
            price = math.log(len(groups) - 1)
            hopeful = [pair for pair in gains if gains[pair] - price > (0 if pair in fitted else -HOPELESS)]
            if not hopeful:
                return
            one, other = pair = max(hopeful, key=gains.__getitem__)
            if pair not in fitted:
                fitted[pair] = self._settled(one.joined(other))
                gains[pair] = fitted[pair].score - one.score - other.score
                continue
            groups, merged = [group for group in groups if group not in pair], fitted[pair]
            gains = {key: gain for key, gain in gains.items() if one not in key and other not in key}
            gains |= {(old, merged): _gain(old, merged) for old in groups if self._may_join(old, merged)}
            yield (groups := [*groups, merged])

    def all_merged(self, groups: list[_Group]) -> list[_Group]:
        """One group for each type of data and coding."""
        kinds: dict[object, list[_Group]] = {}
        for group in groups:
            kinds.setdefault(self._kind(group), []).append(group)
        return [self._settled(reduce(_Group.joined, alike)) for alike in kinds.values()]

    def _kind(self, group: _Group) -> object:
        first = self._given[group.members[0]]
        return first.datatype, first.coding

    def _may_join(self, one: _Group, other: _Group) -> bool:
        return self._kind(one) == self._kind(other)

    def _settled(self, group: _Group) -> _Group:
        """With a fit in the place of each prediction that has a chance."""
        partition = self._partition(group.members)
        while due := [
            model
            for model, fit in group.fits.items()
            if fit.is_predicted and fit.score > group.score - HOPELESS
        ]:
            fits = {model: self._fit(partition, model, group.fits[model].mean) for model in due}
            group = replace(group, fits=group.fits | fits)
        return group

    def _partition(self, members: tuple[int, ...]) -> PartitionData:
        analysis = self._analysis
        layout = replace(analysis.layout, partitions=(analysis.layout.merged(members),))
        return read_partitions(analysis.alignment, layout, [self._given[members[0]].choice])[0]

    def _fit(self, partition: PartitionData, spelling: str, start: Floats | None = None) -> _Fit:
        """The rate has an Exp(1) prior, to keep it finite. The score has the multipliers' prior for that."""
        partition = replace(partition, choice=respelt(partition.choice, spelling))
        model = PhyloModel(ParameterSpace([partition]), self._geometry, "numba")

        def density(points: Floats) -> tuple[Floats, Floats]:
            rates, parameters = np.exp(points[:, 0]), np.ascontiguousarray(points[:, 1:])
            trees, lengths = np.tile(self._children, (len(points), 1, 1)), rates[:, None] * self._branches
            found = model.compiled.log_likelihood(trees, lengths, parameters, True)
            prior, slopes = model.space.log_prior(parameters)
            by_rate = (found.by_lengths * lengths).sum(1) + 1.0 - rates
            value = found.value + prior + points[:, 0] - rates
            return value, np.column_stack([by_rate, found.by_parameters + slopes])

        start = np.append(0.0, model.initial_parameters()) if start is None else start
        peak, height = ascend(density, start, np.full(len(start), (1.0 + 0.1 * partition.n_sites) ** -0.5))
        log_volume, covariance = spread_at(density, peak, np.eye(len(peak)))
        share, rate, counts = partition.n_sites / self._n_sites, math.exp(peak[0]), np.zeros(1)
        if partition.choice.frequencies == "empirical":
            counts = partition.n_sites * partition.fixed_processes(partition.characters[0])[1][0]
        score = height + log_volume + rate + math.log(share) + self._pull * share * rate - _price_of(counts)
        self._tick()
        return _Fit(score, peak, covariance, float(model.space.log_prior(peak[None, 1:])[0][0]), counts)


def scheme_from(groups: list[_Group]) -> SchemeChanges:
    """`log_prior` is the price of the frequencies that it counts, which no evidence holds."""
    rows = []
    for group in sorted(groups, key=lambda group: group.members):
        chances = softmax([fit.score for fit in group.fits.values()]).tolist()
        ranked = sorted(zip(group.fits, chances, strict=True), key=lambda row: -row[1])
        rows.append({"partitions": list(group.members), "model": group.best, "ranking": dict(ranked)})
    return {"scheme": rows, "log_prior": -sum(_price_of(group.fits[group.best].counts) for group in groups)}


def _gain(one: _Group, other: _Group) -> float:
    return one.joined(other).score - one.score - other.score


def _predicted(one: _Fit, other: _Fit, log_pooled_share: float) -> _Fit:
    """The product of the two normals, which has the prior once too often."""
    both, gap = one.covariance + other.covariance, other.mean - one.mean
    inverse = np.linalg.inv(both)
    overlap = -(gap @ inverse @ gap + np.linalg.slogdet(math.tau * both)[1]) / 2
    mean, log_prior = one.mean + one.covariance @ inverse @ gap, (one.log_prior + other.log_prior) / 2
    counts = one.counts + other.counts
    score = one.score + other.score + overlap - log_prior - log_pooled_share - mean[0]
    if counts.any():
        score += _log_marginal(counts) - _log_marginal(one.counts) - _log_marginal(other.counts)
    return _Fit(float(score), mean, one.covariance @ inverse @ other.covariance, log_prior, counts, True)


def _price_of(counts: Floats) -> float:
    """What counted frequencies would cost as parameters. If they were free, each gene would want its own."""
    return float(xlogy(counts, counts / max(counts.sum(), 1.0)).sum()) - _log_marginal(counts)


def _log_marginal(counts: Floats) -> float:
    """Of a sequence with these counts, under a flat Dirichlet prior."""
    return float(gammaln(counts + 1).sum() + gammaln(len(counts)) - gammaln(counts.sum() + len(counts)))
