"""The built-in search for candidate topologies: many short annealed restarts from parsimony trees.

Restarts find modes, where a longer chain would not. The warm part of each restart supplies its mode's tail.
"""

import math
from dataclasses import dataclass

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States, log_prior
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.streams import open_streams
from vbpinf.progress import SILENT, Progress
from vbpinf.support.parsimony import parsimony_trees
from vbpinf.trees.topology import WeightedTopologies, tally

_HOTTEST, _KEPT_FROM = 0.1, 0.35
_HOT_SWEEPS, _WARM_SWEEPS, _SETTLED_SWEEPS = 20, 50, 12
# Beyond this many taxa times patterns times rate categories, restarts fall as its square root grows.
_RESTARTS, _FEWEST_RESTARTS, _AFFORDABLE_SIZE = 64, 16, 100_000
# Parameters matter little to which trees are good, and cost as much to move as the tree does.
_PARAMETER_PERIOD = 3
# The trees of a restart less plausible than this would only swell the support.
_LEAST_PLAUSIBILITY = 1e-7


@dataclass(frozen=True)
class SearchResult:
    """What R restarts found. The weights of `topologies` sum to one; they are a start, not a posterior.

    `log_joint [R]` is the mean log joint density of topology, log lengths and parameters over a restart's
    last sweeps, at inverse temperature 1.
    `plausibility [R]` is 1 for restarts as good as the best, and falls towards 0 for those on lower peaks.
    `parameters [D]` is the mean of the last states' parameters, weighted by it.
    """

    topologies: WeightedTopologies
    finals: Chains
    log_joint: Floats
    plausibility: Floats
    parameters: Floats


def search_topologies(
    model: PhyloModel, seed: int, purpose: str = "search", effort: float = 1.0, progress: Progress = SILENT
) -> SearchResult:
    """`effort` scales the number of restarts. Searches with different purposes are independent."""
    restarts = max(math.ceil(effort * _default_restarts(model)), 2)
    chains = parsimony_chains(model, seed, purpose, restarts)
    betas = np.concatenate(
        [
            np.geomspace(_HOTTEST, _KEPT_FROM, _HOT_SWEEPS, endpoint=False),
            np.geomspace(_KEPT_FROM, 1.0, _WARM_SWEEPS, endpoint=False),
            np.ones(_SETTLED_SWEEPS),
        ]
    )
    visited, log_joints = [], []
    with progress.stage(
        "Searching for trees" if purpose == "search" else "Searching again, independently", len(betas)
    ) as advance:
        for index, beta in enumerate(betas):
            mix = MoveMix(lengths=1, parameters=index % _PARAMETER_PERIOD == 0)
            sweep(model, chains, beta, covariance=fitted_covariance(model, chains), mix=mix)
            visited.append(chains.children.copy())
            log_joints.append(chains.log_likelihood + log_prior(model, chains.lengths, chains.parameters))
            advance(1)
    trees = np.stack(visited[_HOT_SWEEPS:], axis=1)
    settled_joints = np.stack(log_joints[-_SETTLED_SWEEPS:], axis=1)
    plausibility = _plausibility(settled_joints)
    kept = plausibility >= _LEAST_PLAUSIBILITY
    # Warm trees are there to be in the support, and should hardly count.
    weights = plausibility[kept, None] * betas[_HOT_SWEEPS:] ** 4
    return SearchResult(
        topologies=tally(trees[kept].reshape(-1, *trees.shape[2:]), weights.ravel() / weights.sum()),
        finals=chains,
        log_joint=settled_joints.mean(axis=1),
        plausibility=plausibility,
        parameters=plausibility @ chains.parameters / plausibility.sum(),
    )


def parsimony_chains(model: PhyloModel, seed: int, purpose: str, count: int) -> Chains:
    """Chains that start at varied parsimony trees, with the model's first guess at its parameters."""
    patterns = model.patterns
    trees = parsimony_trees(
        patterns.state_sets, patterns.weights, open_streams(seed, f"{purpose}/starts", count)
    )
    parameters = np.tile(model.initial_parameters(), (count, 1))
    return Chains.start(model, States(*trees, parameters), open_streams(seed, f"{purpose}/sweeps", count))


def _default_restarts(model: PhyloModel) -> float:
    size = model.n_taxa * len(model.patterns) * model.space.categories
    return max(_RESTARTS * min(math.sqrt(_AFFORDABLE_SIZE / size), 1.0), _FEWEST_RESTARTS)


def _plausibility(log_joints: Floats) -> Floats:
    """From `[R, M]` log joint densities. Their spread within a restart says what a real difference is."""
    means, spread = log_joints.mean(axis=1), log_joints.std(axis=1, ddof=1).mean()
    shortfall = (means.max() - means) / spread
    return np.exp(-2.0 * np.maximum(shortfall - 2.0, 0.0))
