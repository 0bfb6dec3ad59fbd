"""Draws each site's rate category, and its states at the nodes where the tree is cut, given the tree.

That is a Gibbs step. Given what it draws, each piece is a small tree whose ends are known. Sites that share
a pattern stay together, as one *column*, until their draws differ. So the cost goes by patterns, not sites.
"""

import math
from typing import NamedTuple

import numpy as np

from vbpinf.moves.edge_moves import draw
from vbpinf.moves.partials import Partials, send, taxon_side
from vbpinf.moves.transitions import PRIORS, Rates, fill_changes, fill_transition, stride
from vbpinf.numerics import denormals
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import WIDTH

PATTERN, CLASS, WEIGHT, _PLACE = range(4)


class Columns(NamedTuple):
    """`table [4, columns]` has each one's pattern, class and count of sites, and its place in a message.

    A *class* is one category of one part. Invariant sites have no column, as no tree changes them.
    `states[rows[node]]` are drawn for the cuts, and for the nodes that lead to them from the top.
    """

    table: Ints
    states: Ints
    rows: Ints


def draw_columns(
    partials: Partials, rates: Rates, children: Ints, lengths: Floats, is_cut: Bools, stream: Words
) -> Columns:
    """`lengths` are in substitutions. With too little room, the same random numbers are used again."""
    rows, names = _prune(partials, rates, children, lengths, is_cut)
    room, start = 2 * partials.weights.size, stream[0]
    while True:
        columns = Columns(np.empty((4, room), np.int64), np.empty((rows[-1] + 1, room), np.uint8), rows)
        count = _draw_at_top(partials, rates, names[children[-1]], names[0], columns, stream)
        count = _draw_downwards(partials, rates, children, lengths, names, columns, count, stream)
        if count < room:
            return columns._replace(table=columns.table[:, :count].copy())
        room, stream[0] = 2 * room, start


@kernel
def _prune(
    partials: Partials, rates: Rates, children: Ints, lengths: Floats, is_cut: Bools
) -> tuple[Ints, Ints]:
    """Returns `rows`, and each node's message. One that no draw needs gives up its name, and so its cache."""
    n_taxa, top = len(children) + 2, len(lengths)
    rows, names, n_rows = np.full(top + 1, -1), np.empty(top, np.int64), 0
    for node in range(n_taxa, top + 1):
        one, other = children[node - n_taxa, 0], children[node - n_taxa, 1]
        if is_cut[node] or node == top or rows[one] >= 0 or rows[other] >= 0:
            rows[node], n_rows = n_rows, n_rows + 1
    spare, n_spare, n_names, mode = np.empty(top, np.int64), 0, 0, denormals.flush()
    for position in range(top):
        node = int(children[position // 2, position % 2]) if position < top - 1 else 0
        if n_spare:
            n_spare -= 1
            names[node] = spare[n_spare]
        else:
            names[node], n_names = n_names, n_names + 1
        below = taxon_side(partials, node)
        if node >= n_taxa:
            below = names[children[node - n_taxa, 0]], names[children[node - n_taxa, 1]]
            if rows[node] < 0:
                spare[n_spare], spare[n_spare + 1] = below
                n_spare += 2
        send(partials, rates, names[node], below, lengths[node])
    denormals.restore(mode)
    return rows, names


@kernel
def _draw_at_top(
    partials: Partials, rates: Rates, halves: Ints, third: int, columns: Columns, stream: Words
) -> int:
    """The class and the top node's state, together. Returns the number of columns, or more than fit."""
    messages, states, count, first_class = partials.messages, columns.states[columns.rows[-1]], 0, 0
    for part in partials.parts:
        size, outcomes = 4 * part.groups, 4 * part.groups * part.categories
        priors = part.system + PRIORS * size * stride(size)
        chances, dealt = np.empty(outcomes + 1), np.empty(outcomes + 1, np.int64)
        for pattern in range(WIDTH * part.blocks):
            block, lane = divmod(pattern, WIDTH)
            chances[-1] = 0.0
            for state in range(size):
                chances[-1] += (
                    rates[priors + state] * partials.tips[-2, part.tip + block * size + state, lane]
                )
                for category in range(part.categories):
                    at = part.message + (category * part.blocks + block) * size + state
                    chance = float(rates[priors + (1 + category) * stride(size) + state])
                    chance *= np.float64(messages[halves[0], at, lane]) * messages[halves[1], at, lane]
                    chances[category * size + state] = chance * np.float64(messages[third, at, lane])
            weight = int(partials.weights[part.block + block, lane])
            _deal(chances, chances.argmax(), weight, dealt, draw(stream), stream)
            for outcome in range(outcomes):
                if dealt[outcome] and count < len(states):
                    category, states[count] = divmod(outcome, size)
                    at = part.message + (category * part.blocks + block) * size
                    columns.table[PATTERN, count] = WIDTH * part.block + pattern
                    columns.table[CLASS, count] = first_class + category
                    columns.table[WEIGHT, count], columns.table[_PLACE, count] = (
                        dealt[outcome],
                        WIDTH * at + lane,
                    )
                    count += 1
        first_class += part.categories
    return count


@kernel
def _draw_downwards(
    partials: Partials,
    rates: Rates,
    children: Ints,
    lengths: Floats,
    names: Ints,
    columns: Columns,
    count: int,
    stream: Words,
) -> int:
    n_taxa, (table, states, rows), n_classes = len(children) + 2, columns, 0
    for part in partials.parts:
        n_classes += part.categories
    widest, messages = 4 * len(partials.groups), partials.messages.reshape(len(partials.messages), -1)
    transitions, sizes = np.empty((n_classes, widest, widest)), np.empty(n_classes, np.int64)
    chances, dealt = np.empty(widest), np.empty(widest, np.int64)
    for position in range(children.size - 1, -1, -1):
        node = children[position // 2, position % 2]
        if rows[node] < 0:
            continue
        _fill_transitions(partials, rates, lengths[node], transitions, sizes)
        one, other = messages[names[children[node - n_taxa, 0]]], messages[names[children[node - n_taxa, 1]]]
        above, own = states[rows[n_taxa + position // 2]], states[rows[node]]
        for column in range(count):
            # Unsigned, so that indexing tests for no negative index.
            kind, usual, total = np.uint64(table[CLASS, column]), above[column], 0.0
            for group in range(sizes[kind] // 4):
                for member in range(4):
                    state = 4 * group + member
                    at, to = np.uint64(table[_PLACE, column] + WIDTH * state), np.uint64(state)
                    chances[to] = chance = transitions[kind, usual, to] * one[at] * other[at]
                    total += chance
            own[column], first, weight = usual, draw(stream), table[WEIGHT, column]
            if first * total >= weight * (total - chances[usual]):
                continue
            _deal(chances[: sizes[kind]], np.int64(usual), weight, dealt, first, stream)
            target = column
            for state in range(sizes[kind]):
                if dealt[state]:
                    if target == count:
                        if count == len(own):
                            return count
                        _copy_column(table, column, count)
                        _copy_column(states, column, count)
                        count += 1
                    own[target], table[WEIGHT, target], target = state, dealt[state], count
    return count


@helper
def _copy_column(array: Ints, source: int, target: int) -> None:
    for row in range(len(array)):
        array[row, target] = array[row, source]


@helper
def _fill_transitions(partials: Partials, rates: Rates, length: float, out: Floats, sizes: Ints) -> None:
    """`out[class, from, to]`."""
    fill_changes(partials.changes[0], rates, length)
    kind = 0
    for part in partials.parts:
        size, groups = 4 * part.groups, partials.groups[: part.groups]
        for category in range(part.categories):
            fill_transition(partials.matrices, 0, partials.changes, rates, part, category, groups)
            for end in range(size):
                for start in range(size):
                    out[kind, start, end] = partials.matrices[0, end * stride(size) + start]
            sizes[kind], kind = size, kind + 1


@helper
def _deal(chances: Floats, usual: int, weight: int, dealt: Ints, uniform: float, stream: Words) -> None:
    """A multinomial draw of `weight` sites, by geometric waits for those that lack the `usual` outcome."""
    others = 0.0
    for outcome in range(len(chances)):
        dealt[outcome] = 0
        others += chances[outcome] * (outcome != usual)
    dealt[usual], share = weight, others / (others + chances[usual])
    while uniform < weight * share:
        weight -= 1 + int(math.log1p(-uniform) / math.log1p(-share))
        if weight < 0:
            return
        left, chosen = others * draw(stream), usual
        for outcome in range(len(chances)):
            if outcome != usual and left > 0.0 and chances[outcome] > 0.0:
                left, chosen = left - chances[outcome], outcome
        dealt[usual] -= 1
        dealt[chosen] += 1
        uniform = draw(stream)
