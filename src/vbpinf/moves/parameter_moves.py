"""Metropolis moves on the model's parameters and the log of the tree's length, for all chains at once.

They go through the model's own densities, so a new substitution model needs nothing here. What only one
partition depends on is moved by `partition_moves.py`, and the rest here.
"""

import numpy as np

from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, log_prior
from vbpinf.moves.dated.parameter_moves import conditional_covariance
from vbpinf.moves.leaps import LEAPS_PER_BLOCK, prior_spreads, propose_leaps, vague_blocks
from vbpinf.moves.partition_moves import move_partitions, own_coordinates, step_size
from vbpinf.moves.reference import Reference
from vbpinf.moves.switches import switch_models
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import normals, uniforms

# About how many sites it takes to tell as much about a parameter as its prior does.
_SITES_PER_UNIT_PRECISION = 10.0


def has_parameter_moves(model: PhyloModel) -> bool:
    return model.n_parameters > 0 or not model.length_prior.independent


def default_covariance(model: PhyloModel, beta: float) -> Floats:
    """A guess at the covariance `[D + 1, D + 1]` of the parameters and the log tree length."""
    space = model.space
    sites, seen = space.site_shares * model.n_sites, np.full(space.size + 1, float(model.n_sites))
    for block in space.blocks:
        seen[block.place] = sites[list(block.partitions)].sum()
    covariance = np.diag(1.0 / (1.0 + beta * seen / _SITES_PER_UNIT_PRECISION))
    if space.rate_block:
        # What is nearly independent is each partition's own tree length, its multiplier times the tree's.
        loadings = np.vstack([(np.eye(len(sites)) - np.eye(len(sites))[-1])[:-1], space.site_shares])
        first = space.rate_block.place.start
        covariance[first:, first:] = loadings / (1.0 + beta * sites / _SITES_PER_UNIT_PRECISION) @ loadings.T
    return covariance


def fitted_covariance(model: PhyloModel, chains: Chains) -> Floats:
    """That covariance as posterior states show it, shrunk towards the default so that it has full rank."""
    if isinstance(model.geometry, Dated):
        return conditional_covariance(model, model.geometry, chains)
    values = np.column_stack([chains.parameters, np.log(chains.lengths.sum(axis=1))])
    largest_move = max(len(_shared_coordinates(model)), own_coordinates(model.space).shape[1])
    centred, weight = values - values.mean(axis=0), largest_move / 2
    # A long tail is left to the leaps. A walk as wide would carry no other parameter along.
    vague = np.flatnonzero(prior_spreads(model.space))
    centred[:, vague] /= np.maximum(centred[:, vague].std(axis=0), 1.0)
    return (centred.T @ centred + weight * default_covariance(model, 1.0)) / (len(values) - 1 + weight)


@np.errstate(over="ignore")  # A leap far past a gamma prior's end is rejected.
def move_parameters(
    model: PhyloModel,
    chains: Chains,
    beta: float,
    covariance: Floats | None,
    reference: Reference | None,
    backwards: bool = False,
) -> None:
    """`backwards` is the time reversal."""
    covariance = default_covariance(model, beta) if covariance is None else covariance
    if not backwards:
        _move_shared(model, chains, beta, covariance, reference)
    elif reference is None:
        switch_models(model, chains, beta)
    move_partitions(model, chains, beta, covariance, reference, backwards)
    if backwards:
        _move_shared(model, chains, beta, covariance, reference)
    elif reference is None:
        switch_models(model, chains, beta)


def _shared_coordinates(model: PhyloModel) -> Ints:
    """Those of the blocks that are no single partition's, and last the log tree length."""
    space = model.space
    blocks = [b for b in space.blocks if len(b.partitions) > 1 or len(space.partitions) == 1]
    return np.r_[(*(block.place for block in blocks if block is not space.rate_block), space.size)]


def _move_shared(
    model: PhyloModel, chains: Chains, beta: float, covariance: Floats, reference: Reference | None
) -> None:
    """Scaling the tree adds one number to every log length, so the proposal is symmetric in log lengths."""
    shared = _shared_coordinates(model)
    if len(shared) == 1 and model.space.rate_block:  # The partitions' own moves scale the tree.
        return
    if reference is not None:
        numbers = reference.numbers(chains.children)

    def densities(lengths: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        likelihood = model.compiled.log_likelihood(chains.children, lengths, parameters).value
        base = log_prior(model, chains.children, lengths, parameters)
        if reference is not None:
            base = beta * base + (1.0 - beta) * reference.log_density_given(numbers, lengths, parameters)
        return likelihood, beta * likelihood + base

    factor = step_size(len(shared)) * np.linalg.cholesky(covariance[np.ix_(shared, shared)])
    _, current = densities(chains.lengths, chains.parameters)
    vague = vague_blocks(model.space, shared)
    walks, leaps = -(-len(shared) // 2), LEAPS_PER_BLOCK * len(vague)
    for _ in range(walks + leaps):
        threshold = np.log(uniforms(chains.streams, 1)[:, 0])
        step = normals(chains.streams, len(shared)) @ factor.T
        if vague:
            proposal = model.space, vague, leaps / (walks + leaps), chains.parameters, chains.streams
            leaping, steps, log_ratios = propose_leaps(*proposal)
            step[leaping] = np.pad(steps, ((0, 0), (0, 1)))[leaping][:, shared]
            threshold -= log_ratios
        lengths, parameters = chains.lengths * np.exp(step[:, -1:]), chains.parameters.copy()
        parameters[:, shared[:-1]] += step[:, :-1]
        likelihood, proposed = densities(lengths, parameters)
        accepted = threshold < proposed - current
        chains.lengths[accepted], chains.parameters[accepted] = lengths[accepted], parameters[accepted]
        chains.log_likelihood[accepted], current[accepted] = likelihood[accepted], proposed[accepted]
