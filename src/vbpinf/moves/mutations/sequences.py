"""Every node's sequence, from columns that were drawn at all the inner nodes.

A site that is the same at every node only counts, as no move here can change it. A taxon's missing states
stay missing, so that it is as free to move as its data leave it. Its ambiguous ones are drawn.
"""

import math
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.model.patterns import GROUP
from vbpinf.moves.edge_moves import draw
from vbpinf.moves.mutations.edges import MISSING, ROOM, Slots, fill_edge, mutation, note, transition
from vbpinf.moves.pieces.ancestors import CLASS, PATTERN, WEIGHT, Columns
from vbpinf.moves.pieces.patterns import sites_of
from vbpinf.moves.scratch import thread_partials
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.jit import helper, inlined, kernel
from vbpinf.numerics.lanes import WIDTH

_AMBIGUOUS = 254
# The rows past the nodes', for the edges that a move saves or proposes.
SAVED, ABOVE, BELOW, STEM = range(-4, 0)


class TipStates(NamedTuple):
    """`codes [N, patterns]` are the states of the `sets`, where they have one. A pattern's `constant` is the
    state of all its taxa that have data, if there is such a state. `first_slots` are by class."""

    codes: Ints
    sets: Ints
    constant: Ints
    has_gaps: Bools
    first_slots: Ints


class Sequences(NamedTuple):
    """By node, but for `first_slots`, which are by variable site. `mutations` are on the edge above it."""

    states: Ints  # [nodes, sites]
    words: Words  # the same memory, eight sites at a time
    first_slots: Ints
    counts: Floats  # [nodes + 1, slots]; the last row is a proposed joint's
    mutations: Ints  # [nodes + 4, ROOM]
    differing: Ints  # scratch for `list_differences`


_tips: WeakKeyDictionary[PhyloModel, TipStates] = WeakKeyDictionary()


def tips_of(model: PhyloModel) -> TipStates:
    if model not in _tips:
        sites, parts = sites_of(model), thread_partials(model).parts
        is_missing = sites.sets == np.repeat((1 << GROUP * parts["groups"]) - 1, WIDTH * parts["blocks"])
        codes = np.where(np.bitwise_count(sites.sets) == 1, np.bitwise_count(sites.sets - 1), _AMBIGUOUS)
        codes[is_missing], lowest = MISSING, np.where(is_missing, MISSING, codes).min(axis=0)
        constant = np.where(((codes == lowest) | is_missing).all(axis=0), lowest, _AMBIGUOUS)
        has_gaps = is_missing[:, thread_partials(model).weights.ravel() > 0].any(axis=1)
        _tips[model] = TipStates(codes, sites.sets, constant, has_gaps, sites.classes["mode"].copy())
    return _tips[model]


def sequences_of(
    tips: TipStates, slots: Slots, columns: Columns, children: Ints, lengths: Floats, stream: Words
) -> Sequences:
    """`lengths` are in substitutions."""
    table, n_nodes = columns.table, len(columns.rows)
    top, constant = columns.states[-1, : table.shape[1]], tips.constant[table[PATTERN]]
    varies = (columns.states[:, : len(top)] != top).any(axis=0) | ((constant != top) & (constant != MISSING))
    sites, steady = np.flatnonzero(varies).repeat(table[WEIGHT, varies]), np.flatnonzero(~varies)
    states, first_slots = np.zeros((n_nodes, len(sites) + -len(sites) % 8), np.uint8), tips.first_slots
    counts = np.empty((n_nodes + 1, len(slots.exits)), np.float32)
    counts[n_nodes - 1] = np.bincount(first_slots[table[CLASS]] + top, table[WEIGHT], len(slots.exits))
    scratch = np.empty((n_nodes - SAVED, ROOM), np.int32), np.empty(len(sites), np.int64)
    sequences = Sequences(states, states.view(np.uint64), first_slots[table[CLASS, sites]], counts, *scratch)
    _spell_out(sequences, tips, slots, columns, sites, steady, children, lengths, stream)
    return sequences


@kernel
def _spell_out(
    sequences: Sequences,
    tips: TipStates,
    slots: Slots,
    columns: Columns,
    sites: Ints,
    steady: Ints,
    children: Ints,
    lengths: Floats,
    stream: Words,
) -> None:
    """From the top node, whose counts are given. `sites` and `steady` are columns."""
    (states, _, first_slots, counts, _, differing), table = sequences, columns.table
    n_taxa, top, patterns = len(children) + 2, len(lengths), np.empty(len(sites), np.uint64)
    for site in range(len(sites)):
        patterns[site], states[top, site] = table[PATTERN, sites[site]], columns.states[-1, sites[site]]
    for position in range(children.size, -1, -1):
        parent = min(n_taxa + position // 2, top)
        node = int(children[position // 2, position % 2]) if position < children.size else 0
        own, above = states[node], states[parent]
        for slot in range(counts.shape[1]):
            counts[node, slot] = counts[parent, slot]
        if node >= n_taxa:
            for site in range(len(sites)):
                own[site] = columns.states[node - n_taxa, np.uint64(sites[site])]
        else:
            for site in range(len(sites)):
                own[site] = tips.codes[node, patterns[site]]
            for site in range(len(sites) * tips.has_gaps[node]):
                counts[node, first_slots[site] + above[site]] -= own[site] == MISSING
            for column in steady[: len(steady) * tips.has_gaps[node]]:
                if tips.codes[node, table[PATTERN, column]] == MISSING:
                    slot = tips.first_slots[table[CLASS, column]] + columns.states[-1, column]
                    counts[node, slot] -= table[WEIGHT, column]
        for site in differing[: list_differences(sequences, parent, node)]:
            if own[site] == _AMBIGUOUS:
                fill_edge(slots, counts[node], lengths[node])
                allowed = tips.sets[node, patterns[site]]
                own[site] = _resolved(slots, first_slots[site], above[site], allowed, stream)
            counts[node, first_slots[site] + above[site]] -= 1
            counts[node, first_slots[site] + own[site]] += 1


@helper
def _resolved(slots: Slots, first_slot: int, old: int, allowed: int, stream: Words) -> int:
    total, chosen = 0.0, 0
    for state in range(slots.loadings.shape[1]):
        if allowed >> state & 1:
            chance = transition(slots, first_slot, old, state)
            total += chance
            chosen = state if draw(stream) * total < chance else chosen
    return chosen


@helper
def list_differences(sequences: Sequences, inner: int, node: int) -> int:
    """The sites at which `node` is known and is not as `inner`, in `differing`. Returns their number."""
    states, one, other, count = sequences.states, sequences.words[inner], sequences.words[node], 0
    for word in range(len(one)):
        if one[word] != other[word]:
            for site in range(8 * word, 8 * word + 8):
                if states[node, site] != states[inner, site] and states[node, site] != MISSING:
                    sequences.differing[count], count = site, count + 1
    return count


@helper
def list_mutations(sequences: Sequences, parent: int, node: int) -> None:
    row, states = sequences.mutations[node], sequences.states
    row[0] = 0
    for site in sequences.differing[: list_differences(sequences, parent, node)]:
        note(row, site, states[parent, site], states[node, site])


@inlined
def log_edge(sequences: Sequences, slots: Slots, lower: int, row: int, length: float) -> float:
    """The likelihood of an edge that has the counts of `lower`, and that row of mutations."""
    total, mutations = fill_edge(slots, sequences.counts[lower], length), sequences.mutations[row]
    for number in range(mutations[0]):
        site, old, new = mutation(mutations, number)
        first = sequences.first_slots[site]
        total += math.log(transition(slots, first, old, new) / slots.changes[-1, first + new])
    return total
