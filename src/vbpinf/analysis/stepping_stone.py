"""The log marginal likelihood over trees, by a tempered path that owes nothing to the variational fit.

A pilot run finds the splits that are all but certain, and fits a `Reference` that is uniform over the rest
of the topology. Each run then climbs from it to the posterior, a sweep on each stone, and multiplies the
stones' ratios (annealed importance sampling; Neal 2001). The runs' mean is unbiased for
p(data, backbone), and p(data) = p(data, backbone) / p(backbone | data).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, concatenate, log_prior
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.reference import Backbone, Reference
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.arrays import Bools, Floats
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.progress import SILENT, Progress
from vbpinf.support.search import search_topologies

_PILOT_EFFORT, _PILOT_SWEEPS = 0.4, 40
_RUNS, _FURTHER_RUNS = 24, 8
_FIRST_STONES, _LARGEST_GROWTH, _SECTIONS = 48, 6.0, 12
# Up to this variance of the log estimates, the runs' mean is near normal and its error can be trusted.
_TRUSTED_VARIANCE = 1.2
# A ladder is replaced only by one this much longer.
_LEAST_GROWTH = 1.6
# A pilot chain is on a negligible peak if it is this many of its standard deviations below the best.
_NEGLIGIBLE_SHORTFALL = 3.0
# The default budget of sweeps falls with taxa times patterns times rate categories, within these limits.
_WORK, _FEWEST_SWEEPS, _MOST_SWEEPS = 4e9, 20_000, 400_000


@dataclass(frozen=True)
class SteppingStone:
    """`runs` independent runs over `stones` temperatures. `sweeps` counts all runs on all ladders."""

    value: float
    standard_error: float
    runs: int
    reached: bool
    stones: int
    sweeps: int


def stepping_stone(
    model: PhyloModel,
    seed: int,
    target_error: float = 0.2,
    max_sweeps: int | None = None,
    progress: Progress = SILENT,
) -> SteppingStone:
    """Lengthen the ladder until the runs agree, then add runs until the error is small enough.

    Short runs mostly fall below the truth while agreeing too little to show it, so the target counts as
    `reached` only on a ladder long enough. `max_sweeps` bounds the sweeps of all runs together, though the
    first, short ladder is always climbed.
    """
    if max_sweeps is None:
        size = model.n_taxa * len(model.patterns) * model.space.categories
        max_sweeps = int(np.clip(_WORK / size, _FEWEST_SWEEPS, _MOST_SWEEPS))
    path = _Path(model, seed, target_error, progress)
    goal = float(np.clip(math.log1p(_RUNS * target_error**2), 0.4, _TRUSTED_VARIANCE / _LEAST_GROWTH))
    with progress.stage("Stepping stone", max_sweeps) as advance:
        ladder: Floats = np.linspace(0.0, 1.0, _FIRST_STONES + 1) ** 3
        while True:
            sections = path.climb(ladder, _RUNS, advance)
            estimates, stones = sections.sum(axis=1), len(ladder) - 1
            longer = _next_length(stones, _spread(estimates) / goal, (max_sweeps - path.sweeps) // _RUNS)
            if longer == stones:
                break
            ladder = _respace(ladder, sections, longer)
        while path.error(estimates) > target_error and path.sweeps + _FURTHER_RUNS * stones <= max_sweeps:
            # Cheap runs come in larger batches.
            count = min(max(_FURTHER_RUNS, len(estimates) // 4), (max_sweeps - path.sweeps) // stones)
            estimates = np.append(estimates, path.climb(ladder, count, advance).sum(axis=1))
    value = float(logsumexp(estimates)) - math.log(len(estimates) * path.backbone_share)
    error = path.error(estimates)
    reached = error <= target_error and _spread(estimates) <= _TRUSTED_VARIANCE
    return SteppingStone(value, error, len(estimates), reached, stones, path.sweeps)


class _Path:
    """The reference at the foot of the ladder, and what the runs from it share."""

    def __init__(self, model: PhyloModel, seed: int, target_error: float, progress: Progress) -> None:
        self.model, self.seed, self.sweeps = model, seed, 0
        chains = search_topologies(model, seed, "stones/pilot", _PILOT_EFFORT, progress).finals
        with progress.stage("Fitting the path's start", 2 * _PILOT_SWEEPS) as advance:
            first = _sample(model, chains, advance)
            kept = _on_high_peaks(model, first, len(chains))
            first, chains = first.take(np.tile(kept, _PILOT_SWEEPS)), chains.take(kept)
            second = _sample(model, chains, advance)
        backbone = Backbone.common_to(first.children, min(target_error / 4, 0.1))
        both = concatenate([first, second])
        self.reference = Reference.fit(backbone, both)
        self.covariance = fitted_covariance(model, both)
        # Measured on sweeps that had no part in choosing the backbone.
        shares = backbone.holds_in(second.children).reshape(-1, len(chains)).mean(axis=0)
        self.backbone_share = max(float(shares.mean()), 1.0 / len(second))
        self.backbone_error = float(shares.std(ddof=1)) / math.sqrt(len(shares)) / self.backbone_share

    def climb(self, ladder: Floats, runs: int, advance: Callable[[int], None]) -> Floats:
        """Fresh runs. Returns `[runs, _SECTIONS]`: each one's log ratio over equal sections of the ladder."""
        model, reference, purpose = self.model, self.reference, f"stones/{self.sweeps}"
        starts = reference.draw(runs, np.random.default_rng(derive_seed(self.seed, purpose)))
        chains = Chains.start(model, starts, open_streams(self.seed, f"{purpose}/sweeps", runs))
        sections, stones = np.zeros((runs, _SECTIONS)), len(ladder) - 1
        for stone in range(stones):
            sweep(model, chains, ladder[stone], covariance=self.covariance, reference=reference)
            kinds = reference.backbone.kinds(chains.children)
            log_ratio = chains.log_likelihood + log_prior(model, chains.lengths, chains.parameters)
            log_ratio -= reference.log_density(kinds, chains.lengths, chains.parameters)
            sections[:, stone * _SECTIONS // stones] += (ladder[stone + 1] - ladder[stone]) * log_ratio
            advance(runs)
        self.sweeps += runs * stones
        return sections

    def error(self, estimates: Floats) -> float:
        """The larger of the jackknife's error and that of lognormal runs, which counts unseen high ones."""
        count, variance = len(estimates), _spread(estimates)
        padded = np.pad(estimates, 1, constant_values=-np.inf)
        before, after = np.logaddexp.accumulate(padded), np.logaddexp.accumulate(padded[::-1])[::-1]
        others = np.logaddexp(before[:-2], after[2:])
        lognormal = (variance + variance**2 / 2.0) / count
        return math.sqrt(max((count - 1) * others.var(), lognormal) + self.backbone_error**2)


def _sample(model: PhyloModel, chains: Chains, advance: Callable[[int], None]) -> Chains:
    states = []
    for _ in range(_PILOT_SWEEPS):
        sweep(model, chains, covariance=fitted_covariance(model, chains))
        states.append(chains.copy())
        advance(1)
    return concatenate(states)


def _on_high_peaks(model: PhyloModel, sample: Chains, n_chains: int) -> Bools:
    """Which chains count: at least the best two. The others would only make the backbone smaller."""
    joints = (sample.log_likelihood + log_prior(model, sample.lengths, sample.parameters)).reshape(
        -1, n_chains
    )
    means, deviation = joints.mean(axis=0), joints.std(axis=0).mean()
    return means >= min(means.max() - _NEGLIGIBLE_SHORTFALL * deviation, np.sort(means)[-2])


def _spread(estimates: Floats) -> float:
    """The variance of log estimates. One caught on a low peak counts as a weight near zero, and no worse."""
    median = np.median(estimates)
    reach = 3.0 * math.sqrt(2.0 * np.mean(np.maximum(estimates - median, 0.0) ** 2))
    return float(np.maximum(estimates, median - reach).var(ddof=1))


def _next_length(stones: int, excess: float, affordable: int) -> int:
    """The variance falls as 1 / stones. Far from the goal, a middling ladder first improves the spacing."""
    wanted = min(stones * excess, affordable)
    if wanted < _LEAST_GROWTH * stones:
        return stones
    if wanted > _LARGEST_GROWTH * stones:
        wanted = max(wanted / _LARGEST_GROWTH, _LEAST_GROWTH * stones)
    return round(wanted)


def _respace(ladder: Floats, sections: Floats, stones: int) -> Floats:
    """Give each section stones in proportion to its standard deviation, for the least total variance."""
    deviations = np.sqrt([_spread(section) for section in sections.T])
    old = len(ladder) - 1
    lengths = (deviations + 0.1 * deviations.mean())[np.arange(old) * _SECTIONS // old]
    distance = np.concatenate([[0.0], np.cumsum(lengths)])
    return np.interp(np.linspace(0.0, distance[-1], stones + 1), distance, ladder)
