"""Running totals over weighted states, in memory that does not grow with their number."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, concatenate
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.trees.splits import SplitCatalogue, as_splits
from vbpinf.trees.topology import WeightedTopologies, count_taxa, merge, tally

# Only the heaviest splits are kept, and as many of the heaviest topologies as have this many nodes.
_MOST_SPLITS, _TOPOLOGY_NODES = 1 << 15, 400_000
_EDGES_AT_ONCE = 1 << 18
# States kept for each one of the final sample. The spare ones make up for a burn-in that grows.
_KEPT_PER_TREE = 1.25


@dataclass(frozen=True)
class Totals:
    """Sums over states that fall in G independent groups, and a weighted `sample` of them.

    `weights [S, G]` and `length_sums [S]` are by split. `squares` is the sum of the squared weights.
    `figures [1 + F, G + 1]` has the sums of one and of the model's outputs, and last those of their squares.
    Of dated trees the splits are clades, and `rooted [S, G + 2]` has the sums of being a child of the root,
    then of the height and of its square. The `sample_weights` add up to the total; format 2's were equal.
    """

    clades: Words
    weights: Floats
    length_sums: Floats
    group_weights: Floats
    squares: float
    topologies: WeightedTopologies
    sample: Chains
    figures: Floats | None = None
    rooted: Floats | None = None
    sample_weights: Floats | None = None

    @classmethod
    def of(cls, states: Chains, weights: Floats, n_groups: int, model: PhyloModel | None = None) -> "Totals":
        """State k is in group `k % n_groups`, and all are in the sample. `figures` need the model."""
        used = np.flatnonzero(weights)
        states, weights, groups = states.take(used), weights[used], used % n_groups
        catalogue = SplitCatalogue(count_taxa(states.children), room=states.children.size // 2)
        splits = catalogue.add(states.children).astype(np.int64)
        cells, by_edge = (splits * n_groups + groups[:, None]).ravel(), weights.repeat(splits.shape[1])
        lengths, figures, rooted = states.lengths, None, None
        if model:
            values = np.array([np.ones(len(states)), *model.outputs(*states.states).values()])
            by_group = [_sums(groups, weights * row, n_groups) for row in values]
            figures = np.column_stack([by_group, values**2 @ weights])
        if model and isinstance(model.geometry, Dated):
            trees = states.children, states.lengths, states.parameters[:, model.space.size :]
            lengths, heights = (
                model.geometry.branches(*trees)[0],
                model.geometry.placed(*trees).heights.ravel(),
            )
            halves = np.take_along_axis(cells.reshape(splits.shape), states.children[:, -1], 1).ravel()
            at_root = _sums(halves, weights.repeat(2), len(catalogue) * n_groups).reshape(-1, n_groups)
            moments = (_sums(splits.ravel(), by_edge * heights**power, len(catalogue)) for power in (1, 2))
            rooted = np.column_stack([at_root, *moments])
        return cls(
            figures=figures,
            rooted=rooted,
            clades=catalogue.clades,
            weights=_sums(cells, by_edge, len(catalogue) * n_groups).reshape(-1, n_groups),
            length_sums=_sums(splits.ravel(), by_edge * lengths.ravel(), len(catalogue)),
            group_weights=_sums(groups, weights, n_groups),
            squares=float(weights @ weights),
            topologies=tally(states.children, weights),
            sample=states,
            sample_weights=weights,
        )

    @property
    def total(self) -> float:
        return float(self.group_weights.sum())

    @property
    def state_weights(self) -> Floats:
        equal = np.full(len(self.sample), self.total / len(self.sample))
        return equal if self.sample_weights is None else self.sample_weights

    def thinned(self, least: float, generator: np.random.Generator) -> "Totals":
        """With a few of the sample's states that weigh under `least` standing for all of those."""
        weights = self.state_weights.copy()
        light = np.flatnonzero(weights < least)
        total = weights[light].sum()
        if (count := max(math.ceil(total / least), 1)) >= len(light):
            return self
        chosen = _systematic(weights[light], count, generator)
        weights[light] = np.bincount(chosen, minlength=len(light)) * total / count
        return replace(self, sample=self.sample.take(weights > 0), sample_weights=weights[weights > 0])

    def resampled(self, size: int, generator: np.random.Generator) -> Chains:
        """Equally weighted states, in a random order."""
        return self.sample.take(generator.permutation(_systematic(self.state_weights, size, generator)))


@dataclass
class Tally:
    """`Totals`, and the states that have not been counted yet."""

    counted: Totals | None = None
    waiting: list[Chains] = field(default_factory=list)
    waiting_weights: list[Floats] = field(default_factory=list)

    def add(self, states: Chains, weights: Floats) -> bool:
        """The states must fill whole rounds of the groups. Says whether it is time to `count`."""
        if weights.any():
            self.waiting.append(states)
            self.waiting_weights.append(weights)
        return sum(part.lengths.size for part in self.waiting) >= _EDGES_AT_ONCE

    def count(
        self,
        n_groups: int,
        size: int,
        generator: np.random.Generator,
        model: PhyloModel | None = None,
        whole: float = 0.0,
    ) -> None:
        """Keep enough states for a sample of `size`, or for their share of one of a greater `whole`."""
        if self.waiting:
            weights = np.concatenate(self.waiting_weights)
            new = Totals.of(concatenate(self.waiting), weights, n_groups, model)
            # A split that is found late could never outweigh the others in one batch, so recurring spares it.
            recurring = new.weights.sum(axis=1) > weights.max()
            self.counted = combine([(part, 1.0) for part in (self.counted, new) if part], recurring)
            self.waiting, self.waiting_weights = [], []
        if self.counted:
            least = max(self.counted.total, whole) / (_KEPT_PER_TREE * size)
            self.counted = self.counted.thinned(least, generator)


def by_unrooted_splits(totals: Totals) -> Totals:
    """A dated run's totals with splits in place of clades. The root's two children make one split."""
    assert totals.rooted is not None
    splits = as_splits(totals.clades, count_taxa(totals.sample.children))
    kept, known = splits.any(axis=1), RowSet(splits.shape[1], room=len(splits))
    rows, shares = known.add(splits[kept]), (totals.weights - totals.rooted[:, :-2] / 2)[kept]
    weights = np.column_stack([_sums(rows, column, len(known)) for column in shares.T])
    length_sums = _sums(rows, totals.length_sums[kept], len(known))
    return replace(totals, clades=known.rows, weights=weights, length_sums=length_sums, rooted=None)


def align(parts: list[Totals]) -> tuple[Words, list[Ints]]:
    """The clades of all the parts, and where each part's own lie among them."""
    known = RowSet(parts[0].clades.shape[1], room=sum(len(part.clades) for part in parts))
    rows = [known.add(part.clades) for part in parts]
    return known.rows, rows


def combine(parts: list[tuple[Totals, float]], spared: Bools | None = None) -> Totals:
    """The totals of all the parts' states, with each part's weights multiplied by its factor.

    Beside the heaviest splits, it keeps those of the last part that are `spared`.
    """
    parts = [(part, factor) for part, factor in parts if factor]
    (clades, places), first = align([part for part, _ in parts]), parts[0][0]
    masses = np.concatenate([factor * part.weights.sum(axis=1) for part, factor in parts])
    order = np.argsort(-_sums(np.concatenate(places), masses, len(clades)), kind="stable")
    is_kept = np.zeros(len(clades), bool)
    is_kept[order[: max(_MOST_SPLITS, 8 * first.sample.lengths[0].size)]] = True
    if spared is not None:
        is_kept[places[-1][spared]] = True
    numbers = is_kept.cumsum() - 1

    def by_split(name: str) -> Floats:
        sums = np.zeros((numbers[-1] + 1, *getattr(first, name).shape[1:]))
        for (part, factor), rows in zip(parts, places, strict=True):
            sums[numbers[rows[is_kept[rows]]]] += factor * getattr(part, name)[is_kept[rows]]
        return sums

    figures = [factor * part.figures for part, factor in parts if part.figures is not None]
    merged = merge(*(WeightedTopologies(p.topologies.children, f * p.topologies.weights) for p, f in parts))
    heaviest = slice(_TOPOLOGY_NODES // merged.children.shape[1])
    return Totals(
        clades=clades[is_kept],
        weights=by_split("weights"),
        length_sums=by_split("length_sums"),
        group_weights=np.sum([factor * part.group_weights for part, factor in parts], axis=0),
        squares=sum(factor**2 * part.squares for part, factor in parts),
        topologies=WeightedTopologies(merged.children[heaviest].copy(), merged.weights[heaviest].copy()),
        sample=concatenate([part.sample for part, _ in parts]),
        sample_weights=np.concatenate([factor * part.state_weights for part, factor in parts]),
        figures=np.sum(figures, axis=0) if figures else None,
        rooted=None if first.rooted is None else by_split("rooted"),
    )


def _systematic(weights: Floats, count: int, generator: np.random.Generator) -> Ints:
    """Resampling that repeats no index more often than it must. The order is shuffled against any period."""
    order = generator.permutation(len(weights))
    ends = weights[order].cumsum()
    return order[np.searchsorted(ends, (np.arange(count) + generator.random()) / count * ends[-1])]


def _sums(indices: Ints, values: Floats, size: int) -> Floats:
    return np.bincount(indices, values, size).astype(np.float64)
