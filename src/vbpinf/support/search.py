"""The built-in search for candidate topologies: many short annealed restarts from parsimony trees.

Restarts find modes, where a longer chain would not. The warm part of each restart supplies its mode's tail.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States, concatenate, log_prior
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
_HOT_PASSES, _WARM_PASSES, _SETTLED_PASSES = 20, 50, 12
# Past this many taxa times `model.work`, the restarts and their passes each fall as its square root grows.
_AFFORDABLE_SIZE, _RESTARTS, _FEWEST_RESTARTS, _LEAST_LENGTH = 20_000, 64, 16, 0.35
# Parameters matter little to which trees are good.
_PARAMETER_PERIOD = 2
# The trees of a restart less plausible than this would only swell the support.
_LEAST_PLAUSIBILITY = 1e-7
_STARTS_AT_ONCE = 4


@dataclass(frozen=True)
class SearchResult:
    """What R restarts found. The weights of `topologies` sum to one; they are a start, not a posterior.

    `settled` holds the restarts' states in the last passes, at inverse temperature 1: state k is from
    restart `k % R`. `log_joint [R]` is their mean log joint density of topology, log lengths and parameters.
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
    state, scale = state or SearchState(), min(math.sqrt(_AFFORDABLE_SIZE / (model.n_taxa * model.work)), 1.0)
    restarts = max(math.ceil(effort * max(scale * _RESTARTS, _FEWEST_RESTARTS)), 2)
    hot, warm = (round(max(scale, _LEAST_LENGTH) * passes) for passes in (_HOT_PASSES, _WARM_PASSES))
    betas = np.concatenate(
        [
            np.geomspace(_HOTTEST, _KEPT_FROM, hot, endpoint=False),
            np.geomspace(_KEPT_FROM, 1.0, warm, endpoint=False),
            np.ones(_SETTLED_PASSES),
        ]
    )
    with progress.stage("Searching for trees", len(betas) - len(state.visited)) as advance:
        while (made := len(state.chains or ())) < restarts:
            more = parsimony_chains(model, seed, purpose, min(_STARTS_AT_ONCE, restarts - made), made)
            state.chains = concatenate([state.chains, more]) if state.chains else more
            after_step()
        chains = state.chains
        assert chains
        for index in range(len(state.visited), len(betas)):
            mix = MoveMix(lengths=1, parameters=index % _PARAMETER_PERIOD == 0)
            sweep(model, chains, betas[index], covariance=fitted_covariance(model, chains), mix=mix)
            state.visited.append(chains.children.copy())
            if index >= hot + warm:
                state.settled.append(chains.copy())
            advance(1)
            after_step()
    return _result(model, np.stack(state.visited[hot:], axis=1), betas[hot:], concatenate(state.settled))


def settled_again(model: PhyloModel, found: SearchResult, chains: Chains) -> SearchResult:
    """Another model's search, carried on by these chains under this one."""
    settled = []
    for _ in range(_SETTLED_PASSES):
        sweep(model, chains, covariance=fitted_covariance(model, chains), mix=MoveMix(lengths=1))
        settled.append(chains.copy())
    trees = np.stack([look.children for look in settled], axis=1)
    own = _result(model, trees, np.ones(_SETTLED_PASSES), concatenate(settled))
    both = merge(own.topologies, found.topologies)
    return replace(own, topologies=replace(both, weights=both.weights / 2), coverage=found.coverage)


def parsimony_chains(model: PhyloModel, seed: int, purpose: str, count: int, first: int = 0) -> Chains:
    """Chains that start at varied parsimony trees, with the model's first guess at its parameters."""
    starts, moves = (open_streams(seed, f"{purpose}/{use}", count, first) for use in ("starts", "sweeps"))
    trees = parsimony_trees(
        model.patterns.state_sets, model.patterns.weights, starts, model.constraints.members
    )
    return Chains.start(model, States(*trees, np.tile(model.initial_parameters(), (count, 1))), moves)


def _result(model: PhyloModel, trees: Ints, betas: Floats, settled: Chains) -> SearchResult:
    """From `trees [R, M, N-2, 2]`, which were visited at these M inverse temperatures."""
    log_joints = settled.log_likelihood + log_prior(model, settled.lengths, settled.parameters)
    log_joints = log_joints.reshape(-1, len(trees)).T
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
        coverage=float(half.covers(trees[1::2, -_SETTLED_PASSES:].reshape(shape)).mean()),
    )


def _plausibility(log_joints: Floats) -> Floats:
    """From `[R, M]` log joint densities. Their spread within a restart says what a real difference is."""
    means, spread = log_joints.mean(axis=1), log_joints.std(axis=1, ddof=1).mean()
    shortfall = (means.max() - means) / spread
    return np.exp(-2.0 * np.maximum(shortfall - 2.0, 0.0))
