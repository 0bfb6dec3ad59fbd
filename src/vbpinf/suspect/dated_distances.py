"""A tree that owes nothing to the dates or a clock, as the distances from its nodes to its tips."""

from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.suspect.columns import SiteColumns
from vbpinf.trees.ancestry import parents_of
from vbpinf.trees.neighbour_joining import neighbour_joining

_NEARLY_SATURATED = 0.95
_MOST_JOINED, _ROUNDS = 500, 5


class Paths(NamedTuple):
    """A row per branch. `distances [B, N]` are from its lower end, and `below` marks the tips under it.

    `pendant [N]` is the length of each tip's own branch.
    """

    distances: Floats
    below: Bools
    lengths: Floats
    pendant: Floats


def paths_of(columns: SiteColumns) -> Paths:
    """Joining is cubic, so a large tree joins only some taxa: in each round, the farthest from those so far.

    Every other taxon hangs beside the nearest of those. It is as much farther from every node as it is from
    most of them.
    """
    if len(columns.states) <= _MOST_JOINED:
        return joined_paths(pairwise_distances(columns))
    joined = np.linspace(0, len(columns.states) - 1, count := _MOST_JOINED // _ROUNDS).astype(int)
    distances = pairwise_distances(columns, joined)
    for _ in range(_ROUNDS - 1):
        gaps, rows = np.unique(np.c_[distances.min(1), distances.sum(1)], axis=0, return_index=True)
        rows = rows[gaps[:, 0] > 0][-count:]  # One for each set of identical sequences.
        joined, distances = np.r_[joined, rows], np.c_[distances, pairwise_distances(columns, rows)]
    paths, nearest = joined_paths(distances[joined]), distances.argmin(1)
    nearest[joined] = np.arange(len(joined))
    farther = np.median(distances - distances[joined[nearest]], axis=1)
    pendant = np.maximum(distances.min(1) + farther, 0) / 2
    pendant[joined] = paths.pendant
    return Paths(paths.distances[:, nearest] + farther, paths.below[:, nearest], paths.lengths, pendant)


def pairwise_distances(columns: SiteColumns, others: Ints | None = None) -> Floats:
    """From each taxon to the `others`, or to all: by Jukes and Cantor, over the sites that both have."""
    others = np.arange(len(columns.states)) if others is None else others

    def together(marks: Bools, where: Bools) -> Floats:
        numbers = marks.astype(np.float32)
        return (numbers @ (numbers[others] * columns.weights[where].astype(np.float32)).T).astype(float)

    is_whole, varies = columns.depth == len(columns.states), ~columns.constant
    shared = together(columns.known[:, ~is_whole], ~is_whole) + columns.weights @ is_whole
    varying = columns.states[:, varies]
    alike = sum(together(varying == state, varies) for state in range(columns.n_states))
    differing = (together(varying >= 0, varies) - alike) / np.maximum(shared, 1)
    if not shared.all():
        differing[shared == 0] = np.median(differing)
    differing[others, np.arange(len(others))] = 0
    ceiling = 1 - 1 / columns.n_states
    return -ceiling * np.log1p(-np.minimum(differing / ceiling, _NEARLY_SATURATED))


def joined_paths(distances: Floats) -> Paths:
    """Those of the neighbour-joining tree. No branch is below 0, or longer than its pair's distance."""
    (pairs, branches), n_taxa = neighbour_joining(distances), len(distances)
    parents, lengths = parents_of(pairs[None])[0, :-1], np.zeros(pairs.size)
    lengths[pairs] = branches.clip(0, branches.sum(1, keepdims=True).clip(0))
    below = np.eye(2 * n_taxa - 1, n_taxa, dtype=bool)
    for node, pair in enumerate(pairs, n_taxa):
        below[node] = below[pair].any(0)
    to_tips = np.empty(below.shape)
    to_tips[-1] = lengths @ below[:-1]
    for node in reversed(range(len(parents))):
        to_tips[node] = to_tips[parents[node]] + np.where(below[node], -lengths[node], lengths[node])
    return Paths(to_tips[:-1], below[:-1], lengths, lengths[:n_taxa])
