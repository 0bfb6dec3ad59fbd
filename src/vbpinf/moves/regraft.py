"""Subtree prune and regraft (SPR) as a Gibbs step over every place that the subtree can reach.

Let l(e) be the tempered log likelihood with the subtree at a uniformly drawn point of edge e; on its own
edge that point is where it was. Draw a floor, l(own) - depth * Exp(1), and close each node by chance. The
*basin* is the set of edges connected to the subtree's own through open nodes and edges above the floor. It
is the same from each of its members, so drawing one from the conditional given the floor,

    length(e) * prior(e) * exp(l(e) * (1 - 1 / depth)),

is exact. A well-placed subtree costs four evaluations, one in a polytomy crosses it in a single move, and a
misplaced one looks far. A great depth crosses the valleys between the distant places of a rogue taxon.
Nodes beyond a constrained split are closed, so the subtree stays in its cell.
"""

import math

import numpy as np

from vbpinf.moves.edge_moves import Target, draw, point, side
from vbpinf.moves.linked_tree import LinkedTree, beyond, graft, is_taxon, length_between, redirect
from vbpinf.moves.partials import Partials, score_place, send
from vbpinf.moves.transitions import Rates
from vbpinf.numerics.arrays import Words
from vbpinf.numerics.jit import helper

NEAR, FAR = 6.0, 100.0
# A node is closed with this chance, over the depth.
_CLOSING = 0.9
# A larger basin is given up, as it would be from any of its members. That bounds the time.
_MEMBERS_PER_DEPTH = 11


@helper
def regraft(
    tree: LinkedTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    stream: Words,
    stem: int,
    joint: int,
    depth: float,
    current: float,
) -> float:
    """Move the subtree at `stem` with `joint` and the cursor. Returns the log likelihood, once `current`."""
    point(tree, partials, rates, stem, joint)
    one, other = beyond(tree, joint, stem)
    to_one, to_other = length_between(tree, joint, one), length_between(tree, joint, other)
    redirect(tree, one, joint, other, to_one + to_other)
    redirect(tree, other, joint, one, to_one + to_other)
    far, share, current = _choose_place(tree, partials, rates, target, stream, stem, joint, depth, current)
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
    # The cyclic order at the joint is part of the state, and both orders must be equally likely.
    if draw(stream) < 0.5:
        graft(tree, joint, stem, towards[far], far, share)
    else:
        graft(tree, joint, stem, far, towards[far], 1.0 - share)
    point(tree, partials, rates, far, joint)
    point(tree, partials, rates, towards[far], joint)
    return current


@helper
def _choose_place(
    tree: LinkedTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    stream: Words,
    stem: int,
    joint: int,
    depth: float,
    current: float,
) -> tuple[int, float, float]:
    """Search the pruned tree depth first, and draw a place from the basin.

    Returns the far node of its edge (-1 to stay), the share of the way to it, and the log likelihood there.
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
            height = _stack_edges(tree, end, height)

    floor = target.beta * current + depth * math.log(draw(stream))
    best = _noisy_log_weight(
        target, stream, depth, current, length, length_between(tree, joint, one) / length
    )
    stay = chosen = (-1, 0.0, current)
    members = 1
    while height:
        height -= 1
        far = stack[height]
        near = towards[far]
        left, right = beyond(tree, near, far)
        outer = spare + levels[near], right if left == towards[near] else left
        length, share, inner = length_between(tree, near, far), draw(stream), side(tree, partials, far, near)
        proposed = score_place(partials, rates, stem, outer, share * length, inner, (1.0 - share) * length)
        if target.beta * proposed > floor:
            members += 1
            if members > _MEMBERS_PER_DEPTH * depth:
                return stay
            weight = _noisy_log_weight(target, stream, depth, proposed, length, share)
            if weight > best:
                best, chosen = weight, (far, share, proposed)
            if _opens(tree, stream, joint, depth, far):
                send(partials, rates, spare + levels[far], outer, length)
                height = _stack_edges(tree, far, height)
    return chosen


@helper
def _opens(tree: LinkedTree, stream: Words, joint: int, depth: float, node: int) -> bool:
    if is_taxon(tree, node) or tree.cells[node] != tree.cells[joint]:
        return False
    return draw(stream) * depth >= _CLOSING


@helper
def _stack_edges(tree: LinkedTree, node: int, height: int) -> int:
    """Those beyond `node`. Returns the stack's height."""
    stack, towards, levels = tree.notes[0], tree.notes[1], tree.notes[2]
    for child in beyond(tree, node, towards[node]):
        stack[height], towards[child], levels[child] = child, node, levels[node] + 1
        height += 1
    return height


@helper
def _noisy_log_weight(
    target: Target, stream: Words, depth: float, log_likelihood: float, length: float, share: float
) -> float:
    """A place's log weight plus Gumbel noise, so that the largest is a draw in proportion to the weights."""
    weight = (1.0 - 1.0 / depth) * target.beta * log_likelihood + math.log(length / -math.log(draw(stream)))
    if target.powers[0] != 0.0:
        weight += target.powers[0] * math.log(share * (1.0 - share) * length)
    return weight
