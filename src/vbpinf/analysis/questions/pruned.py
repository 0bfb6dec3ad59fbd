"""A run's results with some taxa pruned from its sampled trees. Their sequences still inform the others."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vbpinf.analysis.results import CladeTable, DatedTrees, Results, SplitTable
from vbpinf.analysis.run_summary import without_keys
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.trees.ancestry import branch_times
from vbpinf.trees.pruning import pruned, pruned_rooted
from vbpinf.trees.sides import packed
from vbpinf.trees.splits import SplitCatalogue, clade_members
from vbpinf.trees.topology import count_taxa, tally

_ABOUT_ALL_TAXA = ("rogues", "partition_support", "prior_sensitivity")


def without(results: Results, names: Sequence[str]) -> Results:
    kept, error = ~np.isin(results.taxa, names), results.summary["largest_split_error"] or 0.0
    children, lengths = pruned(results.sample.children, results.sample.lengths, kept)
    clades, chances, errors, means, _ = _counted(children, lengths, error)
    splits = SplitTable(clades, chances, errors, np.full(len(clades), np.nan), means)
    dated = results.dated and _dated(results.dated, kept, error)
    summary = without_keys(results.summary, _ABOUT_ALL_TAXA)
    summary |= {
        "pruned": list(names),
        "largest_split_error": (dated.clades if dated else splits).standard_error.max(),
    }
    if dated:
        summary["dated"] = summary["dated"] | {"root_to_tip": None}
    return Results(
        tuple(taxon for taxon, stays in zip(results.taxa, kept, strict=True) if stays),
        summary,
        splits,
        tally(children, np.full(len(children), 1 / len(children))),
        replace(results.sample, children=children, lengths=lengths),
        dated,
    )


def _dated(trees: DatedTrees, kept: Bools, error: float) -> DatedTrees:
    """A joined branch has the mean of its parts' rates, weighted by their times."""
    times = branch_times(trees.children, trees.heights)
    children, changes, old = pruned_rooted(trees.children, trees.rates * times, kept)
    heights, rates = (np.take_along_axis(values, old, 1) for values in (trees.heights, trees.rates))
    times = branch_times(children, heights)
    np.divide(changes, times, out=rates, where=times > 0)
    clades, *columns = _counted(children + 1, np.roll(heights, 1, axis=1), error)
    members = clade_members(clades, int(kept.sum()) + 1)[:, 1:]
    inner = members.sum(1) > 1
    table = CladeTable(packed(members[inner]), *(column[inner] for column in columns))
    return DatedTrees(table, children, heights, rates)


def _counted(children: Ints, values: Floats, error: float) -> tuple[Words, Floats, Floats, Floats, Floats]:
    """The splits by falling probability, their errors, and the means and sds of their edges' `values`.

    The sample's own noise adds to the run's largest `error`, which is taken as that of an even split.
    """
    catalogue = SplitCatalogue(count_taxa(children))
    numbers, values = catalogue.add(children).ravel(), values.ravel()
    counts = np.bincount(numbers)
    chances, means = counts / len(children), np.bincount(numbers, values) / counts
    sds = np.sqrt(np.bincount(numbers, (values - means[numbers]) ** 2) / counts)
    errors = np.sqrt(chances * (1 - chances) * (1 / len(children) + 4 * error**2))
    order = np.argsort(-counts, kind="stable")
    return catalogue.clades[order], chances[order], errors[order], means[order], sds[order]
