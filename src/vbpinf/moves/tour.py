"""The sweep kernel: a cursor walks round the tree, and moves are made where it stands.

The chain's state is extended by a cyclic order at each node and a directed edge, the cursor, all uniform.
A step of the Euler tour permutes the directed edges, so it keeps that distribution, as does each move.
"""

from typing import NamedTuple

from vbpinf.moves.edge_moves import Target, draw, move_across, move_length, point
from vbpinf.moves.partials import Partials, Rates, edge_log_likelihood, load_edge
from vbpinf.moves.planar import (
    PlanarTree,
    beyond,
    is_taxon,
    length_between,
    list_outwards,
    read_tree,
    write_tree,
)
from vbpinf.moves.regraft import regraft
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, kernel


class MoveMix(NamedTuple):
    """The chance of trying each move on the topology at a step where it is possible."""

    nni: float = 1.0
    spr: float = 0.25


@kernel
def tour_each(
    start: int,
    stop: int,
    tree: PlanarTree,
    partials: Partials,
    rates: Floats | None,
    target: Target,
    mix: MoveMix,
    count: int,
    streams: Words,
    children: Ints,
    lengths: Floats,
    log_likelihood: Floats,
) -> None:
    for chain in range(start, stop):
        own_rates = None if rates is None else rates[chain]
        log_likelihood[chain] = _tour(
            tree, partials, own_rates, target, mix, count, streams[chain:], children[chain], lengths[chain]
        )


@helper
def _tour(
    tree: PlanarTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    mix: MoveMix,
    count: int,
    stream: Words,
    children: Ints,
    lengths: Floats,
) -> float:
    """Sweep one chain `count` times, in place, and return its log likelihood.

    A sweep is 2(2N-3) steps, which on a fixed tree pass each edge once in each direction.
    """
    read_tree(tree, children, lengths)
    tail, head = _draw_embedding(tree, stream)
    order, towards = tree.notes[0], tree.notes[1]
    for position in range(list_outwards(tree, tail, head) - 1, -1, -1):
        if not is_taxon(tree, order[position]):
            point(tree, partials, rates, order[position], towards[order[position]])
    current = load_edge(partials, rates, tail, head)
    current += edge_log_likelihood(partials, rates, length_between(tree, tail, head))

    total = 0.0
    for length in lengths:
        total += length
    for _ in range(count * 2 * len(lengths)):
        if not is_taxon(tree, head) and draw(stream) < mix.spr:
            current = regraft(tree, partials, rates, target, stream, tail, head, current)
        # A cursor that leaves a taxon has just moved this length on its way in.
        if not is_taxon(tree, tail):
            current, total = move_length(tree, partials, rates, target, stream, tail, head, total)
            if not is_taxon(tree, head) and draw(stream) < mix.nni:
                current = move_across(tree, partials, rates, target, stream, tail, head, current)
        if is_taxon(tree, head):
            tail, head = head, tail
        else:
            tail, head = head, beyond(tree, head, tail)[0]
            point(tree, partials, rates, tail, head)
    write_tree(tree, children, lengths)
    return current


@helper
def _draw_embedding(tree: PlanarTree, stream: Words) -> tuple[int, int]:
    """Draw the cyclic orders and the cursor of a tree just read, whose ports 0 all lead towards taxon 0."""
    neighbours, lengths = tree.neighbours, tree.lengths
    for node in range(len(neighbours)):
        if not is_taxon(tree, node) and draw(stream) < 0.5:
            neighbours[node, 1], neighbours[node, 2] = neighbours[node, 2], neighbours[node, 1]
            lengths[node, 1], lengths[node, 2] = lengths[node, 2], lengths[node, 1]
    below = int(draw(stream) * (len(neighbours) - 1))
    above = neighbours[below, 0]
    return (below, above) if draw(stream) < 0.5 else (above, below)
