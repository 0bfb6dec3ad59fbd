"""The topologies that are one nearest-neighbour interchange from others."""

import numpy as np

from vbpinf.numerics.arrays import Ints
from vbpinf.trees.topology import canonical, count_taxa


def neighbours_of(children: Ints, most: int) -> Ints:
    """The 2(N-3) of the first tree, then those of the next, and so on up to `most` in all."""
    n_taxa = count_taxa(children)
    edges = np.argwhere(children[:most] >= n_taxa).repeat(2, axis=0)[:most]
    (tree, upper, side), each = edges.T, np.arange(len(edges))
    rows, lower, traded = children[tree], children[tree, upper, side] - n_taxa, each % 2
    # The lower node trades a child for its own sibling.
    rows[each, upper, 1 - side] = children[tree, lower, traded]
    rows[each, lower, traded] = children[tree, upper, 1 - side]
    # It moves up to just before its parent, so that it still comes after its children.
    ranks = np.tile(np.arange(-n_taxa, n_taxa - 2.0), (len(rows), 1))
    ranks[each, n_taxa + lower] = upper - 0.5
    order = ranks.argsort(axis=1)
    rows = rows[each[:, None], order[:, n_taxa:] - n_taxa]
    return canonical(order.argsort(axis=1)[each[:, None, None], rows])[0]
