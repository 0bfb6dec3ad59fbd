"""The trees and clades of a result, under their taxa's names."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.data.write_trees import newick_name
from vbpinf.numerics.arrays import Words
from vbpinf.trees.consensus import MAJORITY, Consensus, majority_consensus
from vbpinf.trees.splits import clade_members

_Taxon = TypeVar("_Taxon", str, int)


def outgroup_indices(taxa: Sequence[str], outgroup: Sequence[str]) -> list[int]:
    return sorted({taxa.index(name) for name in outgroup})


def nontrivial_rows(results: Results) -> list[int]:
    """The rows of the split table with at least two taxa on each side."""
    sizes = np.bitwise_count(results.splits.clades).sum(1)
    return np.flatnonzero((sizes > 1) & (sizes < len(results.taxa) - 1)).tolist()


def smaller_side(clade: Words, taxa: Sequence[_Taxon]) -> list[_Taxon]:
    """Of two equal sides, the one without the first taxon."""
    members = clade_members(clade, len(taxa))
    side = members if 2 * members.sum() <= len(taxa) else ~members
    return [taxa[taxon] for taxon in np.flatnonzero(side).tolist()]


def consensus_of(results: Results, outgroup: Sequence[int] = ()) -> Consensus:
    splits = results.splits
    kept = splits.probability > MAJORITY
    members = clade_members(splits.clades[kept], len(results.taxa))
    tree = majority_consensus(members, splits.probability[kept], splits.mean_length[kept])
    return tree.rooted_on(outgroup) if outgroup else tree


def format_consensus(tree: Consensus, taxa: Sequence[str]) -> str:
    """Newick, with each inner edge's probability as the label of the node below it."""

    def ending(node: int) -> str:
        label = newick_name(taxa[node]) if node < tree.n_taxa else f"{tree.support[node]:.4f}"
        return f"{label}:{tree.length[node]:.9g}"

    return nested(tree, ending) + "\n"


def nested(tree: Consensus, ending: Callable[[int], str]) -> str:
    """The tree in brackets, with `ending(node)` for each taxon and after each clade."""
    children = tree.ladder()
    text: dict[int, str] = {}
    for node in reversed(list(tree.preorder())):
        inside = "(" + ",".join(text.pop(child) for child in children[node]) + ")" if children[node] else ""
        text[node] = inside + (";" if node == tree.top else ending(node))
    return text[tree.top]
