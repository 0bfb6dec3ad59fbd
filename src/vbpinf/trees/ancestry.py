"""Common ancestors, times and parsimony in a batch of rooted trees.

Taxa are nodes 0 to n-1. Row i of `children [M, n-1, 2]` is node n+i, and children come before their parents.
"""

from collections.abc import Iterable

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.trees.consensus import Consensus


def parents_of(children: Ints) -> Ints:
    """`[M, 2n-1]`. The root's is -1, which as an index is the root again."""
    count, n_inner, _ = children.shape
    parents = np.full((count, 2 * n_inner + 1), -1, np.int32)
    parents[np.arange(count)[:, None, None], children] = np.arange(n_inner + 1, 2 * n_inner + 1)[:, None]
    return parents


def branch_times(children: Ints, heights: Floats) -> Floats:
    """`[M, 2n-1]`: from each node up to its parent."""
    return np.take_along_axis(heights, parents_of(children), 1) - heights


def count_changes(children: Ints, state_sets: Ints) -> Ints:
    """`[M, sites]`: the fewest that give the taxa their bit sets `[n, sites]` (Fitch 1971)."""
    sets = np.empty((len(children), 2 * len(state_sets) - 1, state_sets.shape[1]), state_sets.dtype)
    sets[:, : len(state_sets)] = state_sets
    trees, changes = np.arange(len(children)), np.zeros(sets[:, 0].shape, int)
    for node, pairs in enumerate(children.transpose(1, 2, 0), len(state_sets)):
        one, other = sets[trees, pairs]
        is_change = (one & other) == 0
        sets[:, node] = np.where(is_change, one | other, one & other)
        changes += is_change
    return changes


def clade_sizes(children: Ints) -> Ints:
    """`[M, 2n-1]`: the number of taxa below each node."""
    count, n_inner, _ = children.shape
    sizes = np.ones((count, 2 * n_inner + 1), np.int32)
    for row in range(n_inner):
        sizes[:, n_inner + 1 + row] = np.take_along_axis(sizes, children[:, row], 1).sum(1)
    return sizes


def common_ancestor(parents: Ints, nodes: Iterable[Ints]) -> Ints:
    """`[M]`: where the paths up from these nodes meet. Each is given for every tree, as `[M]`."""
    high, *others = nodes
    for other in others:
        low, high = np.minimum(high, other), np.maximum(high, other)
        # The lower number of two is never the ancestor.
        while len(apart := np.flatnonzero(low != high)):
            up, stays = parents[apart, low[apart]], high[apart]
            low[apart], high[apart] = np.minimum(up, stays), np.maximum(up, stays)
    return high


def common_ancestors(target: Consensus, parents: Ints) -> Ints:
    """`[M, nodes]`: in each tree, the common ancestor of the taxa below each node of the `target`."""
    found = np.repeat(np.arange(len(target.parent), dtype=np.int32)[:, None], len(parents), 1)
    children = target.ladder()
    for node in reversed(list(target.preorder(children))):
        if children[node]:
            found[node] = common_ancestor(parents, found[children[node]])
    return found.T
