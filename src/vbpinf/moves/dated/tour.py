"""The pass kernel for dated trees. Its cursor walks as that of `moves/tour.py` does."""

from typing import NamedTuple

import numpy as np

from vbpinf.model.dated.heights import Bounds
from vbpinf.moves.dated.node_moves import move_branch, move_height, move_time_alone
from vbpinf.moves.dated.regraft import regraft
from vbpinf.moves.dated.times import ORIGIN, Law, Times, law_of, length_to, read_times, write_times
from vbpinf.moves.edge_moves import draw, draw_embedding, point_across, side
from vbpinf.moves.linked_tree import (
    LinkedTree,
    beyond,
    is_taxon,
    list_outwards,
    read_tree,
)
from vbpinf.moves.partials import Partials, edge_log_likelihood, load_edge
from vbpinf.moves.transitions import Rates
from vbpinf.numerics import denormals
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, kernel


class Mix(NamedTuple):
    """The chance of a move on the height ahead. The SPRs by subtree, their depth, and a far one's chance."""

    height: float
    efforts: Floats
    depth: float
    far_spr: float
    far_depth: float


class Trees(NamedTuple):
    """K chains' states, by edge as in `model/dated/heights.py`. `cells` count constrained edges from 1."""

    children: Ints
    heights: Floats
    noises: Floats
    cells: Ints
    streams: Words
    log_likelihood: Floats


@kernel
def tour(
    start: int,
    stop: int,
    tree: LinkedTree,
    times: Times,
    partials: Partials,
    all_rates: Floats | None,
    laws: Law,
    tips: Bounds,
    mix: Mix,
    trees: Trees,
) -> None:
    """Move chains `start` to `stop - 1` in place, by a pass each. `laws` has an array for each number."""
    mode = denormals.flush()
    for chain in range(start, stop):
        rates, law = None if all_rates is None else all_rates[chain], law_of(laws, chain)
        own = trees.children[chain], trees.heights[chain], trees.noises[chain], trees.cells[chain]
        stream, once = trees.streams[chain:], np.int64(1)
        trees.log_likelihood[chain] = walk(tree, times, partials, rates, law, tips, mix, once, stream, *own)
    denormals.restore(mode)


@helper
def walk(
    tree: LinkedTree,
    times: Times,
    partials: Partials,
    rates: Rates | None,
    law: Law,
    tips: Bounds,
    mix: Mix,
    count: int,
    stream: Words,
    children: Ints,
    heights: Floats,
    noises: Floats,
    cells: Ints,
) -> float:
    """`count` tours. Returns the log likelihood."""
    read_tree(tree, children, heights, cells, times.outside.cell)
    order, towards = tree.notes[0], tree.notes[1]
    read_times(tree, times, law, heights, noises)
    tail, head = draw_embedding(tree, stream)
    partials.sent_across[:] = -1.0
    for position in range(list_outwards(tree, tail, head) - 1, 1, -1):
        node = order[position]
        point_across(tree, partials, rates, node, towards[node], length_to(times, node, towards[node]))
    current = load_edge(partials, rates, side(tree, partials, tail, head), side(tree, partials, head, tail))
    current += edge_log_likelihood(partials, rates, length_to(times, tail, head))

    for _ in range(count * 2 * len(heights)):
        if times.parents[tail] == head:
            effort = 0.0 if head == ORIGIN else mix.efforts[times.keys[tail] % len(mix.efforts)]
            for _ in range(int(effort + draw(stream))):
                depth = mix.far_depth if draw(stream) < mix.far_spr else mix.depth
                current = regraft(tree, times, partials, rates, law, stream, tail, depth, current)
            current = move_branch(tree, times, partials, rates, law, tips, stream, tail, current)
        if is_taxon(tree, head):
            tail, head = head, tail
            continue
        if draw(stream) < mix.height:
            current = move_height(tree, times, partials, rates, law, stream, tail, head, current)
        if law.sigma:
            move_time_alone(tree, times, law, stream, head)
        point_across(tree, partials, rates, tail, head, length_to(times, tail, head))
        tail, head = head, beyond(tree, head, tail)[0]
    write_times(tree, times, children, heights, noises)
    return current
