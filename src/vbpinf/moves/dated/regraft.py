"""SPR on a dated tree: `moves/regraft.py`'s Gibbs step over a basin, with the prior in each place's score.

The subtree keeps its heights, so it can join only what lies above its own root. Each edge offers one height.
On an edge with many changes the likely ones are near its ends, so that is where most are drawn. Rates stay
with the node below their branch, and the joint takes its own along.
"""

import math

import numpy as np

from vbpinf.moves.dated.times import (
    ORIGIN,
    Law,
    Times,
    is_top,
    length_to,
    lineages_gain,
    log_top,
    set_height,
)
from vbpinf.moves.edge_moves import draw, point_across, side
from vbpinf.moves.efforts import move_keys
from vbpinf.moves.linked_tree import LinkedTree, beyond, graft, is_taxon, redirect
from vbpinf.moves.partials import Partials, score_place, send
from vbpinf.moves.regraft import CLOSING, MEMBERS_PER_DEPTH, stack_edges
from vbpinf.moves.transitions import Rates
from vbpinf.numerics.arrays import Words
from vbpinf.numerics.jit import helper

# Above the root, half of the heights are within this share of its own.
_ABOVE_ROOT = 0.1


@helper
def regraft(
    tree: LinkedTree,
    times: Times,
    partials: Partials,
    rates: Rates | None,
    law: Law,
    stream: Words,
    stem: int,
    depth: float,
    current: float,
) -> float:
    """Move the subtree at `stem` with its parent and the cursor. Returns the new log likelihood."""
    joint = times.parents[stem]
    upper, (one, other) = times.parents[joint], beyond(tree, joint, stem)
    sibling = one + other - upper
    redirect(tree, one, joint, other, 0.0)
    redirect(tree, other, joint, one, 0.0)
    times.parents[sibling] = upper

    far, height, current = _choose_place(
        tree, times, partials, rates, law, stream, stem, sibling, depth, current
    )
    if far < 0:
        redirect(tree, one, other, joint, 0.0)
        redirect(tree, other, one, joint, 0.0)
        times.parents[sibling] = joint
        return current

    path, towards = tree.notes[0], tree.notes[1]
    steps, path[0], near = 0, far, towards[far]
    while path[steps] != one and path[steps] != other:
        path[steps + 1] = towards[path[steps]]
        steps += 1
    path[steps + 1] = towards[path[steps]]
    for step in range(steps + 1, 1, -1):
        node, ahead = path[step], path[step - 1]
        point_across(tree, partials, rates, node, ahead, length_to(times, node, ahead))
    # The cyclic order at the joint is part of the state, and both orders must be equally likely.
    first = near if draw(stream) < 0.5 else far
    graft(tree, joint, stem, first, near + far - first, 0.5)
    lower = far if times.parents[far] == near else near
    times.parents[joint], times.parents[lower] = near + far - lower, joint
    move_keys(times.keys, times.parents, stem, upper, lower)
    set_height(times, law, joint, height)
    point_across(tree, partials, rates, far, joint, length_to(times, far, joint))
    point_across(tree, partials, rates, near, joint, length_to(times, near, joint))
    return current


@helper
def _choose_place(
    tree: LinkedTree,
    times: Times,
    partials: Partials,
    rates: Rates | None,
    law: Law,
    stream: Words,
    stem: int,
    sibling: int,
    depth: float,
    current: float,
) -> tuple[int, float, float]:
    """The far node of the chosen edge (-1 to stay), the height on it, and the log likelihood there.

    `notes[1]` then leads from that node back to where the subtree was.
    """
    stack, towards, levels, heights = tree.notes[0], tree.notes[1], tree.notes[2], times.heights
    joint, upper = times.parents[stem], times.parents[sibling]
    cell, top = tree.cells[joint], sibling
    while top != ORIGIN and not is_top(tree, cell, times.parents[top]):
        top = times.parents[top]
    of_top = 0.0 if top == ORIGIN else log_top(law, cell, heights[top])

    # The spare message `spare + level` arrives from behind at the open node of that level.
    towards[sibling], towards[upper] = upper, sibling
    levels[sibling], levels[upper], spare, count = 0, 1, len(tree.neighbours), np.int64(0)
    for end in (sibling, upper):
        if _opens(tree, times, stream, stem, depth, end):
            behind = side(tree, partials, towards[end], end)
            send(partials, rates, spare + levels[end], behind, length_to(times, sibling, upper))
            count = stack_edges(tree, end, count)
    if not count:
        return -1, 0.0, current

    own = law.beta * current + _log_prior(tree, times, law, joint, upper, heights[joint], of_top)
    floor, low = own + depth * math.log(draw(stream)), max(heights[sibling], heights[stem])
    best = _noisy_log_weight(law, stream, depth, own, low, heights[joint], heights[upper])
    stay = chosen = (-1, 0.0, current)
    members = 1
    while count:
        count -= 1
        far = stack[count]
        near = towards[far]
        left, right = beyond(tree, near, far)
        outer = spare + levels[near], right if left == towards[near] else left
        lower, upper = (far, near) if times.parents[far] == near else (near, far)
        low = max(heights[lower], heights[stem])
        height = _draw_height(law, stream, low, heights[upper])
        below = times.rates[lower] * (height - heights[lower])
        above = 0.0 if math.isinf(heights[upper]) else times.rates[joint] * (heights[upper] - height)
        to_near, to_far = (above, below) if lower == far else (below, above)
        point_across(tree, partials, rates, stem, joint, times.rates[stem] * (height - heights[stem]))
        proposed = score_place(partials, rates, stem, outer, to_near, side(tree, partials, far, near), to_far)
        score = law.beta * proposed + _log_prior(tree, times, law, joint, upper, height, of_top)
        if score > floor:
            members += 1
            if members > MEMBERS_PER_DEPTH * depth:
                return stay
            weight = _noisy_log_weight(law, stream, depth, score, low, height, heights[upper])
            if weight > best and low < height < heights[upper]:
                best, chosen = weight, (far, height, proposed)
            if _opens(tree, times, stream, stem, depth, far):
                send(partials, rates, spare + levels[far], outer, length_to(times, near, far))
                count = stack_edges(tree, far, count)
    return chosen


@helper
def _log_prior(
    tree: LinkedTree, times: Times, law: Law, joint: int, upper: int, height: float, of_top: float
) -> float:
    """`of_top` is what the top of the joint's cell adds, unless the joint becomes that."""
    cell = tree.cells[joint]
    of_top = log_top(law, cell, height) if is_top(tree, cell, upper) else of_top
    return lineages_gain(times, law, joint, height) + of_top


@helper
def _opens(tree: LinkedTree, times: Times, stream: Words, stem: int, depth: float, node: int) -> bool:
    if is_taxon(tree, node) or tree.cells[node] != tree.cells[times.parents[stem]]:
        return False
    return times.heights[node] > times.heights[stem] and draw(stream) * depth >= CLOSING


@helper
def _draw_height(law: Law, stream: Words, low: float, high: float) -> float:
    """From either end, at a distance d of density 1 / (step + d). Above the root, the tail is 1 / d²."""
    chance = draw(stream)
    if math.isinf(high):
        return low + _ABOVE_ROOT * low * chance / (1.0 - chance)
    distance = law.step * math.expm1(abs(2.0 * chance - 1.0) * math.log1p((high - low) / law.step))
    return low + distance if chance < 0.5 else high - distance


@helper
def _noisy_log_weight(
    law: Law, stream: Words, depth: float, score: float, low: float, height: float, high: float
) -> float:
    """A place's log weight plus Gumbel noise, so that the largest is a draw in proportion to the weights."""
    if math.isinf(high):
        density = _ABOVE_ROOT * low / (_ABOVE_ROOT * low + height - low) ** 2
    else:
        both_ends = 1.0 / (law.step + (height - low)) + 1.0 / (law.step + (high - height))
        density = both_ends / (2.0 * math.log1p((high - low) / law.step))
    return (1.0 - 1.0 / depth) * score - math.log(-density * math.log(draw(stream)))
