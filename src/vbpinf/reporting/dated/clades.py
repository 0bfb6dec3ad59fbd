"""The sampled nodes filed by clade, and clades.tsv."""

import itertools
from typing import Any

import numpy as np

from vbpinf.analysis.results import DatedTrees
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.interning import RowSet
from vbpinf.reporting.dated.timescale import Timescale
from vbpinf.reporting.intervals import highest_density_interval
from vbpinf.reporting.tables import format_table, name_list, without_the_rarest
from vbpinf.trees.sides import packed
from vbpinf.trees.splits import clade_members

_WORDS_AT_ONCE = 1 << 22
# The shortest 95% of fewer values is their whole range, which is too narrow.
_FEWEST_FOR_INTERVAL = 20
_ESTIMATES = ("probability", "standard_error", "height_mean", "height_sd")


class SampledClades:
    """`numbers [M, 2n-1]` is the clade of each sampled node. Clade r is row r of the clade table."""

    def __init__(self, trees: DatedTrees) -> None:
        self.trees, self.numbers = trees, _clade_numbers(trees)
        counts = np.bincount(self.numbers.ravel(), minlength=len(trees.clades.probability))
        self._starts = np.append(0, counts.cumsum())
        self._order = np.argsort(self.numbers.ravel(), kind="stable")
        # The table rests on many more trees than the sample, but leaves out taxa and the rarest clades.
        self.probability = counts / len(self.numbers)
        self.probability[: len(trees.clades.probability)] = trees.clades.probability

    def values_of(self, clade: int, values: Floats) -> Floats:
        """Those of `values [M, 2n-1]` that belong to nodes with this clade."""
        return values.ravel()[self._order[self._starts[clade] : self._starts[clade + 1]]]


def format_clades(sampled: SampledClades, taxa: tuple[str, ...], scale: Timescale) -> str:
    table, heights, names = sampled.trees.clades, sampled.trees.heights, np.array(taxa, object)
    youngest = heights[:, : len(taxa)].min(0)

    def cells(row: int, *numbers: float) -> tuple[Any, ...]:
        mean, sd = numbers[2:]
        members, own = clade_members(table.clades[row], len(taxa)), sampled.values_of(row, heights)
        if len(own) >= _FEWEST_FOR_INTERVAL:
            interval = highest_density_interval(own)
        else:
            interval = max(mean - 1.96 * sd, youngest[members].max()), mean + 1.96 * sd
        return (*numbers, *interval, scale.date(mean), name_list(names[members]))

    rows = map(cells, itertools.count(), *(getattr(table, name).tolist() for name in _ESTIMATES))
    return format_table(
        [*_ESTIMATES, "height_lower", "height_upper", "date", "taxa"], without_the_rarest(rows)
    )


def _clade_numbers(trees: DatedTrees) -> Ints:
    (count, n_nodes), width = trees.heights.shape, trees.clades.clades.shape[1]
    n_taxa, known, numbers = (n_nodes + 1) // 2, RowSet(width), []
    known.add(trees.clades.clades)
    tips = packed(np.eye(n_taxa, dtype=bool))
    batch = max(_WORDS_AT_ONCE // (n_nodes * width), 1)
    for first in range(0, count, batch):
        children = trees.children[first : first + batch]
        each, clades = np.arange(len(children)), np.empty((len(children), n_nodes, width), np.uint64)
        clades[:, :n_taxa] = tips
        for row in range(n_taxa - 1):
            clades[:, n_taxa + row] = clades[each, children[:, row, 0]] | clades[each, children[:, row, 1]]
        numbers.append(known.add(clades))
    return np.concatenate(numbers)
