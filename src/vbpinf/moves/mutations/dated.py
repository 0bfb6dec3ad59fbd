"""SPRs of a dated tree whose sequences are known.

A second height is drawn for the joint, symmetrically in the log of its time above the subtree. The places
are the basin's edges at either height, weighed to first order in their lengths. A Metropolis step makes that
exact. A subtree whose dates are all uncertain shifts in time as it moves: node by node, it could hardly pass
the other lineages that it would have to avoid.
"""

import math

import numpy as np

from vbpinf.model.dated.heights import Bounds
from vbpinf.model.dated.lineages import intensity
from vbpinf.moves.dated.times import (
    ORIGIN,
    Law,
    Times,
    is_top,
    law_of,
    lineages_gain,
    read_times,
    set_height,
    write_times,
)
from vbpinf.moves.edge_moves import draw
from vbpinf.moves.efforts import move_keys
from vbpinf.moves.linked_tree import LinkedTree, beyond, is_taxon, read_tree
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
        shifting, shift = _draw_shift(tree, times, tips, stream, stem)
        bases = heights[stem], heights[stem] + shift
        both = heights[joint], bases[1] + (heights[joint] - bases[0]) * math.exp(step)
        listed = list_places(
            basin, tree, zones, parents, heights, min(both), sequences, slots, stream, stem, sibling
        )
        # What the exact density shares with the weights needs no Metropolis step.
        shared = 0.0, step + _lineages_gain(times, law, joint, both[1], shifting, shift)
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
                for node in shifting[: turn * len(shifting)]:
                    set_height(times, law, node, heights[node] + shift)
                set_height(times, law, joint, height)
                continue
        put_back(tree, zones, parents, sequences, stem, sibling)


@inlined
def _draw_shift(tree: LinkedTree, times: Times, tips: Bounds, stream: Words, stem: int) -> tuple[Ints, float]:
    """The subtree's nodes and their step in time, if all its dates are uncertain and it has no constraint.

    The step is of any size, round the range that the dates leave as if that were a circle.
    """
    nodes, done, listed, below, above = tree.notes[1], 0, 1, math.inf, math.inf
    nodes[0] = stem
    if draw(stream) < _STAYING:
        return nodes[:0], 0.0
    while done < listed:
        node, done = nodes[done], done + 1
        below = min(below, times.heights[node] - tips.floors[node])
        above = min(above, tips.caps[node] - times.heights[node])
        if is_taxon(tree, node):
            if tips.floors[node] == tips.caps[node]:
                return nodes[:0], 0.0
        elif is_top(tree, tree.cells[node], times.parents[node]):
            return nodes[:0], 0.0
        else:
            nodes[listed], nodes[listed + 1] = beyond(tree, node, times.parents[node])
            listed += 2
    room = below + above
    return nodes[:listed], (below + room * (draw(stream) - 0.5) * draw(stream)) % room - below


@inlined
def _lineages_gain(times: Times, law: Law, joint: int, height: float, nodes: Ints, shift: float) -> float:
    """In the tree prior, if the joint takes that height and the `nodes` shift. They go one at a time."""
    gain = 0.0
    for node in nodes:
        gain += lineages_gain(times, law, node, times.heights[node] + shift)
        times.intensities[node] = intensity(law.process, times.heights[node] + shift)[0]
    gain += lineages_gain(times, law, joint, height)
    for node in nodes:
        set_height(times, law, node, times.heights[node])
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
