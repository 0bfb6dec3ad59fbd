"""The moves at the cursor, from `tail` to `head`, that keep the topology: on heights, and on branches' rates.

On entry and on exit, every node but those two has a message that points at the cursor.
"""

import math

import numpy as np

from vbpinf.model.dated.heights import Bounds
from vbpinf.moves.dated.times import (
    Law,
    Times,
    is_top,
    length_to,
    lineages_gain,
    log_top,
    set_height,
    set_noise,
)
from vbpinf.moves.edge_moves import draw, point_across, side
from vbpinf.moves.linked_tree import LinkedTree, beyond
from vbpinf.moves.partials import Partials, edge_log_likelihood, load_edge, score_place
from vbpinf.moves.transitions import Rates
from vbpinf.numerics.arrays import Words
from vbpinf.numerics.jit import helper
from vbpinf.numerics.streams import normal_pair

# The half-width of a walk, in the standard deviations that the changes on its branch would leave.
_WALK_WIDTH = 2.0
# The share of proposals that instead multiply the time above the children, by a factor of any small size.
_FACTOR_SHARE, _WIDEST_FACTOR = 0.25, 2.0


@helper
def _propose(
    tree: LinkedTree, times: Times, law: Law, stream: Words, node: int, reach: float
) -> tuple[float, float]:
    """A height for an inner node, and its log Hastings and prior ratio. A walk is reflected at its ends."""
    parent, old, cell = times.parents[node], times.heights[node], tree.cells[node]
    one, other = beyond(tree, node, parent)
    low, high, step = (
        max(times.heights[one], times.heights[other]),
        times.heights[parent],
        2 * draw(stream) - 1,
    )
    if math.isinf(high) or draw(stream) < _FACTOR_SHARE:
        log_ratio = _WIDEST_FACTOR * step * draw(stream)
        new = low + (old - low) * math.exp(log_ratio)
    else:
        width = min(reach * _WALK_WIDTH * math.sqrt(law.step * (law.step + (high - low) / 2)), high - low)
        new, log_ratio = high - abs(high - low - abs(old + width * step - low)), 0.0
    if not low < new < high:
        return old, -math.inf
    log_ratio += lineages_gain(times, law, node, new)
    if is_top(tree, cell, parent):
        log_ratio += log_top(law, cell, new) - log_top(law, cell, old)
    return new, log_ratio


@helper
def move_height(
    tree: LinkedTree,
    times: Times,
    partials: Partials,
    rates: Rates | None,
    law: Law,
    stream: Words,
    tail: int,
    head: int,
    current: float,
) -> float:
    """Of the inner node `head`. Returns the log likelihood, which was `current`."""
    old, (one, other) = times.heights[head], beyond(tree, head, tail)
    new, log_ratio = _propose(tree, times, law, stream, head, 1.0)
    if not log_ratio > -math.inf:
        return current
    times.heights[head] = new
    to_one, to_other = length_to(times, one, head), length_to(times, other, head)
    point_across(tree, partials, rates, tail, head, length_to(times, tail, head))
    near, far = side(tree, partials, one, head), side(tree, partials, other, head)
    proposed = score_place(partials, rates, tail, near, to_one, far, to_other)
    if not math.log(draw(stream)) < log_ratio + law.beta * (proposed - current):
        times.heights[head] = old
        return current
    set_height(times, law, head, new)
    point_across(tree, partials, rates, one, head, to_one)
    point_across(tree, partials, rates, other, head, to_other)
    return proposed


@helper
def move_time_alone(tree: LinkedTree, times: Times, law: Law, stream: Words, node: int) -> None:
    """Move an inner node's height, and the rates round it so that no length changes. Noises only shift."""
    old = times.heights[node]
    new, log_ratio = _propose(tree, times, law, stream, node, 3.0 * draw(stream))
    for port in range(3):
        lower, shift = _noise_shift(tree, times, law, node, port, new)
        log_ratio -= shift * (times.noises[lower] + shift / 2)
    if math.log(draw(stream)) < log_ratio and new != old:
        for port in range(3):
            lower, shift = _noise_shift(tree, times, law, node, port, new)
            set_noise(times, law, lower, times.noises[lower] + shift)
        set_height(times, law, node, new)


@helper
def _noise_shift(
    tree: LinkedTree, times: Times, law: Law, node: int, port: int, new: float
) -> tuple[int, float]:
    neighbour = tree.neighbours[node, port]
    if math.isinf(times.heights[neighbour]):
        return node, 0.0
    ratio = (times.heights[node] - times.heights[neighbour]) / (new - times.heights[neighbour])
    return node if neighbour == times.parents[node] else neighbour, math.log(ratio) / law.sigma


@helper
def move_branch(
    tree: LinkedTree,
    times: Times,
    partials: Partials,
    rates: Rates | None,
    law: Law,
    tips: Bounds,
    stream: Words,
    node: int,
    current: float,
) -> float:
    """The branch above `node`, which is the cursor's: its rate, and the height of a tip of uncertain date."""
    parent = times.parents[node]
    is_loose = times.signs[node] > 0.0 and tips.caps[node] > tips.floors[node]
    if not (law.sigma or is_loose):
        return current
    near, far = side(tree, partials, node, parent), side(tree, partials, parent, node)
    log_scale = load_edge(partials, rates, near, far)
    for attempt in range(2 if law.sigma else 0):
        old, time = times.noises[node], times.heights[parent] - times.heights[node]
        # A step that keeps the noise's prior: all of it, or as much as the branch's changes allow.
        fresh = 1.0 if attempt or math.isinf(time) else min(2.0 * math.sqrt(law.step / time) / law.sigma, 1.0)
        set_noise(
            times, law, node, math.sqrt(1.0 - fresh**2) * old + fresh * normal_pair(stream, np.int64(0))[0]
        )
        proposed = log_scale + edge_log_likelihood(partials, rates, length_to(times, node, parent))
        if math.log(draw(stream)) < law.beta * (proposed - current):
            current = proposed
        else:
            set_noise(times, law, node, old)
    for attempt in range(2 if is_loose else 0):
        old, low, high = times.heights[node], tips.floors[node], min(tips.caps[node], times.heights[parent])
        width = (high - low) * (draw(stream) ** 3 if attempt else 1.0)
        new = high - abs(high - low - abs(old + width * (2.0 * draw(stream) - 1.0) - low))
        length = times.rates[node] * (times.heights[parent] - new)
        proposed = log_scale + edge_log_likelihood(partials, rates, length)
        log_ratio = lineages_gain(times, law, node, new)
        if math.log(draw(stream)) < log_ratio + law.beta * (proposed - current):
            set_height(times, law, node, new)
            current = proposed
    return current
