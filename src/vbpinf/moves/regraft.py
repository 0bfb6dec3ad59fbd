"""Subtree prune and regraft (SPR) as a Gibbs step over every place that the subtree can reach.

Let l(e) be the tempered log likelihood with the subtree at a uniformly drawn point of edge e; on its own
edge that point is where it was. Draw a floor, l(own) - depth * Exp(1), and close each node by chance. The
*basin* is the set of edges connected to the subtree's own through open nodes and edges above the floor. It
is the same from each of its members, so drawing one from the conditional given the floor,

    length(e) * prior(e) * exp(l(e) * (1 - 1 / depth)),

is exact. A well-placed subtree costs four evaluations, one in a polytomy crosses it in a single move, and a
misplaced one looks far. A great depth crosses the valleys between the distant places of a rogue taxon.
Nodes beyond a constrained split are closed, so the subtree stays in its cell. Each step outwards makes one
new split, which all further places have too. So where it is banned the basin ends.

Under a prior t^(c - 1) with c < 1, nearly all of an edge's weight lies close to its ends. The point is then
drawn as close to them, and the weight allows for that.
"""

import math

import numpy as np

from vbpinf.moves.bans import Bans, is_banned, turn, unite
from vbpinf.moves.edge_moves import SHORTEST_LENGTH, Target, draw, point, side
from vbpinf.moves.linked_tree import (
    LinkedTree,
    beyond,
    graft,
    is_taxon,
    length_between,
    redirect,
    reverse_order,
)
from vbpinf.moves.partials import Partials, score_place, send
from vbpinf.moves.transitions import Rates
from vbpinf.numerics.arrays import Words
from vbpinf.numerics.jit import helper

NEAR, FAR = 6.0, 100.0
# A node is closed with this chance, over the depth.
CLOSING = 0.9
# A larger basin is given up, as it would be from any of its members. That bounds the time.
MEMBERS_PER_DEPTH = 11


@helper
def regraft(
    tree: LinkedTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    bans: Bans,
    stream: Words,
    stem: int,
    joint: int,
    depth: float,
    current: float,
) -> float:
    """Move the subtree at `stem` with `joint` and the cursor. Returns the log likelihood, once `current`."""
    point(tree, partials, rates, stem, joint)
    turn(bans, tree, stem, joint)
    one, other = beyond(tree, joint, stem)
    to_one, to_other = length_between(tree, joint, one), length_between(tree, joint, other)
    redirect(tree, one, joint, other, to_one + to_other)
    redirect(tree, other, joint, one, to_one + to_other)
    far, to_near, to_far, current = _choose_place(
        tree, partials, rates, target, bans, stream, stem, joint, depth, current
    )
    if far < 0:
        redirect(tree, one, other, joint, to_one)
        redirect(tree, other, one, joint, to_other)
        return current

    path, towards = tree.notes[0], tree.notes[1]
    steps, path[0] = 0, far
    while path[steps] != one and path[steps] != other:
        path[steps + 1] = towards[path[steps]]
        steps += 1
    path[steps + 1] = towards[path[steps]]
    for step in range(steps + 1, 1, -1):
        point(tree, partials, rates, path[step], path[step - 1])
        turn(bans, tree, path[step], path[step - 1])
    graft(tree, joint, stem, towards[far], far, 0.5)
    for end, length in ((towards[far], to_near), (far, to_far)):
        redirect(tree, end, joint, joint, length)
        redirect(tree, joint, end, end, length)
        point(tree, partials, rates, end, joint)
        turn(bans, tree, end, joint)
    # The cyclic order at the joint is part of the state, and both orders must be equally likely.
    if draw(stream) >= 0.5:
        reverse_order(tree, joint)
    return current


@helper
def _choose_place(
    tree: LinkedTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    bans: Bans,
    stream: Words,
    stem: int,
    joint: int,
    depth: float,
    current: float,
) -> tuple[int, float, float, float]:
    """Search the pruned tree depth first, and draw a place from the basin.

    Returns the far node of its edge (-1 to stay), the lengths to both ends, and the log likelihood there.
    `notes[1]` then leads from that node back to where the subtree was.
    """
    stack, towards, levels = tree.notes[0], tree.notes[1], tree.notes[2]
    one, other = beyond(tree, joint, stem)
    towards[one], towards[other] = other, one
    # The spare message `spare + level` arrives from behind at the open node of that level.
    levels[one], levels[other], spare, height = 0, 1, len(tree.neighbours), np.int64(0)
    length = length_between(tree, one, other)
    for end in (one, other):
        if _opens(tree, stream, joint, depth, end):
            send(partials, rates, spare + levels[end], side(tree, partials, towards[end], end), length)
            unite(bans, spare + levels[end], towards[end], towards[end])
            height = stack_edges(tree, end, height)

    floor = target.beta * current + depth * math.log(draw(stream))
    best = _noisy_log_weight(
        target, stream, depth, current, length, length_between(tree, joint, one) / length
    )
    stay = chosen = (-1, 0.0, 0.0, current)
    members = 1
    while height:
        height -= 1
        far = stack[height]
        near = towards[far]
        left, right = beyond(tree, near, far)
        outer = spare + levels[near], right if left == towards[near] else left
        if is_banned(bans, outer[0], outer[1], stem, far):
            continue
        length, inner = length_between(tree, near, far), side(tree, partials, far, near)
        share, rest = _draw_shares(target, stream)
        proposed = score_place(partials, rates, stem, outer, share * length, inner, rest * length)
        if target.beta * proposed > floor:
            members += 1
            if members > MEMBERS_PER_DEPTH * depth:
                return stay
            weight = _noisy_log_weight(target, stream, depth, proposed, length, share)
            if weight > best and min(share, rest) * length >= SHORTEST_LENGTH:
                best, chosen = weight, (far, share * length, rest * length, proposed)
            if _opens(tree, stream, joint, depth, far):
                send(partials, rates, spare + levels[far], outer, length)
                unite(bans, spare + levels[far], outer[0], outer[1])
                height = stack_edges(tree, far, height)
    return chosen


@helper
def _opens(tree: LinkedTree, stream: Words, joint: int, depth: float, node: int) -> bool:
    if is_taxon(tree, node) or tree.cells[node] != tree.cells[joint]:
        return False
    return draw(stream) * depth >= CLOSING


@helper
def stack_edges(tree: LinkedTree, node: int, height: int) -> int:
    """Those beyond `node`. Returns the stack's height."""
    stack, towards, levels = tree.notes[0], tree.notes[1], tree.notes[2]
    for child in beyond(tree, node, towards[node]):
        stack[height], towards[child], levels[child] = child, node, levels[node] + 1
        height += 1
    return height


@helper
def _draw_shares(target: Target, stream: Words) -> tuple[float, float]:
    """An edge's two parts. With c < 1 the smaller has a density in s^(c - 1), and may be far below 1e-16."""
    chance = draw(stream)
    if target.powers[0] >= 0.0:
        return chance, 1.0 - chance
    smaller = 0.5 * abs(2.0 * chance - 1.0) ** (1.0 / (1.0 + target.powers[0]))
    return (smaller, 1.0 - smaller) if chance < 0.5 else (1.0 - smaller, smaller)


@helper
def _noisy_log_weight(
    target: Target, stream: Words, depth: float, log_likelihood: float, length: float, share: float
) -> float:
    """A place's log weight plus Gumbel noise, so that the largest is a draw in proportion to the weights."""
    weight = (1.0 - 1.0 / depth) * target.beta * log_likelihood + math.log(length / -math.log(draw(stream)))
    if target.powers[0] < 0.0:
        weight += target.powers[0] * math.log(max(share, 1.0 - share) * length)
    elif target.powers[0] > 0.0:
        weight += target.powers[0] * math.log(share * (1.0 - share) * length)
    return weight
