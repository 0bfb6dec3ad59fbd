"""The moves made at the cursor's edge, from `tail` to `head`: on its length, and across it (NNI).

On entry and on exit, every internal node's partial points at the cursor.
"""

import math
from typing import NamedTuple

import numpy as np

from vbpinf.moves.clades import CladeModel, gather, log_exchange_ratio
from vbpinf.moves.linked_tree import LinkedTree, beyond, length_between, redirect
from vbpinf.moves.partials import Partials, Rates, edge_log_likelihood, join, load_edge
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.jit import helper
from vbpinf.numerics.streams import uniform

# The half-width of the walk on sqrt(length), in posterior standard deviations.
_WALK_WIDTH = 4.0
# The share of proposals that instead multiply the length, by up to exp(+-_FACTOR_WIDTH).
_FACTOR_SHARE = 0.2
_FACTOR_WIDTH = 1.5


class Target(NamedTuple):
    """The density likelihood^beta * T^total_power * prod(t^power * exp(-rate t)), where T = sum(t).

    Each kind of edge has its own power and rate. On a path from a reference, an edge's kind is its clade's
    number there, and the density has the reference's probability of the topology to the power 1 - beta.
    """

    beta: float
    total_power: float
    powers: Floats
    rates: Floats
    n_sites: float


@helper
def draw(stream: Words) -> float:
    return uniform(stream, np.int64(0))


@helper
def point(tree: LinkedTree, partials: Partials, rates: Rates | None, node: int, towards: int) -> None:
    """Compute the partial of everything at `node` but the subtree behind its neighbour `towards`."""
    one, other = beyond(tree, node, towards)
    to_one, to_other = length_between(tree, node, one), length_between(tree, node, other)
    join(partials, rates, node, one, to_one, other, to_other)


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
    the standard deviation 1 / (2 sqrt(n)) whatever k is. So one width of walk suits every edge.
    """
    length = length_between(tree, tail, head)
    rate, rest = target.rates[kind], max(total - length, 0.0)
    width = 0.5 * _WALK_WIDTH / math.sqrt(target.beta * target.n_sites + rate)
    log_scale = load_edge(partials, rates, tail, head)
    for _ in range(proposals):
        step = 2.0 * draw(stream) - 1.0
        if draw(stream) < _FACTOR_SHARE:
            proposal, jacobian_power = length * math.exp(_FACTOR_WIDTH * step), 1.0
        else:
            proposal, jacobian_power = (math.sqrt(length) + width * step) ** 2, 0.5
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
def move_across(
    tree: LinkedTree,
    partials: Partials,
    rates: Rates | None,
    target: Target,
    clades: CladeModel | None,
    stream: Words,
    tail: int,
    head: int,
    current: float,
) -> float:
    """A Metropolis NNI at an internal edge. Returns the log likelihood, which was `current`.

    Two subtrees trade ports, which is its own inverse. The one that the cursor came from stays behind it,
    so that the tour goes on to new ground.
    """
    leaving, staying = beyond(tree, tail, head)
    arriving, other = beyond(tree, head, tail)
    if draw(stream) < 0.5:
        arriving, other = other, arriving
    to_leaving, to_arriving = length_between(tree, tail, leaving), length_between(tree, head, arriving)
    new_tail, new_head = len(tree.neighbours), len(tree.neighbours) + 1
    join(partials, rates, new_tail, staying, length_between(tree, tail, staying), arriving, to_arriving)
    join(partials, rates, new_head, other, length_between(tree, head, other), leaving, to_leaving)
    proposed = load_edge(partials, rates, new_tail, new_head)
    length = length_between(tree, tail, head)
    proposed += edge_log_likelihood(partials, rates, length)
    log_ratio = target.beta * (proposed - current)
    if clades is not None:
        log_ratio += (1.0 - target.beta) * log_exchange_ratio(
            clades, staying, leaving, arriving, other, length
        )
    if not math.log(draw(stream)) < log_ratio:
        return current
    if clades is not None:
        gather(clades, tail, staying, arriving)
        gather(clades, head, other, leaving)
    redirect(tree, tail, leaving, arriving, to_arriving)
    redirect(tree, arriving, head, tail, to_arriving)
    redirect(tree, head, arriving, leaving, to_leaving)
    redirect(tree, leaving, tail, head, to_leaving)
    rows = partials.rows
    rows[tail], rows[new_tail] = rows[new_tail], rows[tail]
    rows[head], rows[new_head] = rows[new_head], rows[head]
    return proposed
