"""The table rows that belong to each edge of a batch of topologies.

A table has a row of zeros for whatever lies outside the support, then a block of rows for each of: splits,
PSPs, quadripartitions, and quadripartitions as seen from each of their four outer edges.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from torch import Tensor

from vbpinf.numerics.arrays import Ints
from vbpinf.numerics.jit import kernel
from vbpinf.support.index import Located, SupportIndex

# An edge has its split, two PSPs, its quadripartition and four neighbours' quadripartitions.
ROWS_PER_EDGE = 8


class TableLayout:
    """Where each block of rows begins; `starts[-1]` is the number of rows.

    If it `is_open`, the splits' block ends with a row for all those outside the support.
    """

    def __init__(self, index: SupportIndex, is_open: bool = False) -> None:
        self.index, n_splits = index, index.n_splits + is_open
        self.starts = np.cumsum([1, n_splits, 3 * index.n_nodes, index.n_quads, 4 * index.n_quads])
        self._unknown_split = n_splits * is_open

    def edges(self, trees: Located) -> "Edges":
        rows = np.zeros((*trees.splits.shape, ROWS_PER_EDGE), np.int32)
        _list_rows(*trees, self.starts, self._unknown_split, rows)
        return Edges(trees.children, rows)


@dataclass
class Edges:
    """K topologies as a flow sees them: `children [K, N-2, 2]` and table `rows [K, 2N-3, 8]`.

    The first N edges are the pendant ones. `centre [K, 2N-3]` is the base's mean log length.
    """

    children: Ints
    rows: Ints
    centre: Tensor = field(init=False)

    @property
    def n_taxa(self) -> int:
        return self.children.shape[1] + 2

    @cached_property
    def distinct(self) -> tuple[Ints, Ints]:
        """The different (split, PSP, PSP) triples `[U, 3]`, and which of them each edge has, `[K, 2N-3]`."""
        rows = self.rows.reshape(-1, ROWS_PER_EDGE)
        triples, which = np.empty((len(rows), 3), np.int32), np.empty(len(rows), np.int32)
        slots = np.zeros(2 << len(rows).bit_length(), np.int32)
        return triples[: _list_triples(rows, slots, triples, which)], which.reshape(self.rows.shape[:2])


@kernel
def _list_triples(rows: Ints, slots: Ints, triples: Ints, which: Ints) -> int:
    """`slots` is an empty hash table, whose size is a power of two. It holds a triple's number plus 1."""
    size, mask = 0, len(slots) - 1
    for edge in range(len(rows)):
        split, lower, upper = rows[edge, 0], rows[edge, 1], rows[edge, 2]
        slot = (split * 73_856_093 + lower * 19_349_663 + upper * 83_492_791) >> 4 & mask
        while True:
            if slots[slot] == 0:
                triples[size, 0], triples[size, 1], triples[size, 2] = split, lower, upper
                size += 1
                slots[slot] = size
            found = slots[slot] - 1
            if triples[found, 0] == split and triples[found, 1] == lower and triples[found, 2] == upper:
                which[edge] = found
                break
            slot = (slot + 1) & mask
    return size


@kernel
def _list_rows(
    children: Ints, splits: Ints, nodes: Ints, quads: Ints, starts: Ints, unknown: int, rows: Ints
) -> None:
    n_taxa, n_edges = children.shape[1] + 2, splits.shape[1]
    for tree in range(len(children)):
        for edge in range(n_edges):
            rows[tree, edge, 0] = starts[0] + splits[tree, edge] if splits[tree, edge] >= 0 else unknown
            if quads[tree, edge] >= 0:
                rows[tree, edge, 3] = starts[2] + quads[tree, edge]
        for row in range(n_taxa - 2):
            edge, node = (n_taxa + row) % n_edges, nodes[tree, row]
            if node < 0:
                continue
            rows[tree, edge, 1] = starts[1] + 3 * node
            for side in range(2):
                child, sibling = children[tree, row, side], children[tree, row, 1 - side]
                rows[tree, child, 2] = starts[1] + 3 * node + 1 + side
                if quads[tree, child] >= 0:
                    rows[tree, edge, 4 + side] = starts[3] + 4 * quads[tree, child] + 2
                    rows[tree, sibling, 7] = starts[3] + 4 * quads[tree, child] + 3
                if quads[tree, edge] >= 0:
                    rows[tree, child, 6] = starts[3] + 4 * quads[tree, edge] + side
