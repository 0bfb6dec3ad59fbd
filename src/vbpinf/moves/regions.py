"""A region of the tree between some of its splits, to which a pass can be confined.

No move of such a pass changes those splits, and a chain that lacks one stays as it is. So the pass keeps the
posterior on the trees that have them all, and on the others.
"""

from dataclasses import dataclass

import numpy as np

from vbpinf.numerics.arrays import Bools, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.trees.splits import edge_clades

WHOLE_TREE, _ABOVE, _INSIDE, _BELOW = -1, 0, 1, 2


@dataclass(frozen=True)
class Region:
    """What lies within the clade `bounds[0]` and outside the others, which are disjoint parts of it."""

    bounds: Words

    @classmethod
    def round(cls, clade: Words, fixed: Words) -> "Region":
        """The one that `clade` is in, between compatible `fixed` clades. One of those has all taxa but 0."""
        fixed = fixed[np.argsort(-_sizes(fixed), kind="stable")]
        top = fixed[_within(clade, fixed) & (fixed != clade).any(axis=1) | (np.arange(len(fixed)) == 0)][-1]
        bounds, covered = [top], np.zeros_like(top)
        for part in fixed[_within(fixed, top) & (_sizes(fixed) > 1)][1:]:
            if not (part & covered).any():
                bounds.append(part)
                covered |= part
        return cls(np.array(bounds))

    @property
    def n_ends(self) -> int:
        """The taxa and bounds that end it. It has twice as many edges, less three."""
        sizes = _sizes(self.bounds)
        return int(1 + sizes[0] - (sizes[1:] - 1).sum())

    def mark(self, children: Ints) -> tuple[Ints, int, Bools]:
        """The kinds of the edges `[K, 2N-3]`, the region's cell, and which trees have all its bounds."""
        known = RowSet(self.bounds.shape[1])
        known.add(self.bounds)
        numbers = known.find(edge_clades(children))
        kinds = np.select([numbers < 0, numbers == 0], [_ABOVE, _INSIDE], _BELOW)
        # The top node is always in the cell above, and then so is the region.
        cell = _ABOVE if numbers[0, 0] == 0 else _INSIDE
        return kinds, cell, (numbers >= 0).sum(axis=1) == len(self.bounds)


def _sizes(clades: Words) -> Ints:
    return np.bitwise_count(clades).sum(axis=-1, dtype=np.int64)


def _within(parts: Words, wholes: Words) -> Bools:
    return _sizes(parts & ~wholes) == 0
