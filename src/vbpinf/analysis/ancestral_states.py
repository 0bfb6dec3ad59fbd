"""A discrete trait on a sample of rooted trees: its ancestors' states, and its expected changes.

On each tree the trait's rates are integrated out by quadrature, and all else is exact, so nothing is drawn at
random. The trees keep equal weights: the trait does not change them. They are arrays as in `trees.ancestry`.

The rate of a change depends only on the state that it leads to. A branch then keeps its state with the
probability exp(-x), where x is its length times the sum of the rates, or else draws one from their shares.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.jit import helper, inlined, kernel
from vbpinf.trees.ancestry import count_changes

_POINTS, _PILOT_TREES, _NEGLIGIBLE, _SHORTEST = 24, 32, 1e-6, 1e-12
_MEAN, _LOST = -2, -1


@dataclass(frozen=True)
class AncestralStates:
    """Each ancestor's `probability [A, K]`, its `sd` among the trees, and its mean in those with the clade.

    `changes [K, K]` run from a row's state to a column's, and `rates [K]` are the mean rates into each state.
    """

    probability: Floats
    sd: Floats
    given_clade: Floats
    changes: Floats
    rates: Floats
    prior_changes: float


def parsimony_score(children: Ints, tips: Bools) -> int:
    """The least that the trait needs on any of some of the trees. It may have more than 64 states."""
    bit_sets = tips @ (1 << np.arange(tips.shape[1], dtype=object)[:, None])
    return int(count_changes(children[:: math.ceil(len(children) / _PILOT_TREES)], bit_sets).min())


def ancestral_states(
    children: Ints,
    lengths: Floats,
    tips: Bools,
    ancestors: Ints,
    is_clade: Bools,
    prior_changes: float | None = None,
    unequal: bool = False,
    advance: Callable[[int], None] = lambda count: None,
) -> AncestralStates:
    """`tips [n, K]` has each taxon's possible states, and `ancestors [M, A]` the nodes to report on.

    The rate is exponential, with the mean that gives `prior_changes` on a tree of the mean length: by
    default the fewest that are needed. If `unequal`, each of two states has its own such rate.
    """
    n_states, tree_length = tips.shape[1], float(lengths.sum(1).mean())
    children = np.ascontiguousarray(children, np.int32)
    work = np.pad(tips * 1.0, ((0, len(tips) - 1), (0, 2)))
    lengths = np.maximum(lengths, _SHORTEST * tree_length, order="C")
    prior_changes = prior_changes or parsimony_score(children, tips)
    mean_rate = prior_changes / tree_length / (n_states - 1)

    def grid(limits: Floats) -> tuple[Floats, Floats]:
        """Even in the logs of the rates over their prior mean: those `[G, axes]`, and the rates `[G, K]`."""
        points = np.stack(np.meshgrid(*np.linspace(limits[0], limits[1], _POINTS).T), -1).reshape(
            -1, limits.shape[1]
        )
        return points, mean_rate * np.exp(points) * np.ones(n_states)

    def model_on(tree: int, rates: Floats) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        speeds = rates.sum(1)
        return children[tree], lengths[tree], speeds, rates / speeds[:, None], work

    def weights_on(tree: int, points: Floats, rates: Floats) -> Floats:
        _fill_likelihoods(*model_on(tree, rates), logs := np.empty(len(rates)))
        logs += (points - np.exp(points)).sum(1)
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    # The grid closes in on the rates that any of some trees allows.
    widest = [[math.log(_NEGLIGIBLE / max(prior_changes, 1))], [math.log(2 * len(tips) + 30)]]
    limits, widths = np.repeat(widest, 2 if unequal else 1, 1), np.array(math.inf)
    pilots = range(0, len(children), math.ceil(len(children) / _PILOT_TREES))
    while (limits[1] - limits[0] < 0.9 * widths).any():
        (points, rates), widths = grid(limits), limits[1] - limits[0]
        likely = points[np.max([weights_on(tree, points, rates) for tree in pilots], 0) > _NEGLIGIBLE]
        step = widths / (_POINTS - 1)
        limits = np.clip([likely.min(0) - step, likely.max(0) + step], *limits)

    points, rates = grid(limits)
    sums, squares, in_clades = np.zeros((3, ancestors.shape[1], n_states))
    changes, mean_rates = np.zeros((n_states, n_states)), np.zeros(n_states)
    for tree in range(len(children)):
        weights = weights_on(tree, points, rates)
        kept, states = weights > _NEGLIGIBLE / _POINTS, np.zeros((len(work), n_states))
        _add_expectations(*model_on(tree, rates[kept]), weights[kept] / weights[kept].sum(), states, changes)
        states = states[ancestors[tree]]
        sums += states
        squares += states**2
        in_clades += states * is_clade[tree, :, None]
        mean_rates += weights @ rates
        advance(1)
    np.fill_diagonal(changes, 0)
    count, n_clades = len(children), is_clade.sum(0)[:, None]
    sd = np.sqrt(np.maximum(squares / count - (sums / count) ** 2, 0))
    given_clade = in_clades / np.where(n_clades, n_clades, math.nan)
    changes = np.maximum(changes, 0) / count
    return AncestralStates(sums / count, sd, given_clade, changes, mean_rates / count, prior_changes)


@helper
def _prune(children: Ints, lengths: Floats, speed: float, shares: Floats, work: Floats) -> float:
    """The log-likelihood. A node's row of `work` has its scaled partials, their mean, and 1 - exp(-x)."""
    n_taxa, log_scale = len(children) + 1, 0.0
    for node in range(len(lengths)):
        if node >= n_taxa:
            one, other, total = children[node - n_taxa, 0], children[node - n_taxa, 1], 0.0
            for state in range(len(shares)):
                work[node, state] = _sent(work, one, state) * _sent(work, other, state)
                total += work[node, state]
            for state in range(len(shares)):
                work[node, state] /= total
            log_scale += math.log(total)
        mean = 0.0
        for state in range(len(shares)):
            mean += shares[state] * work[node, state]
        work[node, _MEAN], work[node, _LOST] = mean, -math.expm1(-speed * lengths[node])
    return log_scale + math.log(work[-1, _MEAN])


@inlined
def _sent(work: Floats, node: int, state: int) -> float:
    """The partial at the top of a node's branch."""
    return (1 - work[node, _LOST]) * work[node, state] + work[node, _LOST] * work[node, _MEAN]


@kernel
def _fill_likelihoods(
    children: Ints, lengths: Floats, speeds: Floats, shares: Floats, work: Floats, logs: Floats
) -> None:
    for point in range(len(speeds)):
        logs[point] = _prune(children, lengths, speeds[point], shares[point], work)


@kernel
def _add_expectations(
    children: Ints,
    lengths: Floats,
    speeds: Floats,
    all_shares: Floats,
    work: Floats,
    weights: Floats,
    averaged: Floats,
    changes: Floats,
) -> None:
    """Of each node's states; and of the changes, whose integral along a branch has a closed form."""
    n_taxa, n_states, root = len(children) + 1, len(changes), len(lengths) - 1
    states, above = np.empty((root + 1, n_states)), np.empty(n_states)
    for point in range(len(speeds)):
        weight, shares = weights[point], all_shares[point]
        _prune(children, lengths, speeds[point], shares, work)
        for state in range(n_states):
            states[root, state] = shares[state] * work[root, state] / work[root, _MEAN]
            averaged[root, state] += weight * states[root, state]
        for branch in range(root - 1, -1, -1):
            node, total = children[branch // 2, branch % 2], 0.0
            x, lost, mean = speeds[point] * lengths[node], work[node, _LOST], work[node, _MEAN]
            for state in range(n_states):
                above[state] = states[n_taxa + branch // 2, state] / _sent(work, node, state)
                total += above[state]
            for state in range(n_states):
                mixed = shares[state] * total
                states[node, state] = work[node, state] * ((1 - lost) * above[state] + lost * mixed)
                averaged[node, state] += weight * states[node, state]
                level = weight * mean * (x * mixed + lost * (above[state] - mixed))
                slope = weight * (lost * mixed + x * (1 - lost) * (above[state] - mixed))
                for target in range(n_states):
                    changes[state, target] += shares[target] * (level + slope * (work[node, target] - mean))
