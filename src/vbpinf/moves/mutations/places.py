"""The places that a pruned subtree may go to: a basin, as in `moves/regraft.py`, by counts of mutations.

On an edge the subtree needs m mutations of its own. Draw a limit, m(own) plus a geometric slack, and close
each zone by chance. The basin is the places within the limit that open zones connect to the subtree's own. A
step costs only its edge's mutations, and crosses a whole zone, so a basin can reach the distant places that
share a mutation with the subtree. The chance of closing is drawn anew each time, so basins have all sizes.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vbpinf.moves.edge_moves import draw
from vbpinf.moves.efforts import MOST, N_KEYS
from vbpinf.moves.linked_tree import LinkedTree, is_taxon
from vbpinf.moves.mutations.edges import MISSING, ROOM, Slots, mutation
from vbpinf.moves.mutations.sequences import Sequences
from vbpinf.moves.mutations.zones import NONE, Zones
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import inlined

# The log chance of each further unit of slack.
LOG_SLACK = math.log(0.4)
# The least is this over the root of the nodes, which is about the depth of a polytomy that has them all.
_MOST_CLOSING = 0.45

# The edge above `lower`, or else the `plain` edges of that zone. The subtree has the new state of the
# edge's mutations `above` the joint. `log_rates` is the sum over the subtree's `own`, up to a constant.
PLACE = np.dtype([*((name, np.int64) for name in ("lower", "plain", "own", "above")), ("log_rates", float)])
Place: TypeAlias = Any


class Basin(NamedTuple):
    """One thread's scratch."""

    places: np.ndarray
    log_rates: Floats  # by zone, as a place's
    log_weights: Floats  # room for two to a place


def empty_basin(n_taxa: int) -> Basin:
    return Basin(np.empty(2 * n_taxa, PLACE), np.empty(2 * n_taxa), np.empty(4 * n_taxa))


@inlined
def list_places(
    basin: Basin,
    tree: LinkedTree,
    zones: Zones,
    parents: Ints,
    heights: Floats,
    lowest: float,
    sequences: Sequences,
    slots: Slots,
    stream: Words,
    stem: int,
    sibling: int,
) -> int:
    """The first is the subtree's own, above `sibling`. Given `heights`, only nodes above `lowest` open."""
    (stack, _, distances), joint, tops = tree.notes, parents[stem], zones.tops
    rows, cell, own, home = (
        sequences.mutations,
        tree.cells[joint],
        sequences.states[stem],
        tops[parents[sibling]],
    )
    closing = _MOST_CLOSING * len(parents) ** (-draw(stream) / 2)
    gained, lost, _, _ = _cross(rows[joint], own, sequences.first_slots, slots.log_rates)
    distances[home], basin.log_rates[home] = rows[stem, 0] + gained - lost, 0.0
    stack[0], height, count, limit = sibling, 1, 0, ROOM
    while height:
        height -= 1
        lower, sign = (stack[height], 1) if stack[height] >= 0 else (~stack[height], -1)
        if rows[lower, 0] >= ROOM or tree.cells[parents[lower]] != cell:
            continue
        above = tops[parents[lower]]
        near, far = (above, tops[lower]) if sign > 0 else (lower, above)
        gained, lost, change, on_edge = _cross(rows[lower], own, sequences.first_slots, slots.log_rates)
        distances[far] = distances[near] + sign * (lost - gained)
        basin.log_rates[far] = basin.log_rates[near] + sign * change
        needed = distances[above] - gained
        if not count:
            limit = needed + int(math.log(draw(stream)) / LOG_SLACK)
        if needed > limit:
            continue
        place, size = basin.places[count], zones.sizes[far] * (near == far)
        _fill(place, far if size else lower, size, needed, gained, basin.log_rates[above] + on_edge)
        count += 1
        for end in range(2 if count == 1 and not size else 1):
            zone = near if end else far
            is_shut = is_taxon(tree, zone) or (len(heights) and heights[zone] <= lowest)
            if is_shut or (zones.sizes[zone] and distances[zone] > limit) or draw(stream) < closing:
                continue
            if zones.sizes[zone] and not size and tree.cells[zone] == cell:
                _fill(basin.places[count], zone, zones.sizes[zone], distances[zone], 0, basin.log_rates[zone])
                count += 1
            if zone != lower and parents[zone] != NONE:
                stack[height], height = ~zone, height + 1
            edge = zones.firsts[zone]
            while edge != NONE:
                stack[height], height, edge = edge, height + (edge != lower), zones.nexts[edge]
    return count


@inlined
def _fill(place: Place, lower: int, size: int, own: int, above: int, log_rates: float) -> None:
    place.lower, place.plain, place.own, place.above, place.log_rates = lower, size, own, above, log_rates


@inlined
def _cross(row: Ints, own: Ints, first_slots: Ints, log_rates: Floats) -> tuple[int, int, float, float]:
    """Down an edge: the subtree's states that are gained and lost, and the change in the log rates of its
    own mutations, at the lower end and on the edge."""
    gained, lost, change, on_edge = 0, 0, 0.0, 0.0
    for number in range(row[0]):
        site, old, new = mutation(row, number)
        state = own[site]
        if state != MISSING:
            before = 0.0 if state == old else np.float64(log_rates[first_slots[site] + old, state])
            after = 0.0 if state == new else np.float64(log_rates[first_slots[site] + new, state])
            gained, lost, change = gained + (state == new), lost + (state == old), change + after - before
            on_edge -= before * (state == new)
    return gained, lost, change, on_edge


@inlined
def choose(log_weights: Floats, stream: Words) -> int:
    """Another place than the first, or else 0, by a Metropolised Gibbs step (Liu 1996).

    It overwrites the weights. Neighbours often have the same.
    """
    best, others, last, weight = -math.inf, 0.0, math.nan, 0.0
    for value in log_weights:
        best = max(best, value)
    for at in range(len(log_weights)):
        if log_weights[at] != last:
            last, weight = log_weights[at], math.exp(log_weights[at] - best)
        log_weights[at], others = weight, others + weight * (at > 0)
    left, chosen = others * draw(stream), 0
    while left > 0.0 and chosen + 1 < len(log_weights):
        chosen += 1
        left -= log_weights[chosen]
    return chosen * (draw(stream) * (others - log_weights[chosen] + log_weights[0]) < others)


@inlined
def draw_stem(keys: Ints, efforts: Floats, stream: Words) -> int:
    """A node, with a chance in proportion to its effort, or else -1."""
    place = draw(stream) * len(keys)
    stem = int(place)
    return stem if (place - stem) * MOST < efforts[keys[stem] & (N_KEYS - 1)] else -1
