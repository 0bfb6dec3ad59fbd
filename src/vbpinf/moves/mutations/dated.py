"""SPRs of a dated tree whose sequences are known.

A second height is drawn for the joint, symmetrically in the log of its time above the subtree. The places
are the basin's edges at either height, weighed to first order in their lengths. A Metropolis step makes that
exact. A tip of uncertain date takes its joint along to a new date: alone, it could hardly pass the other
lineages that it would have to avoid.
"""

import math

import numpy as np

from vbpinf.model.dated.heights import Bounds
from vbpinf.moves.dated.times import (
    ORIGIN,
    Law,
    Times,
    law_of,
    log_lineages,
    read_times,
    set_height,
    write_times,
)
from vbpinf.moves.edge_moves import draw
from vbpinf.moves.efforts import move_keys
from vbpinf.moves.linked_tree import LinkedTree, read_tree
from vbpinf.moves.mutations.edges import ROOM, Slots, exit_rate
from vbpinf.moves.mutations.joints import accept_joint, propose_joint, prune, put_back
from vbpinf.moves.mutations.places import LOG_SLACK, Basin, Place, choose, draw_stem, list_places
from vbpinf.moves.mutations.sequences import ABOVE, BELOW, STEM, Sequences, list_mutations, log_edge
from vbpinf.moves.mutations.zones import Zones, refile
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, inlined, kernel

_WIDEST_STEP, _STAYING = 3.0, 0.25


@kernel
def move_subtrees(
    tree: LinkedTree,
    basin: Basin,
    zones: Zones,
    sequences: Sequences,
    slots: Slots,
    efforts: Floats,
    count: int,
    stream: Words,
    children: Ints,
    cells: Ints,
    times: Times,
    tips: Bounds,
    laws: Law,
    chain: int,
    heights: Floats,
    noises: Floats,
) -> None:
    """`count` stems are drawn for SPRs, in place. The root, and the top of each constraint, do not move."""
    law = law_of(laws, chain)
    read_tree(tree, children, heights, cells, np.int64(0))
    read_times(tree, times, law, heights, noises)
    _move(
        tree,
        basin,
        zones,
        sequences,
        slots,
        efforts,
        count,
        stream,
        times,
        tips,
        law,
        np.zeros(len(heights) + 4),
    )
    write_times(tree, times, children, heights, noises)


@helper
def _move(
    tree: LinkedTree,
    basin: Basin,
    zones: Zones,
    sequences: Sequences,
    slots: Slots,
    efforts: Floats,
    count: int,
    stream: Words,
    times: Times,
    tips: Bounds,
    law: Law,
    logs: Floats,
) -> None:
    """`logs` are the edges' likelihoods, and last four proposed ones."""
    parents, heights, rates, rows = times.parents, times.heights, times.rates, sequences.mutations
    root, new = len(parents) - 1, logs[-4:]
    for node in range(1, root):
        list_mutations(sequences, parents[node], node)
        if rows[node, 0] < ROOM:
            logs[node] = log_edge(
                sequences, slots, node, node, rates[node] * (heights[parents[node]] - heights[node])
            )
    zones.tops[ORIGIN] = ORIGIN
    refile(zones, tree, parents, rows, root)
    exits = exit_rate(slots, sequences.counts[root])

    for _ in range(count):
        stem = draw_stem(times.keys, efforts, stream)
        sibling, options = prune(tree, zones, parents, sequences, stem) if 0 < stem < root else (0, 0.0)
        if not options:
            continue
        joint, upper = parents[stem], parents[sibling]
        step = _WIDEST_STEP * (2.0 * draw(stream) - 1.0) * draw(stream)
        bases = heights[stem], _new_base(tips, stream, stem, heights[stem])
        both = heights[joint], bases[1] + (heights[joint] - bases[0]) * math.exp(step)
        listed = list_places(
            basin, tree, zones, parents, heights, min(both), sequences, slots, stream, stem, sibling
        )
        # What the exact density shares with the weights needs no Metropolis step.
        shared = 0.0, step + _lineages_gain(times, law, stem, bases[1], both[1])
        for turn in range(2):
            for at in range(listed):
                weight = _log_weight(times, rows, exits, stem, basin.places[at], bases[turn], both[turn])
                basin.log_weights[turn * listed + at] = (
                    weight + shared[turn] - LOG_SLACK * basin.places[at].own
                )
        turn, chosen = divmod(choose(basin.log_weights[: 2 * listed], stream), listed)
        base, height, lower = bases[turn], both[turn], basin.places[chosen].lower
        ratio = propose_joint(sequences, stream, stem, parents[lower], lower) if turn or chosen else 0.0
        if ratio:
            gain = _log_weight(times, rows, exits, stem, basin.places[0], bases[0], both[0])
            gain -= _log_weight(times, rows, exits, stem, basin.places[chosen], base, height)
            gain += math.log(ratio / options)
            nodes = sibling, joint, lower, stem
            changing = (
                (sibling, sibling, heights[upper] - heights[sibling]),
                (-1, ABOVE, heights[parents[lower]] - height),
                (lower, BELOW, height - heights[lower]),
                (stem, STEM, height - base),
            )
            for at, (of_counts, row, time) in enumerate(changing):
                if at or chosen:
                    new[at] = log_edge(sequences, slots, of_counts, row, rates[nodes[at]] * time)
                    gain += new[at] - logs[nodes[at]]
            if gain >= 0.0 or draw(stream) < math.exp(gain):
                for at, node in enumerate(nodes):
                    logs[node] = new[at]
                accept_joint(tree, zones, parents, sequences, stem, lower)
                move_keys(times.keys, parents, stem, upper, lower)
                set_height(times, law, stem, base)
                set_height(times, law, joint, height)
                continue
        put_back(tree, zones, parents, sequences, stem, sibling)


@inlined
def _new_base(tips: Bounds, stream: Words, stem: int, old: float) -> float:
    """A tip of uncertain date takes a step of any size, round its range as if that were a circle."""
    floor, room = tips.floors[stem], tips.caps[stem] - tips.floors[stem]
    if not 0.0 < room < math.inf or draw(stream) < _STAYING:
        return old
    return floor + (old - floor + room * (draw(stream) - 0.5) * draw(stream)) % room


@inlined
def _lineages_gain(times: Times, law: Law, stem: int, base: float, height: float) -> float:
    """In the tree prior, if the stem and its joint take these heights."""
    joint, old, gain = times.parents[stem], times.heights[stem], 0.0
    if base != old:
        gain = log_lineages(times, law, stem, base) - log_lineages(times, law, stem, old)
    set_height(times, law, stem, base)
    gain += log_lineages(times, law, joint, height) - log_lineages(times, law, joint, times.heights[joint])
    set_height(times, law, stem, old)
    return gain


@inlined
def _log_weight(
    times: Times, rows: Ints, exits: float, stem: int, place: Place, base: float, height: float
) -> float:
    """Mutations that the subtree says nothing of count as below the joint."""
    (parents, heights, _, _, rates, _, _, _), lower = times, place.lower
    above, below, own = heights[parents[lower]] - height, height - heights[lower], height - base
    if not min(above, below, own) > 0.0:
        return -math.inf
    of_joint, count = rates[parents[stem]], rows[lower, 0]
    weight = place.log_rates - exits * (rates[stem] * own + (of_joint - rates[lower]) * above)
    if place.own:
        weight += place.own * math.log(rates[stem] * own)
    if place.above:
        weight += place.above * math.log(of_joint * above / (rates[lower] * (above + below)))
    return (
        weight + (count - place.above) * math.log(below / (above + below)) if count > place.above else weight
    )
