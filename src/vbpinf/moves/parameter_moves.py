"""Metropolis moves on the model's parameters and the log of the tree's length, for all chains at once.

They go through the model's own densities, so a new substitution model needs nothing here.
"""

import math

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, log_prior
from vbpinf.moves.reference import Reference
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.streams import normals, uniforms

# About how many sites it takes to tell as much about a parameter as its prior does.
_SITES_PER_UNIT_PRECISION = 10.0
# Each step is the optimal one for the covariance (Roberts, Gelman and Gilks 1997) times a factor from this
# range, so that a covariance that is too wide or too narrow costs little.
_LOG_STEP_RANGE = (-1.0, 0.4)


def has_parameter_moves(model: PhyloModel) -> bool:
    return model.n_parameters > 0 or not model.length_prior.independent


def default_covariance(model: PhyloModel, beta: float) -> Floats:
    """A guess at the covariance `[D + 1, D + 1]` of the parameters and the log tree length."""
    precision = 1.0 + beta * model.patterns.weights.sum() / _SITES_PER_UNIT_PRECISION
    return np.eye(model.n_parameters + 1) / precision


def fitted_covariance(model: PhyloModel, chains: Chains) -> Floats:
    """That covariance as posterior states show it, shrunk towards the default so that it has full rank."""
    values = np.column_stack([chains.parameters, np.log(chains.lengths.sum(axis=1))])
    centred, weight = values - values.mean(axis=0), values.shape[1] / 2
    return (centred.T @ centred + weight * default_covariance(model, 1.0)) / (len(values) - 1 + weight)


def move_parameters(
    model: PhyloModel, chains: Chains, beta: float, covariance: Floats | None, reference: Reference | None
) -> None:
    """Scaling the tree adds one number to every log length, so the proposal is symmetric in log lengths."""
    if reference is not None:
        numbers = reference.numbers(chains.children)

    def densities(lengths: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        likelihood = model.compiled.log_likelihood(chains.children, lengths, parameters).value
        base = log_prior(model, lengths, parameters)
        if reference is not None:
            base = beta * base + (1.0 - beta) * reference.log_density_given(numbers, lengths, parameters)
        return likelihood, beta * likelihood + base

    size = model.n_parameters + 1
    factor = np.linalg.cholesky(default_covariance(model, beta) if covariance is None else covariance)
    _, current = densities(chains.lengths, chains.parameters)
    for _ in range(-(-size // 2)):
        scale, chance = uniforms(chains.streams, 2).T
        scale = 2.38 / math.sqrt(size) * np.exp(np.interp(scale, (0.0, 1.0), _LOG_STEP_RANGE))
        step = scale[:, None] * (normals(chains.streams, size) @ factor.T)
        lengths, parameters = chains.lengths * np.exp(step[:, -1:]), chains.parameters + step[:, :-1]
        likelihood, proposed = densities(lengths, parameters)
        accepted = np.log(chance) < proposed - current
        chains.lengths[accepted], chains.parameters[accepted] = lengths[accepted], parameters[accepted]
        chains.log_likelihood[accepted], current[accepted] = likelihood[accepted], proposed[accepted]
