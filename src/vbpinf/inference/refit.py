"""After training, the topologies' model is fitted anew to its own weighted draws, by maximum likelihood.

Gradient steps see too few trees to learn how distant parts depend on each other, and can lose a small mode.
So the support's own trees are weighed, and then each round draws from the network as it is. All the draws
together give each tree's mass: the mean over its draws, divided by the chance that it was drawn at all
(Horvitz and Thompson 1952). That has none of the noise of how often it was drawn.

A network draws only what is like its past, and on a sharp posterior mostly repeats itself. So the more it
repeats, the more draws go to the best trees' neighbours instead.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from vbpinf.analysis.draws import Draws, draw_from, draw_many, in_batches
from vbpinf.inference.refit_outside import OutsideNetwork
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.support.index import Located
from vbpinf.trees.neighbours import neighbours_of
from vbpinf.trees.topology import WeightedTopologies
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.clades.network import CladeNetwork
from vbpinf.variational.sbn import SBN

# The rounds end early if the trees that have not been drawn yet seem to hold less than this. The first
# round cannot tell, since training may have lost a small mode.
_ROUNDS, _LEAST_UNSEEN = 4, 1e-4
# Each of the support's trees gets this many draws, from at most this share of them all.
_DRAWS_PER_LISTED, _LISTED_SHARE = 2, 0.1
# All but the last round aim at the posterior to this power, so that its tail gets drawn.
_FLATTENING = 0.5
# A sample counts as no more independent trees than this many times its draws.
_MOST_WORTH = 10.0
_EDGES_AT_ONCE, _MOST_NODES = 100_000, 400_000


def can_refit(q: Approximation) -> bool:
    """The SBN stays as it was published, and what is frozen as it is."""
    is_trained = any(weights.requires_grad for weights in q.topologies.parameters())
    return is_trained and type(q.topologies) is not SBN


def refit(
    q: Approximation, model: PhyloModel, streams: Words, step_size: float, after_batch: Callable[[int], None]
) -> None:
    """A draw from each stream, unless it turns out that they would tell less than the support's trees did."""
    network: Any = q.topologies
    if not isinstance(network, CladeNetwork):
        network = OutsideNetwork(q, step_size, np.random.default_rng(streams[0]))
    listed = network.support.children[: int(_LISTED_SHARE * len(streams) / _DRAWS_PER_LISTED)]
    sample, worth = _Sample(q, len(listed)), network.worth

    def weigh(children: Ints, streams: Words) -> Words:
        """A draw on each of these topologies. Returns the streams that are left."""
        for batch in in_batches(np.arange(len(children)), model.n_taxa):
            sample.add(draw_from(q, model, streams[batch], children[batch]))
            after_batch(len(batch))
        return streams[len(children) :]

    streams = weigh(listed.repeat(_DRAWS_PER_LISTED, axis=0), streams)
    for number, own in enumerate(np.array_split(streams, _ROUNDS), 1):
        if number > 1 and q.topologies.is_open:
            own = weigh(sample.list_neighbours(int(sample.repeated_share() * len(own))), own)
        for batch in np.array_split(own, -(-len(own) * 2 * model.n_taxa // _EDGES_AT_ONCE)):
            sample.add(draw_many(q, model, batch))
            after_batch(len(batch))
        sample.end_round(network.frozen(), len(own))
        is_last = number == _ROUNDS or (number > 1 and sample.unseen_share() < _LEAST_UNSEEN)
        counts = sample.counts(1.0 if is_last else _FLATTENING)
        if counts.sum() * _ROUNDS / number < worth:
            return
        if counts.sum() > worth:
            generator = np.random.default_rng(own[0])
            held = model.constraints.holds(sample.children)
            network.fit_to(
                _thinned(sample.children[held], counts[held], _MOST_NODES // model.n_taxa, generator)
            )
        if is_last:
            return


class _Sample:
    """The distinct trees drawn so far. The first `n_listed` were sure to be."""

    def __init__(self, q: Approximation, n_listed: int) -> None:
        self._index, self._trees = q.index, RowSet(q.index.n_taxa - 2)
        self._numbers: list[Ints] = []
        self._log_masses: list[Floats] = []
        self._rounds: list[tuple[Callable[[Located], Floats], int]] = []
        self._log_expected = np.full(n_listed, np.inf)

    @property
    def children(self) -> Ints:
        return self._trees.rows.view(np.int32).reshape(len(self._trees), -1, 2)

    def add(self, draws: Draws) -> None:
        self._numbers.append(self._number(draws.states.children))
        self._log_masses.append(draws.log_weights + draws.log_q_tree)

    def end_round(self, log_q: Callable[[Located], Floats], size: int) -> None:
        """Work out how often each tree was to be expected, in this round and in those before."""
        trees, n_old = self._index.locate(self.children), len(self._log_expected)
        new, before = Located(*(part[n_old:] for part in trees)), np.full(len(self._trees) - n_old, -np.inf)
        for earlier, count in self._rounds:
            before = np.logaddexp(before, np.log(count) + earlier(new))
        self._log_expected = np.logaddexp(np.append(self._log_expected, before), np.log(size) + log_q(trees))
        self._rounds.append((log_q, size))

    def list_neighbours(self, most: int) -> Ints:
        """Make sure of `most` of the best trees' neighbours. Returns the new ones, to be drawn next."""
        best, n_old = np.argsort(-self.counts(1.0), kind="stable")[:most], len(self._trees)
        numbers = self._number(neighbours_of(self.children[best], most))
        self._log_expected = np.pad(self._log_expected, (0, len(self._trees) - n_old))
        self._log_expected[numbers] = np.inf
        return self.children[n_old:]

    def repeated_share(self) -> float:
        """Of the draws."""
        return 1.0 - len(self._trees) / sum(map(len, self._numbers))

    def unseen_share(self) -> float:
        """Of the posterior. The trees that were drawn once hold about as much (Good 1953)."""
        masses = self.counts(1.0)
        return float(masses[np.bincount(np.concatenate(self._numbers)) == 1].sum() / masses.sum())

    def counts(self, power: float) -> Floats:
        """Each tree's mass to the `power`, in units of what one independent draw stands for."""
        numbers, log_masses = np.concatenate(self._numbers), np.concatenate(self._log_masses)
        times, peaks = np.bincount(numbers), np.full(len(self._trees), -1e300)
        np.maximum.at(peaks, numbers, log_masses)
        logs = peaks + np.log(np.bincount(numbers, np.exp(log_masses - peaks[numbers])) / times + 1e-300)
        expected = np.exp(self._log_expected.clip(-30.0, 30.0))
        logs -= np.minimum(self._log_expected, 30.0) + np.log(-np.expm1(-expected) / expected)
        weights = np.exp(power * (logs - logs.max()))
        # One lucky draw may not pass for much of the posterior (Ionides 2008).
        weights = np.minimum(weights, times * weights.sum() / np.sqrt(len(numbers)))
        # The unit is the usual weight of a tree that was drawn once, and at most one over the effective size.
        lone = np.sort(np.append(weights[times == 1], 0.0))
        unit = min(
            lone[np.searchsorted(lone.cumsum(), lone.sum() / 2)], weights**2 @ (1 / times) / weights.sum()
        )
        return weights / max(unit, weights.sum() / len(numbers) / _MOST_WORTH)

    def _number(self, children: Ints) -> Ints:
        return self._trees.add(np.ascontiguousarray(children).view(np.uint64)[..., 0])


def _thinned(children: Ints, counts: Floats, size: int, generator: np.random.Generator) -> WeightedTopologies:
    """At most `size` of the trees, by priority sampling (Duffield, Lund and Thorup 2007)."""
    if len(counts) <= size:
        return WeightedTopologies(children, counts)
    priorities = counts / (1.0 - generator.random(len(counts)))
    order = np.argsort(-priorities, kind="stable")
    threshold = priorities[order[size]]
    return WeightedTopologies(
        children[order[:size]], np.maximum(counts[order[:size]], threshold) / max(threshold, 1.0)
    )
