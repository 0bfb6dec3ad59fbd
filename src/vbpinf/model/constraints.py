"""Splits that every topology must hold. The prior is uniform over the topologies that do."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from vbpinf.numerics.arrays import Bools, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import edge_clades
from vbpinf.trees.topology import canonical, log_topology_count


class Constraints:
    """Compatible, non-trivial splits, each as the taxa on the side without taxon 0. There may be none.

    They cut a tree into *cells* that are resolved independently, so `log_count` is a sum over the cells.
    """

    def __init__(self, n_taxa: int, splits: Iterable[Sequence[int]] = ()) -> None:
        clades = sorted({tuple(sorted(split)) for split in splits}, key=lambda clade: (len(clade), clade))
        self.members = np.zeros((len(clades), n_taxa), bool)
        for row, clade in zip(self.members, clades, strict=True):
            row[list(clade)] = True
        # What hangs from each clade's cell: taxa, and smaller clades numbered from N. The top comes last.
        self._cells: list[list[int]] = []
        outermost = np.arange(n_taxa)
        for inside in (*self.members, np.arange(n_taxa) > 0):
            self._cells.append(np.unique(outermost[inside]).tolist())
            outermost[inside] = n_taxa + len(self._cells) - 1
        self.log_count = math.fsum(log_topology_count(len(cell) + 1) for cell in self._cells)
        self._clades = RowSet(-(-n_taxa // 64))
        if clades:
            bits = np.pad(self.members, ((0, 0), (0, -n_taxa % 64)))
            self._clades.add(np.packbits(bits, axis=1, bitorder="little").view("<u8"))

    def __len__(self) -> int:
        return len(self.members)

    @property
    def clades(self) -> Words:
        return self._clades.rows

    def numbers(self, children: Ints) -> Ints:
        """`[K, 2N-3]`: the constraint that each edge holds, or -1."""
        if not len(self):
            return np.full((len(children), 2 * children.shape[1] + 1), -1, np.int32)
        return self._clades.find(edge_clades(children))

    def holds(self, children: Ints) -> Bools:
        """`[K]`: whether each tree has every split."""
        return (self.numbers(children) >= 0).sum(1) == len(self)

    def sample(self, count: int, generator: np.random.Generator) -> Ints:
        """Draws from the prior."""
        n_taxa, resolved = self.members.shape[1], []
        tops, n_nodes = list(range(n_taxa)), n_taxa
        for cell in self._cells:
            names = np.array([0, *(tops[node] for node in cell), *range(n_nodes, n_nodes + len(cell) - 1)])
            resolved.append(names[random_topologies(len(cell) + 1, count, generator)])
            n_nodes += len(cell) - 1
            tops.append(n_nodes - 1)
        return canonical(np.concatenate(resolved, axis=1))[0]

    def newick(self, names: Sequence[str | None]) -> str:
        """The tree of these splits alone, without the taxa whose name is None."""
        texts = list(names)
        for cell in self._cells[:-1]:
            inside = [text for node in cell if (text := texts[node])]
            texts.append(f"({','.join(inside)})" if len(inside) > 1 else "".join(inside))
        return f"({','.join(text for node in (0, *self._cells[-1]) if (text := texts[node]))});"

    def __str__(self) -> str:
        if not len(self):
            return "a uniform prior on topologies"
        splits = f"{len(self)} constrained splits" if len(self) > 1 else "a constrained split"
        return f"a uniform prior on the topologies that hold {splits}"
