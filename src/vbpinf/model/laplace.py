"""Laplace's approximation on one topology: a start for the parameters, and a rough evidence."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from vbpinf.model.geometry import Unrooted
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.streams import normals

if TYPE_CHECKING:
    from vbpinf.model.joint import PhyloModel

# Log densities `[K]` and their gradients `[K, D]`, at points `[K, D]`.
LogDensity = Callable[[Floats], tuple[Floats, Floats]]

# A model this many nats below the best, by Laplace's approximation, gets no closer look.
HOPELESS = 8.0
_MOST_ITERATIONS, _DIFFERENCE = 200, 0.02
# No direction is flatter than the priors make it, so anything below this is rounding.
_LEAST_CURVATURE = 0.1
_LOG_SHAPES, _LOG_FACTORS = np.log(np.geomspace((0.02, 0.01), (1.0, 5.0), 36)).T


@dataclass(frozen=True)
class Peak:
    """The log mass round a peak, its tree length, and its parameters as `mean + factor @ normal`."""

    log_mass: float
    tree_length: float
    mean: Floats
    factor: Floats

    def draw_parameters(self, streams: Words) -> Floats:
        return self.mean + normals(streams, len(self.mean)) @ self.factor.T


def find_peak(model: "PhyloModel", children: Ints, lengths: Floats, every_edge: bool = True) -> Peak:
    """Over the log lengths and the unconstrained parameters, from `lengths` and the model's first guess.

    Without `every_edge` the lengths spread only by a common factor. That is far cheaper on a large tree, and
    does for the parameters, but not for `log_mass`.
    """
    (peak, height), n_edges = climb(model, children, lengths), len(lengths)
    spread, (log_volume, covariance) = (
        n_edges if every_edge else 1,
        spread_on(model, children, peak, every_edge),
    )
    return Peak(
        log_mass=float(log_volume + height),
        tree_length=float(np.exp(peak[:n_edges]).sum()),
        mean=peak[n_edges:],
        factor=np.linalg.cholesky(covariance[spread:, spread:]),
    )


def spread_on(model: "PhyloModel", children: Ints, peak: Floats, every_edge: bool) -> tuple[float, Floats]:
    """As `spread_at`, for the log lengths or their common factor, and then the parameters."""
    from scipy.linalg import block_diag  # Slow to import, and the default model has no use for it.

    n_edges = len(peak) - model.n_parameters
    axes = block_diag(np.eye(n_edges) if every_edge else np.ones(n_edges), np.eye(model.n_parameters))
    return spread_at(partial(_joint, model, children), peak, axes)


def climb(model: "PhyloModel", children: Ints, lengths: Floats) -> tuple[Floats, float]:
    """The highest peak's log lengths followed by its parameters, and the log density there."""
    return climbs(model, children, lengths)[0]


def climbs(model: "PhyloModel", children: Ints, lengths: Floats) -> list[tuple[Floats, float]]:
    """As `climb`, from each start that promises a peak, the highest first. Some may end at the same."""
    density = partial(_joint, model, children)
    units = (1.0 + model.n_sites * np.append(lengths, np.full(model.n_parameters, 0.1))) ** -0.5
    first = ascend(density, np.append(np.log(lengths), model.initial_parameters()), units)
    others = [ascend(density, start, units) for start in _long_starts(model, density, *first)]
    return sorted([first, *others], key=lambda peak: -peak[1])


def has_long_peaks(model: "PhyloModel") -> bool:
    """Under gamma rates a tree can be as long as its prior wants, if a small shape leaves the fastest
    categories without sites. Each number of those may have a peak of its own."""
    return isinstance(model.geometry, Unrooted) and model.space.categories > 1


def _long_starts(model: "PhyloModel", density: LogDensity, peak: Floats, height: float) -> Floats:
    """The summits of a scan: of the shapes, at the length that the prior wants, or else of the length."""
    if not has_long_peaks(model):
        return np.empty((0, len(peak)))
    prior, logs = model.length_prior, peak[: model.geometry.n_edges]
    logs = logs + math.log(prior.tree_length.shape / prior.rate / np.exp(logs).sum())
    starts = np.tile(np.append(logs, model.initial_parameters()), (len(_LOG_SHAPES), 1))
    shapes = [block for block in model.space.blocks if block.kind == "alpha"]
    for block in shapes:
        own = block.scale.coordinates(_LOG_SHAPES) if block.scale else _LOG_SHAPES
        starts[:, len(logs) + block.place.start] = own
    if not shapes:
        starts[:, : len(logs)] += _LOG_FACTORS[:, None]
    with np.errstate(all="ignore"):
        heights = np.pad(density(starts)[0], 1, constant_values=-np.inf)
    # A start that lacks more than half a nat for each edge would not catch up.
    return starts[heights[1:-1] > np.maximum(np.maximum(heights[:-2], heights[2:]), height - len(logs) / 2)]


def ascend(density: LogDensity, start: Floats, units: Floats) -> tuple[Floats, float]:
    """The peak and its height. In `units` of about its standard deviation, each coordinate suits one step."""
    from scipy.optimize import minimize

    def loss(step: Floats) -> tuple[float, Floats]:
        value, gradient = density((start + units * step)[None])
        return -value[0], -gradient[0] * units

    with np.errstate(all="ignore"):
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 0.0, "gtol": 0.01}
        best = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    return start + units * best.x, -best.fun


def spread_at(density: LogDensity, peak: Floats, axes: Floats) -> tuple[float, Floats]:
    """The log of a peak's mass over its height, and its covariance, along these `axes`."""
    slopes = [density(peak + sign * _DIFFERENCE * axes)[1] @ axes.T for sign in (-1, 1)]
    hessian = (slopes[0] - slopes[1]) / (2 * _DIFFERENCE)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    curvatures = np.maximum(curvatures, _LEAST_CURVATURE)
    return np.log(math.tau / curvatures).sum() / 2, (directions / curvatures) @ directions.T


def _joint(model: "PhyloModel", children: Ints, points: Floats) -> tuple[Floats, Floats]:
    n_edges = points.shape[1] - model.n_parameters
    logs, parameters = points[:, :n_edges], np.ascontiguousarray(points[:, n_edges:])
    trees = np.tile(children, (len(points), 1, 1))
    value, *slopes = map(np.add, *model.compiled.log_densities(trees, logs, parameters))
    return value, np.hstack(slopes)
