"""The table rows that belong to each edge of a batch of topologies.

A table has a row of zeros for whatever lies outside the support, then a block of rows for each of: splits,
PSPs, quadripartitions, and quadripartitions as seen from each of their four outer edges.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from torch import Tensor

from vbpinf.numerics.arrays import Bools, Ints
from vbpinf.numerics.jit import kernel
from vbpinf.support.index import Located, SupportIndex

# An edge has its split, two PSPs, its quadripartition and four neighbours' quadripartitions.
ROWS_PER_EDGE = 8


class TableLayout:
    """Where each block of rows begins; `starts[-1]` is the number of rows."""

    def __init__(self, index: SupportIndex) -> None:
        self.index = index
        self.starts = np.cumsum([1, index.n_splits, 3 * index.n_nodes, index.n_quads, 4 * index.n_quads])

    def pendant_rows(self) -> Bools:
        """For the zero row, each split and each PSP: whether it belongs to a pendant edge."""
        splits = np.concatenate([np.arange(self.index.n_splits), self.index.node_splits.ravel()])
        return np.concatenate([[False], splits < self.index.n_taxa])

    def rows_in(self, grown: "TableLayout") -> Ints:
        """Where each of these rows lies in the tables of a grown support."""
        shifts = np.repeat(grown.starts[:-1] - self.starts[:-1], np.diff(self.starts))
        return np.arange(self.starts[-1]) + np.concatenate([[0], shifts])

    def edges(self, trees: Located) -> "Edges":
        rows = np.zeros((*trees.splits.shape, ROWS_PER_EDGE), np.int32)
        _list_rows(*trees, self.starts, rows)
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
        psps = rows[:, 1].astype(np.int64) << 32 | rows[:, 2]
        # A PSP implies its split; with neither PSP in the support, the split tells edges apart.
        _, first, which = np.unique(np.where(psps, psps, -rows[:, 0]), return_index=True, return_inverse=True)
        return np.ascontiguousarray(rows[first, :3]), which.reshape(self.rows.shape[:2])


@kernel
def _list_rows(children: Ints, splits: Ints, nodes: Ints, quads: Ints, starts: Ints, rows: Ints) -> None:
    n_taxa, n_edges = children.shape[1] + 2, splits.shape[1]
    for tree in range(len(children)):
        for edge in range(n_edges):
            if splits[tree, edge] >= 0:
                rows[tree, edge, 0] = starts[0] + splits[tree, edge]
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
