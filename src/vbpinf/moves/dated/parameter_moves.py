"""Moves on what a dated tree's nodes share: the parameters, and a factor on every inner coordinate.

At fixed coordinates a slower clock makes an older tree, so these moves run along the ridge of rate and age.
"""

from typing import Any

import numpy as np

from vbpinf.model.dated.clocks import Relaxed
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States
from vbpinf.moves.hamiltonian import trajectory
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.streams import normals, uniforms

_LEAPS, _LONGEST_STEP = 3, 1.2
_PRIOR_LEAPS = 4
_STATES_FOR_CURVATURE, _DIFFERENCE, _LEAST_CURVATURE = 4, 0.02, 0.1
_RECENTRINGS = 4


def _count_shared(model: PhyloModel, geometry: Dated) -> int:
    return model.space.size + geometry.n_shared


def _shifted(geometry: Dated, chains: Chains, shifts: Floats) -> States:
    parameters = chains.parameters.copy()
    parameters[:, : shifts.shape[1] - 1] += shifts[:, :-1]
    return States(chains.children, chains.lengths * np.exp(shifts[:, -1:] * ~geometry.is_tip), parameters)


def _density(
    model: PhyloModel, geometry: Dated, states: States, beta: float
) -> tuple[Floats, Floats, Floats]:
    """The target, its gradient by the shifts, and the log likelihood."""
    children, coordinates, parameters = states
    likelihood = model.compiled.log_likelihood(*states, True)
    prior = model.compiled.log_prior(children, np.log(coordinates), coordinates, parameters)
    by_factor = (beta * likelihood.by_lengths * coordinates + prior.by_lengths) @ ~geometry.is_tip
    by_parameters = (beta * likelihood.by_parameters + prior.by_parameters)[
        :, : _count_shared(model, geometry)
    ]
    return (
        beta * likelihood.value + prior.value,
        np.column_stack([by_parameters, by_factor]),
        likelihood.value,
    )


def conditional_covariance(model: PhyloModel, geometry: Dated, sample: Chains) -> Floats:
    """Of the shifts, given the rest of a state: the inverse of their mean curvature at a few states."""
    size, count = _count_shared(model, geometry) + 1, min(_STATES_FOR_CURVATURE, len(sample))
    states = sample.take(np.arange(-count, 0).repeat(2 * size))
    shifts = np.tile(_DIFFERENCE * np.vstack([np.eye(size), -np.eye(size)]), (count, 1))
    with np.errstate(all="ignore"):
        slopes = _density(model, geometry, _shifted(geometry, states, shifts), 1.0)[1]
    up, down = np.nan_to_num(slopes, posinf=0, neginf=0).reshape(count, 2, size, size).mean(0)
    curvatures, directions = np.linalg.eigh((down - up + (down - up).T) / (4 * _DIFFERENCE))
    return directions / np.maximum(np.abs(curvatures), _LEAST_CURVATURE) @ directions.T


def move_shared(model: PhyloModel, geometry: Dated, chains: Chains, beta: float, covariance: Floats) -> None:
    factor = np.linalg.cholesky(covariance)
    last: list[Any] = []

    def target(position: Floats) -> tuple[Floats, Floats]:
        states = _shifted(geometry, chains, position @ factor.T)
        value, gradient, log_likelihood = _density(model, geometry, states, beta)
        last[:] = states, log_likelihood
        return value, gradient @ factor

    taken = trajectory(target, len(factor), _LEAPS, _LONGEST_STEP, chains.streams)[1]
    chains.accept(taken, *last)


def move_tree_prior(geometry: Dated, heights: Floats, own: Floats, precision: Floats, streams: Words) -> None:
    """Its parameters `own`, in place. They cost no likelihood."""
    factor = np.linalg.inv(np.linalg.cholesky(precision))

    def target(position: Floats) -> tuple[Floats, Floats]:
        value, _, gradient = geometry.tree_prior.log_density(
            heights, geometry.is_tip, own + position @ factor
        )
        return value, gradient @ factor.T

    position, taken = trajectory(target, len(factor), _PRIOR_LEAPS, _LONGEST_STEP, streams)
    own[taken] += position[taken] @ factor


def recentre(clock: Relaxed, own: Floats, streams: Words) -> None:
    """Move the mean rate and σ in place, while every branch keeps its rate (Yu and Meng 2011)."""
    noises, shared = own[:, clock.n_shared :], slice(clock.n_shared)
    count, sigmas = noises.shape[1], clock.sigmas(own)[:, None]
    log_rates = clock.rate.logs(own)[:, None] + sigmas * (noises - sigmas / 2)
    for _ in range(_RECENTRINGS):
        steps, new = normals(streams, 2) / np.sqrt(count), own.copy()
        new[:, clock.rate.size] += steps[:, 0]
        before, after = clock.sigmas(own), clock.sigmas(new)
        new[:, : clock.rate.size] += (
            1.5 * np.sqrt(before * after) * steps[:, 1] + (after**2 - before**2) / 2
        )[:, None]
        noises = new[:, shared.stop :]
        noises[...] = (log_rates - clock.rate.logs(new)[:, None]) / after[:, None] + after[:, None] / 2
        gain = clock.log_prior(new)[0] - clock.log_prior(own)[0] - count * steps[:, 0]
        taken = np.log(uniforms(streams, 1)[:, 0]) < gain
        own[taken] = new[taken]
