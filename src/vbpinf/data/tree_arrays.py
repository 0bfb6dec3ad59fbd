"""Canonical topologies from the order of their leaves and the depths of their commas, a batch at a time.

A Newick tree on N taxa has N-1 commas, whatever its polytomies and redundant brackets. Each comma joins the
subtree on its left to that on its right, and deeper commas join first. Commas at one depth join from left to
right, which resolves (a,b,c,d) as (((a,b),c),d).
"""

import numpy as np

from vbpinf.numerics.arrays import Bools, Ints
from vbpinf.trees.topology import canonical


def topologies_from_commas(leaves: Ints, depths: Ints) -> Ints:
    """`[K, N-2, 2]` from the taxa as written, `[K, N]`, and the nesting of the commas, `[K, N-1]`."""
    return canonical(_hang_from_first_taxon(*_join(leaves, depths)))[0]


def _join(leaves: Ints, depths: Ints) -> tuple[Ints, Bools]:
    """Rooted trees `[K, N-1, 2]`, children first, and which of those children hold taxon 0."""
    n_trees, n_taxa = leaves.shape
    commas = np.argsort(-depths, axis=1, kind="stable") + n_taxa * np.arange(n_trees)[:, None]
    first_taxon = np.flatnonzero(leaves == 0)
    # A subtree is a run of leaves. Both of its ends know its node and the opposite end.
    node = leaves.astype(np.int32).ravel()
    opposite = np.arange(leaves.size)
    children = np.empty((n_trees, n_taxa - 1, 2), np.int32)
    holds_first = np.empty(children.shape, np.bool_)
    for row, left in enumerate(commas.T.copy()):
        right = left + 1
        start, end = opposite[left], opposite[right]
        children[:, row, 0], children[:, row, 1] = node[left], node[right]
        holds_first[:, row, 0] = (start <= first_taxon) & (first_taxon <= left)
        holds_first[:, row, 1] = (right <= first_taxon) & (first_taxon <= end)
        node[start] = node[end] = n_taxa + row
        opposite[start], opposite[end] = end, start
    return children, holds_first


def _hang_from_first_taxon(children: Ints, holds_first: Bools) -> Ints:
    """Turn the path from taxon 0 to the root upside down, and drop the root: `[K, N-2, 2]`."""
    n_trees, n_joins, _ = children.shape
    n_taxa = n_joins + 1
    trees, rows, sides = np.nonzero(holds_first)
    at_root = rows == n_joins - 1
    # On the path each node takes its old parent as a child, but the root gives way to its other child.
    stand_in = np.where(at_root, children[trees, rows, 1 - sides], n_taxa + rows)
    below_root = np.flatnonzero(~at_root)
    trees, rows, sides = trees[below_root], rows[below_root], sides[below_root]
    children[trees, rows, sides] = stand_in[below_root + 1]

    rank = np.tile(np.arange(n_joins - 1, dtype=np.int32), (n_trees, 1))
    rank[trees, rows] = 2 * n_joins - rows
    order = np.argsort(rank, axis=1, kind="stable")
    every_tree = np.arange(n_trees)[:, None]
    renamed = np.tile(np.arange(2 * n_taxa - 2, dtype=np.int32), (n_trees, 1))
    renamed[every_tree, n_taxa + order] = np.arange(n_taxa, 2 * n_taxa - 2)
    return renamed[every_tree[:, :, None], children[every_tree, order]]
