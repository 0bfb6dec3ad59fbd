"""Laplace's approximation on one topology: a start for the parameters, and a rough evidence."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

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
    from scipy.linalg import block_diag  # Slow to import, and the default model has no use for it.

    (peak, height), n_edges = climb(model, children, lengths), len(lengths)
    spread = n_edges if every_edge else 1
    axes = block_diag(np.eye(n_edges) if every_edge else np.ones(n_edges), np.eye(model.n_parameters))
    log_volume, covariance = spread_at(partial(_joint, model, children), peak, axes)
    return Peak(
        log_mass=float(log_volume + height),
        tree_length=float(np.exp(peak[:n_edges]).sum()),
        mean=peak[n_edges:],
        factor=np.linalg.cholesky(covariance[spread:, spread:]),
    )


def climb(model: "PhyloModel", children: Ints, lengths: Floats) -> tuple[Floats, float]:
    """The peak's log lengths followed by its parameters, and the log density there."""
    start = np.append(np.log(lengths), model.initial_parameters())
    units = (1.0 + model.n_sites * np.append(lengths, np.full(model.n_parameters, 0.1))) ** -0.5
    return ascend(partial(_joint, model, children), start, units)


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
    likelihood = model.compiled.log_likelihood(trees, np.exp(logs), parameters, True)
    prior = model.compiled.log_prior(trees, logs, np.exp(logs), parameters)
    by_logs = likelihood.by_lengths * np.exp(logs) + prior.by_lengths
    by_parameters = likelihood.by_parameters + prior.by_parameters
    return likelihood.value + prior.value, np.hstack([by_logs, by_parameters])
