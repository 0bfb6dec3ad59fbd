"""The built-in search for candidate topologies: many short annealed restarts from parsimony trees.

Restarts find modes, where a longer chain would not. The warm part of each restart supplies its mode's tail.
At the end they jump to each other's regions, so a mode that one of them found anywhere spreads to all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.model.laplace import find_peak
from vbpinf.moves.chains import Chains, States, concatenate, log_prior
from vbpinf.moves.jumps import Jumps
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import open_streams
from vbpinf.progress import SILENT, Progress
from vbpinf.support.index import SupportIndex
from vbpinf.support.parsimony import parsimony_trees
from vbpinf.trees.topology import WeightedTopologies, merge, tally

_HOTTEST, _KEPT_FROM = 0.1, 0.35
_HOT_PASSES, _WARM_PASSES, _SETTLED_PASSES = 16, 40, 16
_JUMPS_FROM, _JUMPS_PER_PASS = 6, 6
# Past this many taxa times `model.work`, the restarts fall as it grows.
_AFFORDABLE_SIZE, _RESTARTS, _FEWEST_RESTARTS = 20_000, 64, 16
# The trees of a restart less plausible than this would only swell the support.
_LEAST_PLAUSIBILITY = 1e-7
_STARTS_AT_ONCE = 4


@dataclass(frozen=True)
class SearchResult:
    """What R restarts found. The weights of `topologies` sum to one; they are a start, not a posterior.

    `settled` holds the restarts' states in the last passes, at inverse temperature 1: state k is from
    restart `k % R`. `log_joint [R]` is the mean log joint density of the later half of them.
    `plausibility [R]` is 1 for restarts as good as the best, and falls towards 0 for those on lower peaks.
    `coverage` is the share of those states that the other half of the restarts would give a support for.
    """

    topologies: WeightedTopologies
    settled: Chains
    log_joint: Floats
    plausibility: Floats
    coverage: float

    @property
    def finals(self) -> Chains:
        return self.settled.take(np.arange(-len(self.log_joint), 0))

    def plausible_states(self, count: int) -> Chains:
        """The settled states of `count` plausible restarts, in the same layout. Some may repeat."""
        chosen = np.resize(np.flatnonzero(self.plausibility >= _LEAST_PLAUSIBILITY), count)
        looks = np.arange(0, len(self.settled), len(self.log_joint))
        return self.settled.take((looks[:, None] + chosen).ravel())


@dataclass
class SearchState:
    """`visited` has the chains' trees after each pass so far."""

    chains: Chains | None = None
    visited: list[Ints] = field(default_factory=list)
    settled: list[Chains] = field(default_factory=list)


def search_topologies(
    model: PhyloModel,
    seed: int,
    purpose: str = "search",
    effort: float = 1.0,
    progress: Progress = SILENT,
    state: SearchState | None = None,
    after_step: Callable[[], object] = lambda: None,
) -> SearchResult:
    """`effort` scales the number of restarts. Searches with different purposes are independent.

    `state` is changed in place, and a search can go on from what it holds when `after_step` is called.
    """
    state, usual = state or SearchState(), _RESTARTS * min(_AFFORDABLE_SIZE / (model.n_taxa * model.work), 1)
    restarts = max(math.ceil(effort * max(usual, _FEWEST_RESTARTS)), 2)
    betas = np.concatenate(
        [
            np.geomspace(_HOTTEST, _KEPT_FROM, _HOT_PASSES, endpoint=False),
            np.geomspace(_KEPT_FROM, 1.0, _WARM_PASSES, endpoint=False),
            np.ones(_SETTLED_PASSES),
        ]
    )
    with progress.stage("Searching for trees", len(betas) - len(state.visited)) as advance:
        while (made := len(state.chains or ())) < restarts:
            more = parsimony_chains(model, seed, purpose, min(_STARTS_AT_ONCE, restarts - made), made)
            state.chains = concatenate([state.chains, more]) if state.chains else more
            after_step()
        assert state.chains
        chains = state.chains = state.chains if state.visited else _at_the_peak(model, state.chains)
        jumps = None
        for beta in betas[len(state.visited) :]:
            if len(state.settled) >= _JUMPS_FROM:
                jumps = jumps or Jumps(model, concatenate(state.settled[:_JUMPS_FROM]), restarts)
                jumps.offer(chains, _JUMPS_PER_PASS)
            # Heat would only carry the parameters away, and they are slow to come back.
            mix = MoveMix(lengths=1, parameters=bool(beta == 1))
            sweep(model, chains, beta, covariance=fitted_covariance(model, chains), mix=mix)
            state.visited.append(chains.children.copy())
            if beta == 1:
                state.settled.append(chains.copy())
            advance(1)
            after_step()
    trees = np.stack(state.visited[_HOT_PASSES:], axis=1)
    return result_of(model, concatenate(state.settled), restarts, trees, betas[_HOT_PASSES:])


def settled_again(model: PhyloModel, found: SearchResult, chains: Chains) -> SearchResult:
    """Another model's search, carried on by these chains under this one."""
    settled = []
    for _ in range(_SETTLED_PASSES // 2):
        sweep(model, chains, covariance=fitted_covariance(model, chains), mix=MoveMix(lengths=1))
        settled.append(chains.copy())
    own = result_of(model, concatenate(settled), len(chains))
    both = merge(own.topologies, found.topologies)
    return replace(own, topologies=replace(both, weights=both.weights / 2), coverage=found.coverage)


def parsimony_chains(model: PhyloModel, seed: int, purpose: str, count: int, first: int = 0) -> Chains:
    """Chains that start at varied parsimony trees, with the model's first guess at its parameters."""
    starts, moves = (open_streams(seed, f"{purpose}/{use}", count, first) for use in ("starts", "sweeps"))
    trees = parsimony_trees(
        model.patterns.state_sets, model.patterns.weights, starts, model.constraints.members
    )
    return Chains.start(model, States(*trees, np.tile(model.initial_parameters(), (count, 1))), moves)


def _at_the_peak(model: PhyloModel, chains: Chains) -> Chains:
    """The chains, with the parameters and the tree length that suit the best of their trees."""
    if model.n_parameters == 0:
        return chains
    best = chains.log_likelihood.argmax()
    peak = find_peak(model, chains.children[best], chains.lengths[best], every_edge=False)
    lengths = chains.lengths * peak.tree_length / chains.lengths[best].sum()
    return Chains.start(
        model, States(chains.children, lengths, peak.draw_parameters(chains.streams)), chains.streams
    )


def result_of(
    model: PhyloModel, settled: Chains, restarts: int, trees: Ints | None = None, betas: Floats | None = None
) -> SearchResult:
    """`trees [R, M, N-2, 2]` were visited at M inverse temperatures. By default they are the settled ones."""
    looks = len(settled) // restarts
    if trees is None or betas is None:
        trees, betas = settled.children.reshape(looks, restarts, -1, 2).swapaxes(0, 1), np.ones(looks)
    log_joints = settled.log_likelihood + log_prior(model, settled.lengths, settled.parameters)
    log_joints = log_joints.reshape(looks, restarts).T[:, looks // 2 :]
    plausibility = _plausibility(log_joints)
    kept = plausibility >= _LEAST_PLAUSIBILITY
    # Warm trees are there to be in the support, and should hardly count.
    weights, shape = plausibility[kept, None] * betas**4, (-1, *trees.shape[2:])
    half = SupportIndex(tally(trees[::2].reshape(shape)))
    return SearchResult(
        topologies=tally(trees[kept].reshape(shape), weights.ravel() / weights.sum()),
        settled=settled,
        log_joint=log_joints.mean(axis=1),
        plausibility=plausibility,
        coverage=float(half.covers(trees[1::2, -looks // 2 :].reshape(shape)).mean()),
    )


def _plausibility(log_joints: Floats) -> Floats:
    """From `[R, M]` log joint densities. Their spread within a restart says what a real difference is."""
    means, spread = log_joints.mean(axis=1), log_joints.std(axis=1, ddof=1).mean()
    shortfall = (means.max() - means) / spread
    return np.exp(-2.0 * np.maximum(shortfall - 2.0, 0.0))
