"""The moves made at the cursor's edge, from `tail` to `head`: on its length, and across it (NNI).

On entry and on exit, every node but those two has a message that points at the cursor.
"""

import math
from typing import NamedTuple

import numpy as np

from vbpinf.moves.bans import Bans, is_banned
from vbpinf.moves.clades import CladeModel, gather, log_exchange_ratio
from vbpinf.moves.linked_tree import LinkedTree, beyond, is_taxon, length_between, redirect, reverse_order
from vbpinf.moves.partials import (
    Partials,
    Side,
    edge_log_likelihood,
    load_edge,
    score_exchanges,
    send,
    taxon_side,
)
from vbpinf.moves.transitions import Rates
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.jit import helper
from vbpinf.numerics.streams import uniform

# The half-width of the walk on sqrt(length), in posterior standard deviations.
_WALK_WIDTH = 4.0
# The share of proposals that instead multiply the length, by up to exp(+-_FACTOR_WIDTH).
_FACTOR_SHARE = 0.2
_FACTOR_WIDTH = 1.5
# Under a prior that is infinite at zero, the share that walk on the prior's quantile.
_QUANTILE_SHARE = 0.5
SHORTEST_LENGTH = 1e-300
# Below this share of the tree's length, the other edges' is lost in the rounding of a running total.
_ROUNDING = 1e-8


class Target(NamedTuple):
    """The density likelihood^beta * T^total_power * prod(t^power * exp(-rate t)), where T = sum(t).

    Each kind of edge has its own power and rate. On a path from a reference, an edge's kind is its clade's
    number there, and the density has the reference's probability of the topology to the power 1 - beta.
    `changes` only sizes the walks on lengths: it is about the sum of the shapes of the edges' gammas.
    `outside` is the part of T that lies in other pieces.
    """

    beta: float
    total_power: float
    powers: Floats
    rates: Floats
    changes: float
    outside: float


@helper
def draw(stream: Words) -> float:
    return uniform(stream, np.int64(0))


@helper
def draw_embedding(tree: LinkedTree, stream: Words) -> tuple[int, int]:
    """Draw the cyclic orders and the cursor of a tree just read, whose ports 0 all lead towards taxon 0."""
    neighbours = tree.neighbours
    for node in range(len(neighbours)):
        if not is_taxon(tree, node) and draw(stream) < 0.5:
            reverse_order(tree, node)
    below = int(draw(stream) * (len(neighbours) - 1))
    above = neighbours[below, 0]
    return (below, above) if draw(stream) < 0.5 else (above, below)


@helper
def side(tree: LinkedTree, partials: Partials, node: int, towards: int) -> Side:
    """Everything at `node` but the subtree behind its neighbour `towards`."""
    return taxon_side(partials, node) if is_taxon(tree, node) else beyond(tree, node, towards)


@helper
def point(tree: LinkedTree, partials: Partials, rates: Rates | None, node: int, towards: int) -> None:
    """Compute the node's message to its neighbour `towards`."""
    point_across(tree, partials, rates, node, towards, length_between(tree, node, towards))


@helper
def point_across(
    tree: LinkedTree, partials: Partials, rates: Rates | None, node: int, towards: int, length: float
) -> None:
    if is_taxon(tree, node):
        if partials.sent_across[node] == length:
            return
        partials.sent_across[node] = length
    send(partials, rates, node, side(tree, partials, node, towards), length)


@helper
def move_length(
    tree: LinkedTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    proposals: int,
    stream: Words,
    tail: int,
    head: int,
    kind: int,
    current: float,
    total: float,
) -> tuple[float, float]:
    """Metropolis-Hastings steps on the edge's length. Updates the log likelihood and the tree's length.

    An edge with k substitutions at n sites has about a Gamma(k + 1, n) posterior, and its square root has
    the standard deviation 1 / (2 sqrt(n)) whatever k is. So one width of walk suits every edge. Where rates
    vary, n can be far below the number of sites, so it is the other edges' changes over their length.

    Under a prior t^(c - 1) with c < 1, an edge without a substitution is spread over many orders of
    magnitude, but t^c is about uniform. A walk on that crosses them in one step.
    """
    length = length_between(tree, tail, head)
    rate, shape, rest = target.rates[kind], 1.0 + target.powers[kind], total - length
    if rest < _ROUNDING * total:
        rest = target.outside + _length_without(tree, tail, head)
    width = 0.5 * _WALK_WIDTH * math.sqrt(rest / target.changes)
    log_scale = load_edge(partials, rates, side(tree, partials, tail, head), side(tree, partials, head, tail))
    for _ in range(proposals):
        step, chance = 2.0 * draw(stream) - 1.0, draw(stream)
        if chance < _FACTOR_SHARE:
            proposal, jacobian_power = length * math.exp(_FACTOR_WIDTH * step), 1.0
        elif shape < 1.0 and chance < _FACTOR_SHARE + _QUANTILE_SHARE:
            proposal = abs(length**shape + width ** (2.0 * shape) * step) ** (1.0 / shape)
            jacobian_power = 1.0 - shape
        else:
            proposal, jacobian_power = (math.sqrt(length) + width * step) ** 2, 0.5
        if proposal < SHORTEST_LENGTH:
            continue
        proposed = log_scale + edge_log_likelihood(partials, rates, proposal)
        log_ratio = target.beta * (proposed - current) - rate * (proposal - length)
        log_ratio += (jacobian_power + target.powers[kind]) * math.log(proposal / length)
        if target.total_power != 0.0:
            log_ratio += target.total_power * math.log((rest + proposal) / (rest + length))
        if log_ratio >= 0.0 or draw(stream) < math.exp(log_ratio):
            length, current = proposal, proposed
    redirect(tree, tail, head, head, length)
    redirect(tree, head, tail, tail, length)
    return current, rest + length


@helper
def _length_without(tree: LinkedTree, tail: int, head: int) -> float:
    twice = 0.0
    for node in range(len(tree.neighbours)):
        for port in range(1 if is_taxon(tree, node) else 3):
            neighbour = tree.neighbours[node, port]
            if (node != tail or neighbour != head) and (node != head or neighbour != tail):
                twice += tree.lengths[node, port]
    return twice / 2.0


@helper
def move_across(
    tree: LinkedTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    clades: CladeModel | None,
    bans: Bans,
    stream: Words,
    tail: int,
    head: int,
    current: float,
) -> float:
    """An NNI at an internal edge. Returns the log likelihood, which was `current`.

    It is a Gibbs step over the three arrangements that tries never to stay (Liu 1996). Two subtrees trade
    ports, and the one that the cursor came from stays behind it, so that the tour goes on to new ground.
    """
    (leaving, staying), (arriving, other) = beyond(tree, tail, head), beyond(tree, head, tail)
    length = length_between(tree, tail, head)
    proposed, second = score_exchanges(partials, rates, (leaving, staying), (arriving, other), length)
    gain, other_gain = target.beta * (proposed - current), target.beta * (second - current)
    if clades is not None:
        gain += (1.0 - target.beta) * log_exchange_ratio(clades, staying, leaving, arriving, other, length)
        other_gain += (1.0 - target.beta) * log_exchange_ratio(
            clades, staying, leaving, other, arriving, length
        )
    if is_banned(bans, staying, arriving, other, leaving):
        gain = -math.inf
    if is_banned(bans, staying, other, arriving, leaving):
        if gain == -math.inf:
            return current
        other_gain = -math.inf
    either = np.logaddexp(gain, other_gain)
    if draw(stream) < math.exp(other_gain - either):
        arriving, other, proposed, other_gain = other, arriving, second, gain
    if not math.log(draw(stream)) < either - np.logaddexp(0.0, other_gain):
        return current
    if clades is not None:
        gather(clades, tail, staying, arriving)
        gather(clades, head, other, leaving)
    to_leaving, to_arriving = length_between(tree, tail, leaving), length_between(tree, head, arriving)
    redirect(tree, tail, leaving, arriving, to_arriving)
    redirect(tree, arriving, head, tail, to_arriving)
    redirect(tree, head, arriving, leaving, to_leaving)
    redirect(tree, leaving, tail, head, to_leaving)
    # The cyclic order at the head is part of the state. Drawn anew, it makes the three arrangements alike.
    if draw(stream) < 0.5:
        reverse_order(tree, head)
    return proposed
