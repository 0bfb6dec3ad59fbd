"""Which sampled trees hold which of the uncertain splits. Of a dated run, these are its rooted clades."""

from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.interning import RowSet
from vbpinf.trees.sides import packed
from vbpinf.trees.splits import clade_members, edge_clades

MOST_TREES = 2000
_RAREST, _MOST_SPLITS, _WORDS_AT_ONCE = 0.01, 1000, 1 << 20


@dataclass(frozen=True)
class Uncertain:
    """`held [T, S]` is for some `trees` of the sample, and some `rows` of `Results.groups`.

    A sample's trees are not independent: what is said of a split has `inflation` times their variance.
    """

    trees: Ints
    rows: Ints
    held: Bools
    inflation: Floats


def spaced(total: int, most: float) -> Ints:
    count = min(total, int(most))
    return np.arange(count) * total // count


def hung_trees(results: Results) -> Ints:
    """The sample in the usual array form. Dated trees hang from an origin, which comes before the taxa."""
    return results.dated.children + 1 if results.dated else results.sample.children


def uncertain_splits(results: Results) -> Uncertain:
    table, children = results.groups, hung_trees(results)
    trees, doubt = spaced(len(children), MOST_TREES), np.minimum(table.probability, 1 - table.probability)
    rows = np.sort(np.argsort(-doubt, kind="stable")[: min((doubt >= _RAREST).sum(), _MOST_SPLITS)])
    members = clade_members(table.clades[rows], len(results.taxa))
    clades = packed(np.pad(members, ((0, 0), (int(bool(results.dated)), 0))))
    wanted, held = RowSet(clades.shape[1]), np.zeros((len(trees), len(rows) + 1), bool)
    if len(rows):
        wanted.add(clades)
        batch = max(_WORDS_AT_ONCE // (children[0].size * clades.shape[1]), 1)
        for first in range(0, len(trees), batch):
            inner = edge_clades(children[trees[first : first + batch]])[:, children.shape[1] + 2 :]
            np.put_along_axis(held[first : first + batch], wanted.find(inner), True, axis=1)
    inflation = 1 + len(trees) * table.standard_error[rows] ** 2 / (doubt * (1 - doubt))[rows]
    return Uncertain(trees, rows, held[:, :-1], inflation)
