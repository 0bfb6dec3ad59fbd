"""Laplace's approximation to the evidence on one topology: rough, but enough to tell a hopeless model."""

import math
from dataclasses import dataclass

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints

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


def find_peak(model: PhyloModel, children: Ints, lengths: Floats) -> Peak:
    """Over the log lengths and the unconstrained parameters, from `lengths` and the model's first guess."""
    from scipy.optimize import minimize  # Slow to import, and most runs have no use for it.

    n_edges = len(lengths)

    def joint(points: Floats) -> tuple[Floats, Floats]:
        logs, parameters = points[:, :n_edges], np.ascontiguousarray(points[:, n_edges:])
        trees = np.tile(children, (len(points), 1, 1))
        likelihood = model.compiled.log_likelihood(trees, np.exp(logs), parameters, True)
        prior = model.compiled.log_prior(logs, np.exp(logs), parameters)
        by_logs = likelihood.by_lengths * np.exp(logs) + prior.by_lengths
        return likelihood.value + prior.value, np.hstack(
            [by_logs, likelihood.by_parameters + prior.by_parameters]
        )

    # In about its standard deviations, every coordinate suits one step size.
    start = np.append(np.log(lengths), model.initial_parameters())
    units = (1.0 + model.n_sites * np.append(lengths, np.full(model.n_parameters, 0.1))) ** -0.5

    def loss(step: Floats) -> tuple[float, Floats]:
        value, gradient = joint((start + units * step)[None])
        return -value[0], -gradient[0] * units

    with np.errstate(all="ignore"):
        options = {"maxiter": _MOST_ITERATIONS, "ftol": 0.0, "gtol": 0.01}
        best = minimize(loss, np.zeros(len(start)), jac=True, method="L-BFGS-B", options=options)
    peak, shifts = start + units * best.x, _DIFFERENCE * np.eye(len(start))
    hessian = (joint(peak - shifts)[1] - joint(peak + shifts)[1]) / (2 * _DIFFERENCE)
    curvatures, directions = np.linalg.eigh((hessian + hessian.T) / 2)
    curvatures = np.maximum(curvatures, _LEAST_CURVATURE)
    covariance = (directions / curvatures) @ directions.T
    return Peak(
        log_mass=float(np.log(math.tau / curvatures).sum() / 2 - best.fun),
        tree_length=float(np.exp(peak[:n_edges]).sum()),
        mean=peak[n_edges:],
        factor=np.linalg.cholesky(covariance[n_edges:, n_edges:]),
    )
