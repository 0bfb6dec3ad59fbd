"""SPRs of an unrooted tree whose sequences are known.

An edge with k mutations has nearly a Gamma(k + 1) length. So a place is weighed with the lengths integrated
out, and the edges that change get new ones from those gammas. A Metropolis step makes that exact.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import gammaln

from vbpinf.model.priors import LengthPrior
from vbpinf.moves.edge_moves import SHORTEST_LENGTH, draw
from vbpinf.moves.efforts import move_keys
from vbpinf.moves.linked_tree import LinkedTree, length_between, list_outwards, port_to, read_tree, write_tree
from vbpinf.moves.mutations.edges import ROOM, Slots, exit_rate
from vbpinf.moves.mutations.joints import accept_joint, propose_joint, prune, put_back
from vbpinf.moves.mutations.places import LOG_SLACK, Basin, Place, choose, draw_stem, list_places
from vbpinf.moves.mutations.sequences import ABOVE, BELOW, STEM, Sequences, list_mutations, log_edge
from vbpinf.moves.mutations.zones import Zones, draw_plain, refile
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, inlined, kernel
from vbpinf.numerics.streams import normal_pair

_LENGTH, _EXCESS = range(2)


class Gammas(NamedTuple):
    """The prior T^total_power prod(t^(shape - 1) exp(-rate t)). `log_gammas[k]` is log Γ(k + shape)."""

    shape: float
    rate: float
    total_power: float
    log_gammas: Floats


def gammas_for(prior: LengthPrior) -> Gammas:
    shape = float(prior.concentration)
    return Gammas(shape, float(prior.rate), float(prior.power), gammaln(np.arange(ROOM) + shape))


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
    gammas: Gammas,
    keys: Ints,
    lengths: Floats,
) -> None:
    """`count` stems are drawn for SPRs, in place, and then each edge is offered a new length.

    The tree hangs from an inner node, drawn at random, which does not move.
    """
    n_nodes, order, parents = len(keys), tree.notes[0], np.empty(len(keys), np.int64)
    root, edges = n_nodes - 1 - int(draw(stream) * len(children)), np.zeros((n_nodes + 4, 2))
    total = read_tree(tree, children, lengths, cells, np.int64(0))
    if gammas.total_power < 0.0:  # T^-a is a mixture of exp(-u T), and given u the edges are independent.
        rate = gammas.rate + _gamma(-gammas.total_power, stream) / total
        gammas = Gammas(gammas.shape, rate, 0.0, gammas.log_gammas)
    list_outwards(tree, root, tree.neighbours[root, 0])
    for position in range(n_nodes - 1, 0, -1):
        node = order[position]
        parents[node] = tree.notes[1, node]
        keys[parents[node]] ^= keys[node]
        list_mutations(sequences, parents[node], node)
        edges[node, _LENGTH] = length_between(tree, node, parents[node])
    parents[root] = -1
    _move(tree, basin, zones, sequences, slots, efforts, count, stream, gammas, keys, parents, root, edges)
    for node in range(n_nodes):
        if node != root:
            tree.lengths[node, port_to(tree, node, parents[node])] = edges[node, _LENGTH]
            tree.lengths[parents[node], port_to(tree, parents[node], node)] = edges[node, _LENGTH]
    write_tree(tree, children, lengths)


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
    gammas: Gammas,
    keys: Ints,
    parents: Ints,
    root: int,
    edges: Floats,
) -> None:
    """The last four rows of `edges` are for proposals."""
    rows, counts, total, new = sequences.mutations, sequences.counts, 0.0, edges[-4:]
    for node in range(len(keys)):
        total += edges[node, _LENGTH]
        if node != root and rows[node, 0] < ROOM:
            edges[node, _EXCESS] = _excess(sequences, slots, gammas, node, node, edges[node, _LENGTH])
    zones.tops[root] = root
    for port in range(3):
        refile(zones, tree, parents, rows, tree.neighbours[root, port])
    log_rate = math.log(exit_rate(slots, counts[root]) + gammas.rate)

    for _ in range(count):
        stem = draw_stem(keys, efforts, stream)
        sibling, options = (
            (0, 0.0) if stem < 0 or stem == root else prune(tree, zones, parents, sequences, stem)
        )
        if not options:
            continue
        listed = list_places(
            basin, tree, zones, parents, new[0, :0], 0.0, sequences, slots, stream, stem, sibling
        )
        for at in range(listed):
            place = basin.places[at]
            weight = _log_weight(gammas, log_rate, rows, place) - LOG_SLACK * place.own
            basin.log_weights[at] = weight + math.log(place.plain) if place.plain else weight
        chosen = choose(basin.log_weights[:listed], stream)
        joint, upper, lower = parents[stem], parents[sibling], basin.places[chosen].lower
        if basin.places[chosen].plain:
            lower = draw_plain(zones, tree, parents, lower, stream)
        ratio = (
            0.0
            if lower == sibling
            else propose_joint(sequences, stream, stem, parents[lower], lower) / options
        )
        if ratio:
            gain = math.log(ratio) + _log_weight(gammas, log_rate, rows, basin.places[0])
            gain, new_total = gain - _log_weight(gammas, log_rate, rows, basin.places[chosen]), total
            nodes = joint, lower, stem, sibling
            for at, (of_counts, row) in enumerate(
                ((-1, ABOVE), (lower, BELOW), (stem, STEM), (sibling, sibling))
            ):
                new[at, _LENGTH], new[at, _EXCESS] = _drawn(sequences, slots, gammas, of_counts, row, stream)
                gain += new[at, _EXCESS] - edges[nodes[at], _EXCESS]
                new_total += new[at, _LENGTH] - edges[nodes[at], _LENGTH]
            if _accepts(gammas, gain, total, new_total, stream):
                for at, node in enumerate(nodes):
                    edges[node, _LENGTH], edges[node, _EXCESS] = new[at, _LENGTH], new[at, _EXCESS]
                accept_joint(tree, zones, parents, sequences, stem, lower)
                move_keys(keys, parents, stem, upper, lower)
                total = new_total
                continue
        put_back(tree, zones, parents, sequences, stem, sibling)

    for _ in range(len(keys)):
        node = int(draw(stream) * len(keys))
        if node != root and rows[node, 0] < ROOM:
            length, excess = _drawn(sequences, slots, gammas, node, node, stream)
            new_total = total + length - edges[node, _LENGTH]
            if _accepts(gammas, excess - edges[node, _EXCESS], total, new_total, stream):
                total, edges[node, _LENGTH], edges[node, _EXCESS] = new_total, length, excess


@inlined
def _log_weight(gammas: Gammas, log_rate: float, rows: Ints, place: Place) -> float:
    """The joint divides the edge's mutations. Those that the subtree says nothing of count as `below`."""
    logs, count = gammas.log_gammas, 0 if place.plain else rows[place.lower, 0]
    divided = logs[place.above] + logs[count - place.above] - logs[count]
    return place.log_rates - place.own * log_rate + logs[min(place.own, ROOM - 1)] + divided


@inlined
def _excess(sequences: Sequences, slots: Slots, gammas: Gammas, lower: int, row: int, length: float) -> float:
    """The log of an edge's likelihood and prior, over its length's proposal."""
    exits, count = exit_rate(slots, sequences.counts[lower]), sequences.mutations[row, 0]
    excess = log_edge(sequences, slots, lower, row, length) + exits * length
    excess += gammas.log_gammas[count] - (count + gammas.shape) * math.log(exits + gammas.rate)
    return excess - count * math.log(length) if count else excess


@inlined
def _drawn(
    sequences: Sequences, slots: Slots, gammas: Gammas, lower: int, row: int, stream: Words
) -> tuple[float, float]:
    """A length and its excess."""
    rate = exit_rate(slots, sequences.counts[lower]) + gammas.rate
    length = _gamma(sequences.mutations[row, 0] + gammas.shape, stream) / rate
    return length, -math.inf if length < SHORTEST_LENGTH else _excess(
        sequences, slots, gammas, lower, row, length
    )


@inlined
def _accepts(gammas: Gammas, gain: float, total: float, new_total: float, stream: Words) -> bool:
    if gammas.total_power:
        gain += gammas.total_power * math.log(new_total / total)
    return gain >= 0.0 or draw(stream) < math.exp(gain)


@helper
def _gamma(shape: float, stream: Words) -> float:
    """Marsaglia and Tsang (2000)."""
    if shape == 1.0:
        return -math.log(draw(stream))
    mode = shape - 1 / 3 + (shape < 1.0)
    while True:
        normal = normal_pair(stream, np.int64(0))[0]
        cube = (1.0 + normal / math.sqrt(9.0 * mode)) ** 3
        if cube > 0.0 and math.log(draw(stream)) < normal**2 / 2 + mode * (1.0 - cube + math.log(cube)):
            return mode * cube * (draw(stream) ** (1.0 / shape) if shape < 1.0 else 1.0)
