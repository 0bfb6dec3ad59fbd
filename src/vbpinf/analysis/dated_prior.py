"""A dated tree's prior as it acts: its total mass, by which the evidence is divided, and its marginals.

Calibrations and constraints multiply the tree prior, so neither is known. Weighted draws of the tree prior
are carried to the product by sequential Monte Carlo (Del Moral, Doucet and Jasra 2006), in separate islands.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.special import logsumexp

from vbpinf.analysis.bounds import effective_count
from vbpinf.data.timing import Timing
from vbpinf.errors import VbpinfError
from vbpinf.model.dated.ages import log_ages
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.dated.heights import IDLE_MEDIAN
from vbpinf.model.dated.simulate import draw_trees
from vbpinf.model.joint import PhyloModel, build_model
from vbpinf.moves.chains import Chains, States
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import derive_seed, open_streams

_ISLANDS, _PASSES = 8, 3
# The first draws, and the particles that go on, have about this many tips in all.
_DRAWN_TIPS, _CARRIED_TIPS, _FEWEST_PARTICLES, _MOST_PARTICLES = 1_000_000, 40_000, 256, 2048
# A stage goes as far as leaves this share of the particles effective.
_EFFECTIVE, _BISECTIONS = 0.6, 30


@dataclass(frozen=True)
class JointPrior:
    """`sample` has equally weighted draws of the columns of parameters.tsv that the geometry gives."""

    log_mass: float
    standard_error: float
    sample: dict[str, Floats]

    def described(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"mean": float(values.mean()), "sd": float(values.std())}
            | dict(zip(("lower", "upper"), np.quantile(values, [0.025, 0.975]).tolist(), strict=True))
            | {"quantiles": np.percentile(values, np.arange(1, 100)).tolist()}
            for name, values in self.sample.items()
        }


@lru_cache(32)
def joint_prior(timing: Timing, seed: int, is_jc69: bool = False) -> JointPrior:
    """The moves see no data, but use the kernels that the run has compiled for its own model."""
    n_tips, generator = len(timing.tips), np.random.default_rng(derive_seed(seed, "dated prior"))
    blank = {str(taxon): "A" for taxon in range(n_tips)}
    model = build_model(blank, "jc69" if is_jc69 else "k80", timing=timing, prior_only=True)
    geometry = model.geometry
    assert isinstance(geometry, Dated)
    size = min(max(_CARRIED_TIPS // n_tips, _FEWEST_PARTICLES), _MOST_PARTICLES) // _ISLANDS * _ISLANDS
    count = size if geometry.is_proper else max(_DRAWN_TIPS // n_tips // size, 1) * size
    children, heights, own, log_weights = draw_trees(geometry, count, generator)
    heights[np.isinf(log_weights)] = 0.0
    power, log_masses = 0.0, np.zeros(_ISLANDS)
    while True:
        ages = np.take_along_axis(heights, geometry.calibrated(children), 1)
        softened, exact = (log_ages(geometry.ages, ages, softening)[0] for softening in (1.0, 0.0))
        enough = _EFFECTIVE * min(size, effective_count(log_weights))
        last = log_weights + exact - power * softened
        is_last = power == 1.0 or effective_count(last) >= enough
        step = 0.0 if is_last else _step(log_weights, softened, 1.0 - power, enough)
        log_weights = (last if is_last else log_weights + step * softened).reshape(_ISLANDS, -1)
        log_masses += logsumexp(log_weights, axis=1) - math.log(log_weights.shape[1])
        if not np.isfinite(log_masses).any():
            raise VbpinfError(
                "The tree prior gives next to no chance to a tree that meets the dates, calibrations and "
                "constraints. Check their units, or widen tree_prior.size_spread or tree_prior.birth_spread."
            )
        kept = _resampled(log_weights, size // _ISLANDS, generator)
        children, heights, own, log_weights = children[kept], heights[kept], own[kept], np.zeros(size)
        if is_last:
            break
        power = 1.0 if step == 1.0 - power else power + step
        geometry.softening = 1 / power
        children, heights, own = _moved(model, geometry, children, heights, own, generator)
    log_mass = float(logsumexp(log_masses) - math.log(_ISLANDS))
    error = float(np.exp(log_masses - log_mass).std(ddof=1) / math.sqrt(_ISLANDS))
    return JointPrior(log_mass, error, geometry.of_times(children, heights, own))


def _step(log_weights: Floats, softened: Floats, longest: float, enough: float) -> float:
    if effective_count(log_weights + longest * softened) >= enough:
        return longest
    low, high = 0.0, longest
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (
            (middle, high) if effective_count(log_weights + middle * softened) >= enough else (low, middle)
        )
    return high


def _resampled(log_weights: Floats, count: int, generator: np.random.Generator) -> Ints:
    """`count` of each island's own. One that has died out has no mass, and borrows the best's."""
    totals, kept = logsumexp(log_weights, axis=1), []
    for island in np.where(np.isfinite(totals), np.arange(len(totals)), totals.argmax()):
        ends = np.exp(log_weights[island] - totals[island]).cumsum()
        chosen = np.searchsorted(ends, (np.arange(count) + generator.random()) / count * ends[-1])
        kept.append(island * log_weights.shape[1] + chosen)
    return np.concatenate(kept)


def _moved(
    model: PhyloModel,
    geometry: Dated,
    children: Ints,
    heights: Floats,
    own: Floats,
    generator: np.random.Generator,
) -> tuple[Ints, Floats, Floats]:
    coordinates = geometry.coordinates(children, heights, own, np.full(heights.shape, IDLE_MEDIAN))
    states = States(children, coordinates, np.pad(own, ((0, 0), (model.space.size, 0))))
    chains = Chains.start(model, states, open_streams(int(generator.integers(2**62)), "prior", len(own)))
    sweep(model, chains, count=_PASSES, covariance=fitted_covariance(model, chains))
    own = chains.parameters[:, model.space.size :]
    return chains.children, geometry.placed(chains.children, chains.lengths, own).heights, own
