"""One unrooted tree in the form that moves edit: each node lists its neighbours in cyclic order."""

from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel


class LinkedTree(NamedTuple):
    """`lengths[x, p]` belongs to the edge from x to `neighbours[x, p]`. A taxon uses only port 0.

    `cells` says in which polytomy of the constraint tree each node lies. `notes [3, 2N-2]` is scratch for
    walks over the tree.
    """

    neighbours: Ints
    lengths: Floats
    cells: Ints
    notes: Ints


@kernel
def empty_tree(n_taxa: int) -> LinkedTree:
    nodes = 2 * n_taxa - 2
    neighbours, notes = np.zeros((nodes, 3), np.int64), np.zeros((3, nodes), np.int64)
    return LinkedTree(neighbours, np.zeros((nodes, 3)), np.zeros(nodes, np.int64), notes)


@helper
def is_taxon(tree: LinkedTree, node: int) -> bool:
    return 2 * node < len(tree.neighbours) + 2


@helper
def port_to(tree: LinkedTree, node: int, neighbour: int) -> int:
    if tree.neighbours[node, 0] == neighbour:
        return 0
    return 1 if tree.neighbours[node, 1] == neighbour else 2


@helper
def length_between(tree: LinkedTree, node: int, neighbour: int) -> float:
    return tree.lengths[node, port_to(tree, node, neighbour)]


@helper
def edge_kind(tree: LinkedTree, node: int, neighbour: int) -> int:
    """-1 for a free edge. A cell has the kind of its stem for a name, and lower cells have lower names."""
    one, other = tree.cells[node], tree.cells[neighbour]
    return -1 if one == other else min(one, other)


@helper
def beyond(tree: LinkedTree, node: int, neighbour: int) -> tuple[int, int]:
    """The other two neighbours of an internal node, in cyclic order after `neighbour`."""
    port = port_to(tree, node, neighbour)
    return tree.neighbours[node, (port + 1) % 3], tree.neighbours[node, (port + 2) % 3]


@helper
def redirect(tree: LinkedTree, node: int, old: int, new: int, length: float) -> None:
    """Make the port of `node` that leads to `old` lead to `new`."""
    port = port_to(tree, node, old)
    tree.neighbours[node, port] = new
    tree.lengths[node, port] = length


@helper
def reverse_order(tree: LinkedTree, node: int) -> None:
    """Give an internal node its other cyclic order."""
    neighbours, lengths = tree.neighbours, tree.lengths
    neighbours[node, 1], neighbours[node, 2] = neighbours[node, 2], neighbours[node, 1]
    lengths[node, 1], lengths[node, 2] = lengths[node, 2], lengths[node, 1]


@helper
def graft(tree: LinkedTree, joint: int, stem: int, one: int, other: int, share: float) -> None:
    """Put `joint`, which keeps its edge to `stem`, on the edge from `one` to `other`, `share` of the way."""
    length = length_between(tree, one, other)
    near, far = share * length, (1.0 - share) * length
    redirect(tree, one, other, joint, near)
    redirect(tree, other, one, joint, far)
    port = port_to(tree, joint, stem)
    tree.neighbours[joint, (port + 1) % 3], tree.lengths[joint, (port + 1) % 3] = one, near
    tree.neighbours[joint, (port + 2) % 3], tree.lengths[joint, (port + 2) % 3] = other, far


@helper
def list_outwards(tree: LinkedTree, one: int, other: int) -> int:
    """List the nodes from the edge `one`-`other` outwards, and return their number.

    `notes[0]` gets the list, and `notes[1, x]` the neighbour of x that lies towards that edge.
    """
    order, towards = tree.notes[0], tree.notes[1]
    order[0], order[1] = one, other
    towards[one], towards[other] = other, one
    done, listed = 0, 2
    while done < listed:
        node = order[done]
        done += 1
        if not is_taxon(tree, node):
            for child in beyond(tree, node, towards[node]):
                order[listed], towards[child] = child, node
                listed += 1
    return listed


@helper
def read_tree(tree: LinkedTree, children: Ints, lengths: Floats, kinds: Ints, free: int) -> float:
    """Fill `tree` from `children [N-2, 2]` and its edges' `lengths` and `kinds`, and return its length."""
    n_taxa, top, total = len(children) + 2, len(lengths), lengths[0]
    tree.neighbours[0, 0], tree.lengths[0, 0], tree.cells[0] = top, lengths[0], kinds[0]
    tree.neighbours[top, 0], tree.lengths[top, 0], tree.cells[top] = 0, lengths[0], free
    for node in range(top, n_taxa - 1, -1):
        for side in range(2):
            child = children[node - n_taxa, side]
            tree.neighbours[node, 1 + side], tree.lengths[node, 1 + side] = child, lengths[child]
            tree.neighbours[child, 0], tree.lengths[child, 0] = node, lengths[child]
            tree.cells[child] = tree.cells[node] if kinds[child] == free else kinds[child]
            total += lengths[child]
    return total


@helper
def write_tree(tree: LinkedTree, children: Ints, lengths: Floats) -> None:
    """The inverse of `read_tree`, in canonical form."""
    n_taxa, top = len(children) + 2, len(lengths)
    order, towards, least = tree.notes[0], tree.notes[1], tree.notes[2]
    for position in range(list_outwards(tree, tree.neighbours[0, 0], np.int64(0)) - 1, -1, -1):
        node = order[position]
        least[node] = node
        if node >= n_taxa:
            first, second = beyond(tree, node, towards[node])
            least[node] = min(least[first], least[second])

    # Post-order backwards is a pre-order that takes second children first. A node's entry in `least` is
    # read before the node is stacked, and then holds the cell of `children` that awaits the node's number.
    stack, height, name = order, 1, top
    stack[0] = tree.neighbours[0, 0]
    lengths[0] = tree.lengths[0, 0]
    while height:
        height -= 1
        node = stack[height]
        number = node if node < n_taxa else name
        if number != top:
            children[least[node] // 2, least[node] % 2] = number
            lengths[number] = length_between(tree, node, towards[node])
        if node >= n_taxa:
            first, second = beyond(tree, node, towards[node])
            if least[first] > least[second]:
                first, second = second, first
            least[first], least[second] = 2 * (name - n_taxa), 2 * (name - n_taxa) + 1
            stack[height], stack[height + 1] = first, second
            height += 2
            name -= 1
