"""Exact sweeps from resampled draws: to measure the mass outside the support, or to replace the draws."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.results import SplitTable, TreeSample
from vbpinf.analysis.tallies import Stretch, StretchRecorder, pool
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.progress import SILENT, Progress
from vbpinf.trees.topology import WeightedTopologies, tally

# `outside_share` doubles the sweeps made so far with each window, and looks at the trees this often in one.
_FIRST_WINDOW, _LAST_WINDOW, _LOOKS = 8, 64, 16
_NEGLIGIBLE_RISE = 0.005

# `run_chains` adds stretches of a share of the sweeps made so far, and drops those that began early.
_FIRST_STRETCH, _GROWTH, _BURN_IN = 32, 0.25, 0.2
_FEWEST_STRETCHES = 3
# Within this share of the budget sweeps are cheap, and go on to this share of the target error.
_EARLY, _EARLY_AIM = 0.25, 0.6


@dataclass(frozen=True)
class OutsideShare:
    """`share` is that of the last window; if it had not `levelled`, the truth is probably higher.

    `visited` holds the topologies of every window, inside the support or not, with weights that sum to one.
    """

    share: float
    standard_error: float
    levelled: bool
    chains: Chains
    visited: WeightedTopologies
    sweeps: int


@dataclass(frozen=True)
class ChainRun:
    """`topologies` are the most probable ones, with their probabilities. `sweeps` are per chain."""

    splits: SplitTable
    topologies: WeightedTopologies
    sample: TreeSample
    sweeps: int
    reached: bool


def outside_share(
    model: PhyloModel,
    starts: States,
    covers: Callable[[Ints], Bools],
    seed: int,
    progress: Progress = SILENT,
) -> OutsideShare:
    """Sweep a chain from each start until the share of trees that `covers` rejects stops rising.

    64 starts suit most uses. Each chain makes from 16 to 128 sweeps.
    """
    chains = _start(model, starts, seed, "outside")
    covariance = fitted_covariance(model, chains)
    visited: list[Ints] = []

    def window(sweeps: int) -> Floats:
        """Each chain's share of trees outside."""
        looks = min(sweeps, _LOOKS)
        for _ in range(looks):
            sweep(model, chains, count=sweeps // looks, covariance=covariance)
            visited.append(chains.children.copy())
            advance(sweeps // looks)
        return np.mean([~covers(children) for children in visited[-looks:]], axis=0)

    with progress.stage("Checking the support", 2 * _LAST_WINDOW) as advance:
        done, shares, levelled = _FIRST_WINDOW, window(_FIRST_WINDOW), False
        while not levelled and done <= _LAST_WINDOW:
            earlier, shares, done = shares, window(done), 2 * done
            rise = shares - earlier
            levelled = bool(rise.mean() <= _NEGLIGIBLE_RISE + _standard_error(rise))
    trees = np.concatenate(visited)
    topologies = tally(trees, np.full(len(trees), 1.0 / len(trees)))
    return OutsideShare(float(shares.mean()), _standard_error(shares), levelled, chains, topologies, done)


def run_chains(
    model: PhyloModel,
    starts: States,
    seed: int,
    target_error: float = 0.005,
    max_sweeps: int = 4000,
    n_trees: int = 1000,
    progress: Progress = SILENT,
) -> ChainRun:
    """Sweep a chain from each start until no split's standard error exceeds the target.

    64 starts suit most uses. Each chain makes at most `max_sweeps` sweeps, of which at least the first fifth
    is burn-in. A chain that stays apart from the others keeps the errors high.
    """
    chains = _start(model, starts, seed, "chains")
    generator = np.random.default_rng(derive_seed(seed, "chains/sample"))
    max_sweeps = max(max_sweeps, 2)
    # Enough looks at the trees in a stretch that leaving the rest unseen adds little to the errors.
    looks = math.ceil(max(0.5 / max(target_error, 1e-3) ** 2, n_trees) / len(chains))
    stretches: list[Stretch] = []
    with progress.stage("Sweeping", max_sweeps) as advance:
        done, reached = min(_FIRST_STRETCH, max_sweeps // 2), False
        for _ in range(done):
            sweep(model, chains, covariance=fitted_covariance(model, chains))
            advance(1)
        covariance = fitted_covariance(model, chains)
        while not reached and done < max_sweeps:
            length = min(max(round(_GROWTH * done), _FIRST_STRETCH), max_sweeps - done)
            intervals = np.diff(np.linspace(0, length, min(looks, length) + 1).astype(int))
            recorder = StretchRecorder(done, length, len(intervals), len(chains), n_trees, generator)
            for interval in intervals:
                sweep(model, chains, count=interval, covariance=covariance)
                recorder.record(chains)
                advance(int(interval))
            done += length
            stretches = [kept for kept in stretches if kept.start >= _BURN_IN * done] + [recorder.finish()]
            pooled = pool(stretches, n_trees, generator)
            splits = pooled.splits.table()
            aim = target_error * (_EARLY_AIM if done < _EARLY * max_sweeps else 1.0)
            reached = len(stretches) >= _FEWEST_STRETCHES and bool(splits.standard_error.max() <= aim)
    draws = pooled.draws
    named = model.named_parameters_of(draws.parameters)
    sample = TreeSample(draws.children, draws.lengths, draws.log_likelihood, named)
    topologies = WeightedTopologies(pooled.topologies.children, pooled.topologies.weights / pooled.length)
    return ChainRun(splits, topologies, sample, done, reached)


def _start(model: PhyloModel, starts: States, seed: int, purpose: str) -> Chains:
    count = len(starts[0])
    if count < 2:
        raise ValueError("Errors come from the spread between chains, so at least two starts are needed.")
    return Chains.start(model, starts, open_streams(seed, purpose, count))


def _standard_error(values: Floats) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))
