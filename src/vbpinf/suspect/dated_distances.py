"""A tree that owes nothing to the dates or a clock, as the distances from its nodes to its tips."""

from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.suspect.columns import SiteColumns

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
        return neighbour_joining(pairwise_distances(columns))
    joined = np.linspace(0, len(columns.states) - 1, count := _MOST_JOINED // _ROUNDS).astype(int)
    distances = pairwise_distances(columns, joined)
    for _ in range(_ROUNDS - 1):
        gaps, rows = np.unique(np.c_[distances.min(1), distances.sum(1)], axis=0, return_index=True)
        rows = rows[gaps[:, 0] > 0][-count:]  # One for each set of identical sequences.
        joined, distances = np.r_[joined, rows], np.c_[distances, pairwise_distances(columns, rows)]
    paths, nearest = neighbour_joining(distances[joined]), distances.argmin(1)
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


def neighbour_joining(distances: Floats) -> Paths:
    """Saitou and Nei (1987). A negative length counts as 0."""
    n_taxa, matrix = len(distances), distances.copy()
    nodes, totals = list(range(n_taxa)), distances.sum(1)
    parents, lengths = np.zeros(2 * n_taxa - 2, int), np.zeros(2 * n_taxa - 2)
    below = np.eye(2 * n_taxa - 1, n_taxa, dtype=bool)
    for size in range(n_taxa, 1, -1):
        active, offsets = matrix[:size, :size], totals[:size] / max(size - 2, 1)
        scores = active - offsets
        np.fill_diagonal(scores, np.inf)
        one = int((scores.min(1) - offsets).argmin())
        one, other = sorted((one, int(scores[one].argmin())))
        gap, new, pair = active[one, other], 2 * n_taxa - size, [nodes[one], nodes[other]]
        lean = np.clip(offsets[one] - offsets[other], -abs(gap), abs(gap))
        parents[pair], lengths[pair] = new, np.maximum([gap + lean, gap - lean], 0) / 2
        below[new] = below[pair].any(0)
        joined = (active[one] + active[other] - gap) / 2
        totals[:size] += joined - active[one] - active[other]
        active[one], active[:, one], totals[one], nodes[one] = joined, joined, joined.sum(), new
        active[other], totals[other], nodes[other] = active[-1], totals[size - 1], nodes[size - 1]
        active[:, other] = active[:, -1]
    to_tips = np.empty(below.shape)
    to_tips[-1] = lengths @ below[:-1]
    for node in reversed(range(len(parents))):
        to_tips[node] = to_tips[parents[node]] + np.where(below[node], -lengths[node], lengths[node])
    return Paths(to_tips[:-1], below[:-1], lengths, lengths[:n_taxa])
