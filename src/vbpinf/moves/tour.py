"""The pass kernel: a cursor walks round the tree, and moves are made where it stands.

The chain's state is extended by a cyclic order at each node and a directed edge, the cursor, all uniform.
A step of the Euler tour permutes the directed edges, so it keeps that distribution, as does each move.
"""

from typing import NamedTuple

import numpy as np

from vbpinf.moves.bans import Bans, turn
from vbpinf.moves.clades import CladeModel, clade_number, gather
from vbpinf.moves.edge_moves import Target, draw, draw_embedding, move_across, move_length, point, side
from vbpinf.moves.linked_tree import (
    LinkedTree,
    beyond,
    edge_kind,
    is_taxon,
    length_between,
    list_outwards,
    read_tree,
    write_tree,
)
from vbpinf.moves.partials import Partials, edge_log_likelihood, load_edge
from vbpinf.moves.regraft import FAR, NEAR, regraft
from vbpinf.moves.transitions import Rates
from vbpinf.numerics import denormals
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, kernel


class MoveMix(NamedTuple):
    """The proposals in a move on a length, the chance of each move at a step, and whether parameters move.

    `backwards` makes the moves in the opposite order, which is the pass's time reversal if it has no SPR.
    """

    lengths: int = 2
    length: float = 1.0
    nni: float = 1.0
    spr: float = 0.2
    far_spr: float = 0.0
    parameters: bool = True
    backwards: bool = False


@kernel
def tour(
    start: int,
    stop: int,
    tree: LinkedTree,
    partials: Partials,
    bans: Bans,
    all_rates: Floats | None,
    target: Target,
    clades: CladeModel | None,
    mix: MoveMix,
    count: int,
    kinds: Ints,
    streams: Words,
    children: Ints,
    lengths: Floats,
    log_likelihood: Floats,
) -> None:
    """Move chains `start` to `stop - 1` in place, by `count` tours each."""
    mode = denormals.flush()
    for chain in range(start, stop):
        rates = None if all_rates is None else all_rates[chain]
        own = kinds[chain], streams[chain:], children[chain], lengths[chain]
        log_likelihood[chain] = walk(tree, partials, bans, rates, target, clades, mix, count, *own)
    denormals.restore(mode)


@helper
def walk(
    tree: LinkedTree,
    partials: Partials,
    bans: Bans,
    rates: Rates | None,
    target: Target,
    clades: CladeModel | None,
    mix: MoveMix,
    count: int,
    kinds: Ints,
    stream: Words,
    children: Ints,
    lengths: Floats,
) -> float:
    """A tour is 2(2N-3) steps, which on a fixed tree cross each edge both ways. Returns the likelihood."""
    order, towards = tree.notes[0], tree.notes[1]
    total = target.outside + read_tree(tree, children, lengths, kinds, np.int64(0))
    partials.sent_across[:] = -1.0
    tail, head = draw_embedding(tree, stream)
    for position in range(list_outwards(tree, tail, head) - 1, -1, -1):
        if position > 1:
            point(tree, partials, rates, order[position], towards[order[position]])
            turn(bans, tree, order[position], towards[order[position]])
        _face(tree, clades, order[position], towards[order[position]])
    current = load_edge(partials, rates, side(tree, partials, tail, head), side(tree, partials, head, tail))
    current += edge_log_likelihood(partials, rates, length_between(tree, tail, head))

    for _ in range(count * 2 * len(lengths)):
        chance = draw(stream)
        if not is_taxon(tree, head) and chance < mix.spr + mix.far_spr:
            depth = NEAR if chance < mix.spr else FAR
            current = regraft(tree, partials, rates, target, bans, stream, tail, head, depth, current)
        # A cursor that leaves a taxon has just moved this length on its way in.
        for move in range(0 if is_taxon(tree, tail) else 2):
            if move == mix.backwards:
                if draw(stream) > mix.length:
                    continue
                kind = 0 if clades is None else clade_number(clades, tail)
                current, total = move_length(
                    tree, partials, rates, target, mix.lengths, stream, tail, head, kind, current, total
                )
            elif not is_taxon(tree, head) and edge_kind(tree, tail, head) < 0 and draw(stream) < mix.nni:
                current = move_across(
                    tree, partials, rates, target, clades, bans, stream, tail, head, current
                )
        if is_taxon(tree, tail if mix.backwards else head):
            tail, head = head, tail
        elif mix.backwards:
            point(tree, partials, rates, head, tail)
            turn(bans, tree, head, tail)
            tail, head = beyond(tree, tail, head)[1], tail
            _face(tree, clades, head, tail)
        else:
            point(tree, partials, rates, tail, head)
            turn(bans, tree, tail, head)
            tail, head = head, beyond(tree, head, tail)[0]
            _face(tree, clades, tail, head)
    write_tree(tree, children, lengths)
    return current


@helper
def _face(tree: LinkedTree, clades: CladeModel | None, node: int, towards: int) -> None:
    """Give the node the taxa that are not behind its neighbour `towards`."""
    if clades is not None and not is_taxon(tree, node):
        one, other = beyond(tree, node, towards)
        gather(clades, node, one, other)
