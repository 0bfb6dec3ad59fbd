"""Trees without some of their taxa."""

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.trees.rooted import unrooted


def pruned_rooted(children: Ints, lengths: Floats, kept: Bools) -> tuple[Ints, Floats, Ints]:
    """Rooted trees `[K, N-1, 2]` with the root last, and `lengths [K, 2N-1]`, which add where edges join.

    The third array has the old number of each new node.
    """
    trees, n_taxa, n_kept = np.arange(len(children)), len(kept), int(kept.sum())
    names, made = np.full(lengths.shape, -1), np.zeros(len(trees), np.int64)
    names[:, :n_taxa] = np.where(kept, kept.cumsum() - 1, -1)
    result = np.empty((len(trees), n_kept - 1, 2), np.int32)
    old = np.empty((len(trees), 2 * n_kept - 1), np.int64)
    sums = np.zeros(old.shape)
    old[:, :n_kept], sums[:, :n_kept] = np.flatnonzero(kept), lengths[:, :n_taxa][:, kept]
    for node in range(n_taxa, 2 * n_taxa - 1):
        pair = names[trees[:, None], children[:, node - n_taxa]]
        stays = pair.min(1) >= 0
        names[:, node] = name = np.where(stays, n_kept + made, pair.max(1))
        result[stays, made[stays]], old[stays, name[stays]] = pair[stays], node
        sums[name >= 0, name[name >= 0]] += lengths[name >= 0, node]
        made += stays
    return result, sums, old


def pruned(children: Ints, lengths: Floats, kept: Bools) -> tuple[Ints, Floats]:
    """Unrooted trees in the usual form. They are rooted beside taxon 0 on the way."""
    root = np.broadcast_to([0, lengths.shape[1]], (len(children), 1, 2))
    children, lengths, _ = pruned_rooted(np.hstack([children, root]), np.pad(lengths, ((0, 0), (0, 2))), kept)
    return unrooted(children + 1, np.roll(lengths, 1, axis=1))
