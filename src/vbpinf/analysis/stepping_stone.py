"""The log marginal likelihood by a tempered path, which owes nothing to the variational fit.

The path leads from a `Reference`, whose normaliser is 1, to the posterior. Runs climb it from draws of the
reference, with a pass on each stone, and add up the stones' log ratios (Neal 2001). As many descend it from
the chains' states. Hasty runs come out too low one way and too high the other, so the two directions bracket
the answer, and Bennett's (1976) estimate joins them, whatever ladders they took (Crooks 2000).
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from vbpinf.analysis.bridge import balance, least_variance
from vbpinf.analysis.settings import count_chains
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, log_prior
from vbpinf.moves.dated.tempered import TemperedMoves
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.reference import Reference
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.streams import open_streams

_FIRST_STONES, _LARGEST_GROWTH = 12, 5.0
# The gap between the two directions is their variance, and falls as 1 / stones. This much is cheapest.
_BEST_GAP = 2.0
_PASSES_BETWEEN_BATCHES = 4
_LOG_ZERO = -1e6


@dataclass
class Batch:
    """A run each way for every chain. `log_ratios [2, G]` are the sums so far, the climbing runs' first.

    `spreads` has the standard deviation of the runs' log ratios at each stone.
    """

    ladder: Floats
    climbing: Chains
    descending: Chains
    log_ratios: Floats
    spreads: Floats
    stone: int = 0


@dataclass
class PathState:
    """`sample` is what the reference is fitted to. `finished` has each whole batch's `log_ratios`."""

    sample: Chains
    ladder: Floats = field(default_factory=lambda: np.sin(np.linspace(0, np.pi / 2, _FIRST_STONES + 1)) ** 2)
    batch: Batch | None = None
    finished: list[Floats] = field(default_factory=list)
    passes: int = 0
    expected_passes: float = math.inf
    done: bool = False


@dataclass(frozen=True)
class SteppingStone:
    """`reached` says that the error is within the target."""

    value: float
    standard_error: float
    runs: int
    reached: bool


class _Passes:
    """An unrooted tree's pass keeps each stone's target by itself."""

    def __init__(self, model: PhyloModel, sample: Chains) -> None:
        self._model, self._covariance = model, fitted_covariance(model, sample)
        self.reference = Reference(sample, model.geometry.least_shape)

    def move(self, chains: Chains, beta: float, backwards: bool) -> None:
        mix = MoveMix(lengths=1, backwards=backwards)
        sweep(self._model, chains, beta, 1, self._covariance, self.reference, mix)


class Path:
    """`advance_chains(n)` moves G posterior chains on and returns them. `max_passes` is per chain."""

    def __init__(
        self,
        model: PhyloModel,
        advance_chains: Callable[[int], Chains],
        state: PathState,
        seed: int,
        target_error: float,
        max_passes: int,
    ) -> None:
        self.model, self.state, self._advance_chains = model, state, advance_chains
        self._seed, self._target_error, self._max_passes = seed, target_error, max_passes
        moves: TemperedMoves | _Passes
        if isinstance(model.geometry, Dated):
            moves = TemperedMoves(model, state.sample, count_chains(model.n_taxa * model.work))
        else:
            moves = _Passes(model, state.sample)
        self._reference, self._move = moves.reference, moves.move

    def step(self) -> None:
        """Take every run one stone on."""
        state = self.state
        batch = state.batch = state.batch or self._new_batch()
        stones = len(batch.ladder) - 1
        for way, chains in enumerate((batch.climbing, batch.descending)):
            stone = stones - batch.stone if way else batch.stone
            if batch.stone:
                self._move(chains, batch.ladder[stone], bool(way))
            ratios = chains.log_likelihood + log_prior(self.model, *chains.states)
            ratios -= self._reference.log_density(*chains.states)
            ratios = np.fmax(ratios, _LOG_ZERO + ratios.max())
            batch.log_ratios[way] += (batch.ladder[stone - way + 1] - batch.ladder[stone - way]) * ratios
            batch.spreads[stone - way] += ratios.std() / 2
        batch.stone += 1
        state.passes += 2
        if batch.stone == stones:
            self._end(batch)

    def estimate(self) -> SteppingStone:
        """The error is the jackknife's over chains, and at least what the directions' overlap allows."""
        ratios = np.stack(self.state.finished, axis=1)
        value, n_groups = balance(*ratios), ratios.shape[2]
        others = np.array([balance(*np.delete(ratios, group, axis=2)) for group in range(n_groups)])
        variance = max((n_groups - 1) * others.var(), least_variance(ratios[0], ratios[1], value))
        return SteppingStone(value, math.sqrt(variance), ratios.size, variance <= self._target_error**2)

    def _new_batch(self) -> Batch:
        descending, ladder = self._advance_chains(_PASSES_BETWEEN_BATCHES).copy(), self.state.ladder
        starts, up, down = (
            open_streams(self._seed, f"path {len(self.state.finished)}/{use}", len(descending))
            for use in ("starts", "up", "down")
        )
        descending.streams = down
        climbing = Chains.start(self.model, self._reference.draw(starts), up)
        # A draw that breaks a constraint has weight zero. Its run still needs a tree that passes can take.
        log_ratios = np.zeros((2, len(up)))
        broken = np.flatnonzero(~self.model.constraints.holds(climbing.children))
        log_ratios[0, broken], spare = _LOG_ZERO, descending.take(broken)
        climbing.put(broken, spare.states, spare.log_likelihood)
        return Batch(ladder, climbing, descending, log_ratios, np.zeros(len(ladder) - 1))

    def _end(self, batch: Batch) -> None:
        """Lengthen the ladder if the directions lie far apart, with its stones where the ratios vary most."""
        state, stones = self.state, len(batch.spreads)
        state.batch = None
        state.finished.append(batch.log_ratios)
        gap = max(float(np.diff(np.median(batch.log_ratios, axis=1))[0]), _BEST_GAP)
        left = (self._max_passes - state.passes) // 2
        longer = round(stones * min(gap / _BEST_GAP, _LARGEST_GROWTH))
        longer = left if left < 2 * longer else longer  # The last batch takes all that is left.
        state.expected_passes = state.passes + stones * gap / self._target_error**2 / len(batch.climbing)
        state.done = self.estimate().reached or longer < stones
        distance = np.append(0.0, np.cumsum(np.diff(batch.ladder) * (batch.spreads + 1e-9)))
        state.ladder = np.interp(np.linspace(0.0, distance[-1], max(longer, 1) + 1), distance, batch.ladder)
