"""SPRs of a dated tree whose sequences are known.

A second height is drawn for the joint, symmetrically in the log of its time above the subtree. The places
are the basin's edges at either height, weighed to first order in their lengths. A Metropolis step makes that
exact.
"""

import math

import numpy as np

from vbpinf.moves.dated.times import Law, Times, law_of, log_lineages, read_times, set_height, write_times
from vbpinf.moves.edge_moves import draw
from vbpinf.moves.efforts import move_keys
from vbpinf.moves.linked_tree import LinkedTree, read_tree
from vbpinf.moves.mutations.edges import ROOM, Slots, exit_rate
from vbpinf.moves.mutations.joints import accept_joint, propose_joint, prune, put_back
from vbpinf.moves.mutations.places import LOG_SLACK, Basin, Place, choose, draw_stem, list_places
from vbpinf.moves.mutations.sequences import ABOVE, BELOW, STEM, Sequences, list_mutations, log_edge
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, inlined, kernel

_WIDEST_STEP = 3.0


@kernel
def move_subtrees(
    tree: LinkedTree,
    basin: Basin,
    sequences: Sequences,
    slots: Slots,
    efforts: Floats,
    count: int,
    stream: Words,
    children: Ints,
    cells: Ints,
    times: Times,
    laws: Law,
    chain: int,
    heights: Floats,
    noises: Floats,
) -> None:
    """`count` stems are drawn for SPRs, in place. The root, and the top of each constraint, do not move."""
    law = law_of(laws, chain)
    read_tree(tree, children, heights, cells, np.int64(0))
    read_times(tree, times, law, heights, noises)
    _move(tree, basin, sequences, slots, efforts, count, stream, times, law, np.zeros(len(heights) + 4))
    write_times(tree, times, children, heights, noises)


@helper
def _move(
    tree: LinkedTree,
    basin: Basin,
    sequences: Sequences,
    slots: Slots,
    efforts: Floats,
    count: int,
    stream: Words,
    times: Times,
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
    exits = exit_rate(slots, sequences.counts[root])

    for _ in range(count):
        stem = draw_stem(times.keys, efforts, stream)
        sibling, options = prune(tree, parents, sequences, stem) if 0 < stem < root else (0, 0.0)
        if not options:
            continue
        joint, upper = parents[stem], parents[sibling]
        step, old = _WIDEST_STEP * (2.0 * draw(stream) - 1.0) * draw(stream), heights[joint]
        both = old, heights[stem] + (old - heights[stem]) * math.exp(step)
        listed = list_places(
            basin, tree, parents, heights, min(both), sequences, slots, stream, stem, sibling
        )
        for turn in range(2):
            # What the exact density shares with the weights needs no Metropolis step.
            shared = step + _lineages_gain(times, law, joint, both[1]) if turn else 0.0
            for at in range(listed):
                weight = _log_weight(times, rows, exits, stem, basin.places[at], both[turn])
                basin.log_weights[turn * listed + at] = weight + shared - LOG_SLACK * basin.places[at].own
        turn, chosen = divmod(choose(basin.log_weights[: 2 * listed], stream), listed)
        height, lower = both[turn], basin.places[chosen].lower
        ratio = (
            propose_joint(sequences, stream, stem, parents[lower], lower) / options if turn or chosen else 0.0
        )
        if ratio:
            gain = math.log(ratio) + _log_weight(times, rows, exits, stem, basin.places[0], old)
            gain -= _log_weight(times, rows, exits, stem, basin.places[chosen], height)
            nodes = sibling, joint, lower, stem
            changing = (
                (sibling, sibling, heights[upper] - heights[sibling]),
                (-1, ABOVE, heights[parents[lower]] - height),
                (lower, BELOW, height - heights[lower]),
                (stem, STEM, height - heights[stem]),
            )
            for at, (of_counts, row, time) in enumerate(changing):
                if at or chosen:
                    new[at] = log_edge(sequences, slots, of_counts, row, rates[nodes[at]] * time)
                    gain += new[at] - logs[nodes[at]]
            if gain >= 0.0 or draw(stream) < math.exp(gain):
                for at, node in enumerate(nodes):
                    logs[node] = new[at]
                accept_joint(tree, parents, sequences, stem, lower)
                move_keys(times.keys, parents, stem, upper, lower)
                set_height(times, law, joint, height)
                continue
        put_back(tree, parents, sequences, stem, sibling)


@inlined
def _lineages_gain(times: Times, law: Law, node: int, height: float) -> float:
    return log_lineages(times, law, node, height) - log_lineages(times, law, node, times.heights[node])


@inlined
def _log_weight(times: Times, rows: Ints, exits: float, stem: int, place: Place, height: float) -> float:
    """Mutations that the subtree says nothing of count as below the joint."""
    (parents, heights, _, _, rates, _, _, _), lower = times, place.lower
    above, below, own = heights[parents[lower]] - height, height - heights[lower], height - heights[stem]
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
