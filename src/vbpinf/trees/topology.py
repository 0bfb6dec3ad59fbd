"""The array form of unrooted binary topologies.

A tree on N taxa hangs from taxon 0. Taxa are nodes 0 to N-1 and internal nodes are N to 2N-3. A batch of
topologies is `children`, an int32 array `[K, N-2, 2]`: row i holds the two children of node N+i, and
children come before their parents. The last node is the one joined to taxon 0.

Edge e lies above node e, so the pendant edges come first, in taxon order; edge 0 joins taxon 0 to the last
node. Lengths are `[K, 2N-3]` in that order.

In the *canonical* form the first child holds the smaller least taxon, and internal nodes are numbered in
depth-first post-order. Two canonical arrays are equal exactly when their topologies are. Whatever crosses
from one package to another is canonical.
"""

import math
from dataclasses import dataclass

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints


@dataclass(frozen=True)
class WeightedTopologies:
    """Distinct canonical topologies `[M, N-2, 2]`, heaviest first, and their weights `[M]`."""

    children: Ints
    weights: Floats

    def __len__(self) -> int:
        return len(self.weights)


def count_taxa(children: Ints) -> int:
    return children.shape[-2] + 2


def log_topology_count(n_taxa: int) -> float:
    """log (2N-5)!!, the number of unrooted binary topologies."""
    return math.fsum(math.log(odd) for odd in range(3, 2 * n_taxa - 4, 2))


def canonical(children: Ints) -> tuple[Ints, Ints]:
    """The canonical form of a batch, and `order [K, 2N-3]`: new edge e was edge `order[k, e]`.

    Lengths follow with `np.take_along_axis(lengths, order, 1)`.
    """
    n_trees, n_internal, _ = children.shape
    n_taxa = n_internal + 2
    trees = np.arange(n_trees)
    least = np.tile(np.arange(n_taxa + n_internal, dtype=np.int32), (n_trees, 1))
    internal_below = np.zeros_like(least)
    ordered = np.empty_like(children, dtype=np.int32)
    for row in range(n_internal):
        one, other = children[:, row, 0], children[:, row, 1]
        swap = least[trees, one] > least[trees, other]
        ordered[:, row, 0], ordered[:, row, 1] = np.where(swap, other, one), np.where(swap, one, other)
        least[:, n_taxa + row] = least[trees, ordered[:, row, 0]]
        internal_below[:, n_taxa + row] = 1 + internal_below[trees, one] + internal_below[trees, other]

    renamed = np.tile(np.arange(n_taxa + n_internal, dtype=np.int32), (n_trees, 1))
    result = np.empty_like(ordered)
    for row in reversed(range(n_internal)):
        first, second = ordered[:, row, 0], ordered[:, row, 1]
        name = renamed[:, n_taxa + row]
        renamed[trees, second] = np.where(second < n_taxa, second, name - 1)
        renamed[trees, first] = np.where(first < n_taxa, first, name - 1 - internal_below[trees, second])
        result[trees, name - n_taxa] = renamed[trees[:, None], ordered[:, row]]
    return result, np.argsort(renamed[:, :-1], axis=1)


def tally(children: Ints, weights: Floats | None = None) -> WeightedTopologies:
    """Merge the equal topologies of a canonical batch, adding their weights (1 each unless given)."""
    flat = np.ascontiguousarray(children, np.int32).reshape(len(children), 2 * children.shape[1])
    keys = flat.view(np.dtype((np.void, flat.shape[1] * flat.itemsize))).ravel()
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    totals = np.bincount(inverse, weights, len(first)).astype(np.float64)
    order = np.argsort(-totals, kind="stable")
    return WeightedTopologies(flat[first[order]].reshape(-1, *children.shape[1:]), totals[order])


def merge(*parts: WeightedTopologies) -> WeightedTopologies:
    """The union of several sets of topologies, with their weights added."""
    return tally(np.concatenate([p.children for p in parts]), np.concatenate([p.weights for p in parts]))
