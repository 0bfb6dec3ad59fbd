"""The tree's polytomies. A *zone* is the nodes that *plain* edges connect: those without mutations.

All plain edges of a zone suit a subtree equally well, so they are one place, whatever their number. A zone
goes by its top node. An SPR renames only the part of a zone that it takes along, or whose top it changes.
"""

from typing import NamedTuple

import numpy as np

from vbpinf.moves.edge_moves import draw
from vbpinf.moves.linked_tree import LinkedTree, beyond, is_taxon
from vbpinf.numerics.arrays import Ints, Words
from vbpinf.numerics.jit import helper, inlined

NONE, _PLAIN = -1, -2


class Zones(NamedTuple):
    """By node, and so by zone and by edge. An edge is filed under its `owner`, the zone of its upper end: a
    plain one in the `sizes`, and any other in the list that runs from `firsts` by way of `nexts`."""

    tops: Ints
    sizes: Ints
    firsts: Ints
    owners: Ints
    nexts: Ints
    previous: Ints
    are_used: bool


def no_zones(n_taxa: int, are_used: bool) -> Zones:
    """Unless they `are_used`, no edge counts as plain, and each node is a zone."""
    tops, firsts, owners, nexts, previous = np.full((5, 2 * n_taxa - 2), NONE)
    return Zones(tops, np.zeros_like(tops), firsts, owners, nexts, previous, are_used)


@helper
def refile(zones: Zones, tree: LinkedTree, parents: Ints, mutations: Ints, node: int) -> None:
    """The edge above the node, and on downwards as far as nodes change their zone."""
    stack, height = tree.notes[0], 1
    stack[0] = node
    while height:
        height -= 1
        node = stack[height]
        unfile(zones, node)
        owner = zones.owners[node] = zones.tops[parents[node]]
        if zones.are_used and not mutations[node, 0] and tree.cells[node] == tree.cells[parents[node]]:
            top, zones.previous[node] = owner, _PLAIN
            zones.sizes[owner] += 1
        else:
            top, first, zones.firsts[owner] = node, zones.firsts[owner], node
            zones.previous[node], zones.nexts[node] = NONE, first
            if first != NONE:
                zones.previous[first] = node
        if zones.tops[node] != top and not is_taxon(tree, node):
            stack[height], stack[height + 1] = beyond(tree, node, parents[node])
            height += 2
        zones.tops[node] = top


@inlined
def unfile(zones: Zones, node: int) -> None:
    owner, before, after = zones.owners[node], zones.previous[node], zones.nexts[node]
    if owner == NONE:
        return
    zones.owners[node] = NONE
    if before == _PLAIN:
        zones.sizes[owner] -= 1
        return
    if before == NONE:
        zones.firsts[owner] = after
    else:
        zones.nexts[before] = after
    if after != NONE:
        zones.previous[after] = before


@inlined
def draw_plain(zones: Zones, tree: LinkedTree, parents: Ints, zone: int, stream: Words) -> int:
    """One of a zone's plain edges, each as likely. In a large zone, guessing is quicker than counting."""
    tops, size, order = zones.tops, zones.sizes[zone], tree.notes[0]
    while size * size > len(tops):
        node = int(draw(stream) * len(tops))
        if tops[node] == zone and node != zone:
            return node
    order[0], done, listed, wanted = zone, 0, 1, 1 + int(draw(stream) * size)
    while listed <= wanted:
        node, done = order[done], done + 1
        for port in range(0 if is_taxon(tree, node) else 3):
            child = tree.neighbours[node, port]
            if child != parents[node] and tops[child] == zone:
                order[listed], listed = child, listed + 1
    return order[wanted]
