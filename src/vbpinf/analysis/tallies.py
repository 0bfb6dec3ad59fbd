"""Running totals over the states of chains, in memory that does not grow with the length of the run."""

from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.results import SplitTable
from vbpinf.moves.chains import Chains, concatenate
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import WeightedTopologies, count_taxa, merge, tally

_GROUPS = 32
# Only the heaviest splits and topologies are kept.
_MOST_SPLITS, _MOST_TOPOLOGIES = 1 << 16, 1 << 12
_EDGES_AT_ONCE = 1 << 19


@dataclass(frozen=True)
class SplitTally:
    """For S splits, their weights in G groups of chains `[S, G]` and their weighted lengths `[S]`."""

    clades: Words
    weights: Floats
    length_sums: Floats
    group_weights: Floats

    @classmethod
    def of(cls, states: Chains, n_chains: int, weight: float) -> "SplitTally":
        """Count states that each have the given weight. State k comes from chain `k % n_chains`."""
        n_groups = min(n_chains, _GROUPS)
        groups = np.arange(len(states)) % n_chains % n_groups
        catalogue = SplitCatalogue(count_taxa(states.children))
        splits = catalogue.add(states.children).astype(np.int64)
        counts = np.bincount((splits * n_groups + groups[:, None]).ravel(), None, len(catalogue) * n_groups)
        lengths = np.bincount(splits.ravel(), states.lengths.ravel(), len(catalogue))
        sums = counts.reshape(-1, n_groups), lengths, np.bincount(groups)
        return cls(catalogue.clades, *(weight * part.astype(np.float64) for part in sums))

    def __add__(self, other: "SplitTally") -> "SplitTally":
        known = RowSet(self.clades.shape[1])
        own_rows, other_rows = known.add(self.clades), known.add(other.clades)
        weights, length_sums = np.zeros((len(known), len(self.group_weights))), np.zeros(len(known))
        for part, rows in (self, own_rows), (other, other_rows):
            weights[rows] += part.weights
            length_sums[rows] += part.length_sums
        kept = np.argsort(-weights.sum(axis=1), kind="stable")[:_MOST_SPLITS]
        group_weights = self.group_weights + other.group_weights
        return SplitTally(known.rows[kept], weights[kept], length_sums[kept], group_weights)

    def table(self) -> SplitTable:
        """Standard errors come from the spread between the groups, so they allow for autocorrelation."""
        total, n_groups = self.group_weights.sum(), len(self.group_weights)
        weights = self.weights.sum(axis=1)
        probability = np.minimum(weights / total, 1.0)
        residuals = (self.weights - probability[:, None] * self.group_weights) / total
        error = np.sqrt((residuals**2).sum(axis=1) * n_groups / (n_groups - 1))
        order = np.argsort(-probability, kind="stable")
        mean_length = (self.length_sums / weights)[order]
        return SplitTable(
            self.clades[order], probability[order], error[order], np.zeros(len(order)), mean_length
        )


@dataclass(frozen=True)
class Stretch:
    """Sweeps `start` to `start + length` of all chains. Its trees' weights add up to `length`."""

    start: int
    length: int
    splits: SplitTally
    topologies: WeightedTopologies
    draws: Chains


class StretchRecorder:
    """Makes a `Stretch` from a known number of looks at the chains. `n_draws` of the states are kept."""

    def __init__(
        self, start: int, length: int, looks: int, n_chains: int, n_draws: int, generator: np.random.Generator
    ) -> None:
        self._start, self._length, self._n_chains = start, length, n_chains
        states = looks * n_chains
        self._weight = length / states
        self._chosen = generator.permutation(states)[:n_draws]
        self._draws: list[Chains] = []
        self._waiting: list[Chains] = []
        self._totals: tuple[SplitTally, WeightedTopologies] | None = None

    def record(self, chains: Chains) -> None:
        looks, members = np.divmod(self._chosen, self._n_chains)
        self._draws.append(chains.take(members[looks == len(self._draws)]))
        if len(self._waiting) * chains.lengths.size >= _EDGES_AT_ONCE:
            self._totals, self._waiting = self._count(), []
        self._waiting.append(chains.copy())

    def finish(self) -> Stretch:
        return Stretch(self._start, self._length, *self._count(), concatenate(self._draws))

    def _count(self) -> tuple[SplitTally, WeightedTopologies]:
        states = concatenate(self._waiting)
        splits = SplitTally.of(states, self._n_chains, self._weight)
        topologies = tally(states.children, np.full(len(states), self._weight))
        if self._totals is not None:
            splits, topologies = self._totals[0] + splits, merge(self._totals[1], topologies)
        return splits, _heaviest(topologies)


def pool(stretches: list[Stretch], n_draws: int, generator: np.random.Generator) -> Stretch:
    """Consecutive stretches as one. Its draws come from each in proportion to its length."""
    ends = np.cumsum([0] + [stretch.length for stretch in stretches])
    counts = np.diff(n_draws * ends // ends[-1])
    draws = [
        stretch.draws.take(np.sort(np.resize(generator.permutation(len(stretch.draws)), count)))
        for stretch, count in zip(stretches, counts, strict=True)
    ]
    splits = sum((stretch.splits for stretch in stretches[1:]), stretches[0].splits)
    topologies = _heaviest(merge(*(stretch.topologies for stretch in stretches)))
    return Stretch(stretches[0].start, int(ends[-1]), splits, topologies, concatenate(draws))


def _heaviest(topologies: WeightedTopologies) -> WeightedTopologies:
    kept = slice(_MOST_TOPOLOGIES)
    return WeightedTopologies(topologies.children[kept].copy(), topologies.weights[kept].copy())
