"""The built-in search for candidate topologies: many short annealed restarts from parsimony trees.

Restarts find modes, where a longer chain would not. The warm part of each restart supplies its mode's tail.
At the end they jump to each other's patches, so a mode that one of them found anywhere spreads to all.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.model.laplace import Peak, find_peak, has_long_peaks
from vbpinf.moves.chains import Chains, States, concatenate, log_prior
from vbpinf.moves.dated.starts import dated_starts
from vbpinf.moves.jumps import Jumps
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.parsimony import parsimony_trees
from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.pieces.passes import usual_focus
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import open_streams
from vbpinf.progress import SILENT, Progress
from vbpinf.support.index import SupportIndex
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import WeightedTopologies, count_taxa, merge, tally

_HOTTEST, _KEPT_FROM = 0.1, 0.35
_HOT_PASSES, _WARM_PASSES, _SETTLED_PASSES = 16, 36, 16
_BETAS = np.concatenate(
    [
        np.geomspace(_HOTTEST, _KEPT_FROM, _HOT_PASSES, endpoint=False),
        np.geomspace(_KEPT_FROM, 1.0, _WARM_PASSES, endpoint=False),
        np.ones(_SETTLED_PASSES),
    ]
)
# The last passes come with jumps, which are fitted to the settled passes before them. A jump pays for
# every taxon and changes one patch, so a large tree gets fewer.
_SETTLED_APART, _JUMPS_PER_PASS, _JUMPING_TAXA = 6, 8, 2000
_PASSES_APART = _HOT_PASSES + _WARM_PASSES + _SETTLED_APART
# A rogue taxon's best place may stand out only in the cold, so these passes have far SPRs: at each step, with
# this chance over the taxa.
_FAR_PASSES, _FAR_SPRS = range(_PASSES_APART - 16, _PASSES_APART), 7.0
# The fewest restarts come first. The others follow if those end in several modes, or if half of them lack the
# support for the other half's trees. Past this many taxa times `model.work`, the restarts fall as it grows.
_AFFORDABLE_SIZE, _RESTARTS, _FEWEST_RESTARTS = 20_000, 64, 16
# The trees of a restart less plausible than this would only swell the support.
_LEAST_PLAUSIBILITY = 1e-7
# Modes that only one restart found suggest others that none did (Good 1953). While this share of the restarts
# has a split of its own throughout its last passes apart, there are at least this many.
_RUGGED_SHARE, _LAST_PASSES, _RUGGED_RESTARTS = 0.25, 16, 32
_STARTS_AT_ONCE = 4
# Hot tours of pieces keep no one distribution, which a search does not need. Far SPRs get an uncut tree.
_CUT_CHANCE, _TOURS = 0.06, 1.2
# The support holds at most this many bits of clades. The latest passes are kept.
_SUPPORT_BITS = 3e8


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
        """The settled states of `count` plausible restarts, laid out alike, the best last. They may recur."""
        best_first = np.argsort(-self.log_joint, kind="stable")
        chosen = np.resize(best_first[self.plausibility[best_first] >= _LEAST_PLAUSIBILITY], count)[::-1]
        looks = np.arange(0, len(self.settled), len(self.log_joint))
        return self.settled.take((looks[:, None] + chosen).ravel())


@dataclass
class Restarts:
    """`visited` has the chains' trees after each pass so far."""

    chains: Chains | None = None
    visited: list[Ints] = field(default_factory=list)
    settled: list[Chains] = field(default_factory=list)

    def joined_by(self, more: "Restarts") -> "Restarts":
        if self.chains is None or more.chains is None:
            return more
        return Restarts(
            concatenate([self.chains, more.chains]),
            [np.concatenate(pair) for pair in zip(self.visited, more.visited, strict=True)],
            [concatenate(list(pair)) for pair in zip(self.settled, more.settled, strict=True)],
        )


@dataclass
class SearchState:
    """Each `new` batch joins the `restarts` when it has made its passes apart."""

    restarts: Restarts = field(default_factory=Restarts)
    new: Restarts = field(default_factory=Restarts)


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
    state = state or SearchState()

    def carry_on(title: str, restarts: Restarts, passes: int) -> None:
        with progress.stage(title, passes - len(restarts.visited)) as advance:
            while len(restarts.visited) < passes:
                _make_pass(model, restarts)
                advance(1)
                after_step()

    while (size := _wanted(model, effort, state.restarts) - (done := len(state.restarts.chains or ()))) > 0:
        while (made := len(state.new.chains or ())) < size:
            more = parsimony_chains(model, seed, purpose, min(_STARTS_AT_ONCE, size - made), done + made)
            state.new.chains = concatenate([state.new.chains, more]) if state.new.chains else more
            after_step()
        carry_on("Searching on, for more modes" if done else "Searching for trees", state.new, _PASSES_APART)
        state.restarts, state.new = state.restarts.joined_by(state.new), Restarts()
    carry_on("Combining the restarts", state.restarts, len(_BETAS))
    kept = min(math.ceil(_SUPPORT_BITS / done / model.n_taxa**2), len(_BETAS) - _HOT_PASSES)
    trees = np.stack(state.restarts.visited[-kept:], axis=1)
    return result_of(model, concatenate(state.restarts.settled), done, trees, _BETAS[-kept:])


def _make_pass(model: PhyloModel, restarts: Restarts) -> None:
    assert restarts.chains
    index = len(restarts.visited)
    # Of several peaks of the parameters, a start tree may favour another than the searched trees do.
    if not index or (index == _HOT_PASSES + _WARM_PASSES and has_long_peaks(model)):
        restarts.chains = _at_the_peak(model, restarts.chains)
    chains = restarts.chains
    focus, far = search_focus(model), min(_FAR_SPRS / model.n_taxa, MoveMix().spr) * (index in _FAR_PASSES)
    # Heat would only carry the parameters away, and they are slow to come back. So are an outbreak's heights.
    beta = 1.0 if focus and isinstance(model.geometry, Dated) else float(_BETAS[index])
    mix = MoveMix(far_spr=far, parameters=beta == 1)
    covariance = fitted_covariance(model, chains) if mix.parameters else None
    focus = focus and Focus(_CUT_CHANCE * (not far), _TOURS, sprs=focus.sprs * mix.parameters)
    sweep(model, chains, beta, covariance=covariance, mix=mix, focus=focus)
    if index >= _PASSES_APART and (count := min(_JUMPS_PER_PASS, _JUMPING_TAXA // model.n_taxa)):
        Jumps(model, concatenate(restarts.settled), len(chains)).offer(chains, count)
    restarts.visited.append(chains.children.copy())
    if _BETAS[index] == 1:
        restarts.settled.append(chains.copy())


def search_focus(model: PhyloModel) -> Focus | None:
    """Drawn ancestors pin a tree's deep splits, unless they are nearly certain anyway. A search must not."""
    usual = usual_focus(model)
    return usual if usual and usual.sprs else None


def _wanted(model: PhyloModel, effort: float, restarts: Restarts) -> int:
    """How many restarts there should be, as far as those so far tell."""
    count: float = _FEWEST_RESTARTS
    # Moves by mutations join the modes that more restarts would find.
    if restarts.visited and not search_focus(model):
        trees = np.stack(restarts.visited[_HOT_PASSES:_PASSES_APART], axis=1)
        visits = _visits(trees[:, -_LAST_PASSES:])
        held = visits == _LAST_PASSES
        has_modes = (held.any(axis=0) & (visits == 0).any(axis=0)).any()
        if has_modes or _coverage(trees, _SETTLED_APART) < 1:
            count = max(count, _RESTARTS * min(_AFFORDABLE_SIZE / (model.n_taxa * model.work), 1))
        if (held & (visits.sum(axis=0) == _LAST_PASSES)).any(axis=1).mean() >= _RUGGED_SHARE:
            count = max(count, _RUGGED_RESTARTS)
    return max(math.ceil(effort * count), 2)


def _visits(trees: Ints) -> Ints:
    """`[R, splits]`: how many of each restart's `trees [R, M, N-2, 2]` have each split."""
    catalogue = SplitCatalogue(count_taxa(trees))
    splits = [catalogue.add(own).ravel() for own in trees]
    return np.stack([np.bincount(own, minlength=len(catalogue)) for own in splits])


def _coverage(trees: Ints, last: int) -> float:
    """The share of half the restarts' `last` trees that lie in the support of the other half's."""
    shape = -1, *trees.shape[2:]
    half = SupportIndex(tally(trees[::2].reshape(shape)))
    return float(half.covers(trees[1::2, -last:].reshape(shape)).mean())


def settled_again(model: PhyloModel, found: SearchResult, chains: Chains) -> SearchResult:
    """Another model's search, carried on by these chains under this one."""
    settled = []
    for _ in range(_SETTLED_PASSES // 2):
        covariance = fitted_covariance(model, chains)
        sweep(model, chains, covariance=covariance, mix=MoveMix(lengths=1), focus=usual_focus(model))
        settled.append(chains.copy())
    own = result_of(model, concatenate(settled), len(chains))
    both = merge(own.topologies, found.topologies)
    return replace(own, topologies=replace(both, weights=both.weights / 2), coverage=found.coverage)


def parsimony_chains(model: PhyloModel, seed: int, purpose: str, count: int, first: int = 0) -> Chains:
    """Chains that start at varied parsimony trees, with the model's first guess at its parameters."""
    starts, moves = (open_streams(seed, f"{purpose}/{use}", count, first) for use in ("starts", "sweeps"))
    trees = parsimony_trees(model.patterns.state_sets, model.patterns.weights, starts, model.constraints)
    if isinstance(model.geometry, Dated):
        return Chains.start(model, dated_starts(model, model.geometry, *trees), moves)
    return Chains.start(model, States(*trees, np.tile(model.initial_parameters(), (count, 1))), moves)


def _at_the_peak(model: PhyloModel, chains: Chains) -> Chains:
    """The chains, with the parameters and the tree length that suit the best of their trees."""
    if not (model.space.size or has_long_peaks(model)):
        return chains
    best = chains.log_likelihood.argmax()
    peak = find_peak(model, chains.children[best], chains.lengths[best], every_edge=False)
    return at_peak(model, chains, peak, chains.lengths[best].sum())


def at_peak(model: PhyloModel, chains: Chains, peak: Peak, tree_length: float) -> Chains:
    """With parameters drawn at the peak, and lengths scaled to it from `tree_length`."""
    lengths, parameters = (
        chains.lengths * peak.tree_length / tree_length,
        peak.draw_parameters(chains.streams),
    )
    if isinstance(model.geometry, Dated):  # Its rate and heights suit each tree's own root.
        size = model.geometry.size
        lengths, parameters[:, model.space.size :] = (
            chains.lengths,
            chains.parameters[:, chains.parameters.shape[1] - size :],
        )
    return Chains.start(model, States(chains.children, lengths, parameters), chains.streams)


def result_of(
    model: PhyloModel, settled: Chains, restarts: int, trees: Ints | None = None, betas: Floats | None = None
) -> SearchResult:
    """`trees [R, M, N-2, 2]` were visited at M inverse temperatures. By default they are the settled ones."""
    looks = len(settled) // restarts
    if trees is None or betas is None:
        trees, betas = settled.children.reshape(looks, restarts, -1, 2).swapaxes(0, 1), np.ones(looks)
    log_joints = settled.log_likelihood + log_prior(model, *settled.states)
    log_joints = log_joints.reshape(looks, restarts).T[:, looks // 2 :]
    plausibility = _plausibility(log_joints)
    kept = plausibility >= _LEAST_PLAUSIBILITY
    # Warm trees are there to be in the support, and should hardly count.
    weights, shape = plausibility[kept, None] * betas**4, (-1, *trees.shape[2:])
    return SearchResult(
        topologies=tally(trees[kept].reshape(shape), weights.ravel() / weights.sum()),
        settled=settled,
        log_joint=log_joints.mean(axis=1),
        plausibility=plausibility,
        coverage=_coverage(trees, (looks + 1) // 2),
    )


def _plausibility(log_joints: Floats) -> Floats:
    """From `[R, M]` log joint densities. Their spread within a restart says what a real difference is."""
    means, spread = log_joints.mean(axis=1), log_joints.std(axis=1, ddof=1).mean()
    shortfall = (means.max() - means) / spread
    return np.exp(-2.0 * np.maximum(shortfall - 2.0, 0.0))
