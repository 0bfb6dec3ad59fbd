"""Lists each clade's divisions: those that some weighted trees have, and coarser ones to fall back on.

An edge with no change on it is collapsed, so a polytomy is one division however it was resolved. The coarser
ones part a clade into the largest well-supported clades in it. The last of all has only the constraints for
parts, and so gives every topology a chance.
"""

from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.numerics.jit import kernel
from vbpinf.numerics.streams import open_streams
from vbpinf.trees.generate import log_tree_counts
from vbpinf.trees.splits import clade_members
from vbpinf.variational.clades.layout import ranges

# Each level of support, with its part in falling back. The coarser the division, the worse its usual tree.
_MAJORITY = 0.5
_LEVELS, _LAST_RESORT = {_MAJORITY: 1.0, 0.9: 0.3, 0.999: 0.03, 1.0 - 1e-12: 0.003}, 1e-4
# A polytomy that was seen this often for each of its resolutions is not collapsed: their chances are learnt.
_TREES_TO_LEARN = 20.0


class Divisions(NamedTuple):
    """As in `CladeLayout`. `fallback` is each division's part in falling back.

    `taken [K, N-2]` is the division at each node of the trees, or -1 at a collapsed one.
    """

    first_division: Ints
    first_part: Ints
    parts: Ints
    fallback: Floats
    taken: Ints


def list_divisions(
    clades: Words, children: Ints, splits: Ints, changed: Bools, counts: Floats, constraints: Ints
) -> Divisions:
    """`splits [K, 2N-3]` and `constraints` number rows of `clades`. Tree k stands for `counts[k]` draws."""
    n_taxa = children.shape[1] + 2
    support = np.bincount(splits.ravel() + 1, counts.repeat(splits.shape[1]), len(clades) + 1)
    support = np.append(support[1:] / support[1], 0.0)
    by_node = np.column_stack([splits, splits[:, 0]]).astype(np.int64)
    own = by_node[:, n_taxa:]
    kept = (changed | (support[own] > _MAJORITY)) & (own >= 0)
    # A division's name is the sum of its parts' random labels. Two with one name would only share a count.
    labels = open_streams(0, "parts", len(clades))
    names, sizes, tops = _collapsed(children, by_node, kept, labels)
    numbers = RowSet(1).add(names[..., None])
    seen = np.bincount(numbers.ravel(), (counts[:, None] * kept).ravel())[numbers]
    learnt = np.log(seen / _TREES_TO_LEARN + 1e-300) > log_tree_counts(n_taxa)[sizes]
    kept |= np.take_along_axis(learnt, tops[:, n_taxa:], axis=1) & (own >= 0)
    names, sizes, tops = _collapsed(children, by_node, kept, labels)

    known, (trees, rows) = RowSet(1), np.nonzero(kept)
    numbers = known.add(names[kept][:, None])
    first = np.flatnonzero(np.diff(np.maximum.accumulate(numbers), prepend=-1))
    owners, parts = [own[trees[first], rows[first]]], [np.empty(sizes[kept][first].sum(), np.int64)]
    lengths = [sizes[kept][first]]
    _list_parts(by_node, kept, tops, trees[first], rows[first], parts[0])

    whole, coarse, shares = np.unique(owners[0]), [], []
    levels = [
        (whole, n_taxa + np.flatnonzero(support[n_taxa:] > level), share) for level, share in _LEVELS.items()
    ]
    for divided, nested, share in [*levels, (whole[:1], constraints, _LAST_RESORT)]:
        firsts, units = _largest_parts(clades, divided, nested, n_taxa)
        before = len(known)
        coarse.append(known.add(np.add.reduceat(labels[units], firsts[:-1])[:, None]))
        new = np.flatnonzero(coarse[-1] >= before)
        shares.append(np.full(len(divided), share))
        owners.append(divided[new])
        lengths.append(np.diff(firsts)[new])
        parts.append(units[ranges(firsts, new)[0]])

    owner, length = np.concatenate(owners), np.concatenate(lengths)
    order, taken = np.argsort(owner, kind="stable"), np.full(kept.shape, -1)
    taken[kept] = np.argsort(order)[numbers]
    places, division = ranges(np.append(0, length.cumsum()), order)
    listed = np.concatenate(parts)[places]
    return Divisions(
        first_division=np.searchsorted(owner[order], np.arange(len(clades) + 1)),
        first_part=np.append(0, length[order].cumsum()),
        parts=listed[np.lexsort((support[listed], division))],  # A tree most often lacks the first.
        fallback=np.bincount(np.concatenate(coarse), np.concatenate(shares), len(owner))[order].astype(float),
        taken=taken,
    )


def _collapsed(children: Ints, splits: Ints, kept: Bools, labels: Words) -> tuple[Words, Ints, Ints]:
    """Each internal node's name and number of parts, and the row of the next kept node above every node."""
    names, sizes, tops = (
        np.zeros(kept.shape, np.uint64),
        np.zeros(kept.shape, np.int32),
        np.zeros(splits.shape, np.int32),
    )
    _collapse(children, splits, kept, labels, names, sizes, tops)
    return names, sizes, tops


@kernel
def _collapse(
    children: Ints, splits: Ints, kept: Bools, labels: Words, names: Words, sizes: Ints, tops: Ints
) -> None:
    n_taxa = children.shape[1] + 2
    for tree in range(len(children)):
        for row in range(n_taxa - 3, -1, -1):
            top = row if kept[tree, row] else tops[tree, n_taxa + row]
            for side in range(2):
                child = children[tree, row, side]
                tops[tree, child] = top
                if child < n_taxa or kept[tree, child - n_taxa]:
                    names[tree, top] += labels[splits[tree, child]]
                    sizes[tree, top] += 1


@kernel
def _list_parts(splits: Ints, kept: Bools, tops: Ints, trees: Ints, rows: Ints, parts: Ints) -> None:
    n_taxa, size = kept.shape[1] + 2, 0
    for at, tree in enumerate(trees):
        for node in range(1, n_taxa + rows[at]):
            if tops[tree, node] == rows[at] and (node < n_taxa or kept[tree, node - n_taxa]):
                parts[size] = splits[tree, node]
                size += 1


def _largest_parts(clades: Words, divided: Ints, nested: Ints, n_taxa: int) -> tuple[Ints, Ints]:
    """Each divided clade's largest proper parts among the nested clades and the taxa, as ranges."""
    members = clade_members(clades[nested], n_taxa)
    order = np.argsort(members.sum(axis=1), kind="stable")
    parent, top = np.full(n_taxa + len(nested), -1), np.arange(n_taxa)
    for number, inside in enumerate(members[order], n_taxa):
        parent[top[inside]], top[inside] = number, number
    items, size = (
        np.append(np.arange(n_taxa), nested[order]),
        np.append([1] * n_taxa, members.sum(axis=1)[order]),
    )
    found: list[Ints] = [np.zeros(0, np.int64)]
    for part in np.array_split(divided, -(-len(divided) * len(items) // 2**22)):
        taxa = clade_members(clades[part], n_taxa)
        held = np.zeros((len(items) + 1, len(part)), np.int32)  # The last row is the parent of the topmost.
        held[:n_taxa] = taxa.T
        _add_to_parents(held, parent)
        inside = np.vstack(
            [(held[:-1] == size[:, None]) & (held[:-1] < taxa.sum(axis=1)), np.zeros(len(part), bool)]
        )
        owner, item = np.nonzero((inside[:-1] & ~inside[parent]).T)
        found.append(part[owner] * len(items) + item)
    owner, item = np.divmod(np.concatenate(found), len(items))
    return np.append(np.searchsorted(owner, divided), len(owner)), items[item]


@kernel
def _add_to_parents(held: Ints, parent: Ints) -> None:
    for item in range(len(parent)):
        for column in range(held.shape[1]):
            held[parent[item], column] += held[item, column]
