"""Takes a piece out of a tree as a small tree of its own, and puts it back.

Every inner node is a cut with the same chance, whatever the tree, and no move of a piece changes which are.
The pieces are taken in a random order, because a prior on the whole tree ties them together.
"""

from typing import NamedTuple

import numpy as np

from vbpinf.moves.linked_tree import empty_tree, read_tree, write_tree
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.jit import helper, kernel


class Cut(NamedTuple):
    """One tree's, by node, but for the `tops` of the pieces that are to be toured, in their order."""

    is_end: Bools
    parents: Ints
    cells: Ints
    tours: Ints
    tops: Ints


class Piece(NamedTuple):
    """Its node i is the tree's `nodes[i]`, and its edge i the tree's `edges[i]`. Its taxon 0 is the end that
    leads to the tree's. `children` number a parent above its child, and are not canonical."""

    children: Ints
    nodes: Ints
    edges: Ints


@kernel
def piece_at(children: Ints, cut: Cut, node: int) -> Piece:
    """The one that has this node for its top."""
    n_taxa, inner = len(children) + 2, np.empty(len(children), np.int64)
    inner[0], listed, count, is_end = node, 0, 1, cut.is_end
    while listed < count:
        for child in children[inner[listed] - n_taxa]:
            if not is_end[child]:
                inner[count], count = child, count + 1
        listed += 1
    own, nodes = np.empty((count, 2), np.int32), np.empty(2 * count + 2, np.int64)
    nodes[0], nodes[-1], last_end, last_inner = cut.parents[node], node, 0, len(nodes) - 1
    for row in range(count - 1, -1, -1):
        for side in range(2):
            child = children[nodes[count + 2 + row] - n_taxa, side]
            last_end, last_inner = last_end + is_end[child], last_inner - 1 + is_end[child]
            own[row, side] = last_end if is_end[child] else last_inner
            nodes[own[row, side]] = child
    edges = nodes[:-1].copy()
    edges[0] = node % (len(is_end) - 1)
    return Piece(own, nodes, edges)


@helper
def put_back(children: Ints, piece: Piece) -> None:
    """Its top stays the same node, so nothing above it changes."""
    for row in range(len(piece.children)):
        node = piece.nodes[len(piece.children) + 2 + row]
        for side in range(2):
            children[node - len(children) - 2, side] = piece.nodes[piece.children[row, side]]


@helper
def scatter(whole: Floats, piece: Piece, own: Floats) -> None:
    for edge in range(len(own)):
        whole[piece.edges[edge]] = own[edge]


@kernel
def gathered(whole: np.ndarray, places: Ints) -> np.ndarray:
    """As `whole[places]`, which takes far longer to compile."""
    own = np.empty(len(places), whole.dtype)
    for at in range(len(places)):
        own[at] = whole[places[at]]
    return own


@kernel
def parents_and_cells(children: Ints, kinds: Ints) -> tuple[Ints, Ints]:
    tree = empty_tree(len(children) + 2)
    read_tree(tree, children, np.zeros(len(kinds)), kinds, np.int64(0))
    return tree.neighbours[:, 0].copy(), tree.cells


@kernel
def make_canonical(children: Ints) -> Floats:
    """In place, however its inner nodes but the top are numbered. Returns each edge's old number."""
    tree, numbers = empty_tree(len(children) + 2), np.arange(2.0 * len(children) + 1)
    read_tree(tree, children, numbers, np.zeros(len(numbers), np.int64), np.int64(0))
    write_tree(tree, children, numbers)
    return numbers
