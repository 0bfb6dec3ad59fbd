"""A Metropolis move for each partition, all for the price of one likelihood.

A partition's likelihood depends on its own parameters and on a = log(its share of sites × its multiplier ×
the tree length T). The partitions' a replace the multipliers and log T with a Jacobian of one, and T = Σ e^a.
A move changes one partition's parameters and its a, so no other's likelihood changes, and all proposals can
be scored together. They are then accepted in turn, because T and the reference tie them to each other.
"""

from functools import lru_cache

import numpy as np
from scipy.linalg import solve_triangular

from vbpinf.model.joint import PhyloModel
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.priors import log_shares
from vbpinf.moves.chains import Chains
from vbpinf.moves.leaps import LEAPS_PER_BLOCK, propose_leaps, vague_blocks
from vbpinf.moves.reference import Reference
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.streams import normals, uniforms


def step_size(dimensions: int | Ints) -> Floats:
    """The best one for a walk whose covariance is the target's (Roberts, Gelman and Gilks 1997)."""
    return 2.38 / np.sqrt(dimensions)


@lru_cache(1)
def own_coordinates(space: ParameterSpace) -> Ints:
    """`[P, d]`, into the D parameters followed by each partition's a. Rows are filled up with -1."""
    rows: list[list[int]] = [[] for _ in space.partitions]
    for block in space.blocks if len(rows) > 1 else ():
        if block is space.rate_block:
            rows = [[*row, space.size + index] for index, row in enumerate(rows)]
        elif len(block.partitions) == 1:
            rows[block.partitions[0]].extend(np.r_[block.place])
    width = max(map(len, rows))
    return np.array([row + [-1] * (width - len(row)) for row in rows], np.int64)


def move_partitions(
    model: PhyloModel,
    chains: Chains,
    beta: float,
    covariance: Floats,
    reference: Reference | None,
    backwards: bool,
) -> None:
    space, own = model.space, own_coordinates(model.space)
    if not own.size:
        return
    factors, sizes = _proposal_factors(space, covariance), step_size(np.maximum((own >= 0).sum(1), 1))
    ties, prior_power = _Ties(model, chains, beta, reference), 1.0 if reference is None else beta

    def densities(lengths: Floats, parameters: Floats) -> tuple[Floats, Floats]:
        """Each partition's likelihood, and all that is its own in the target, `[K, P]`."""
        likelihoods = model.compiled.by_partition(chains.children, lengths, parameters)
        priors = np.zeros((len(chains), space.size + len(own) + 1))
        priors[:, space.priors.starts] = space.priors.log_densities(parameters)[0]
        return likelihoods, beta * likelihoods + prior_power * priors[:, own].sum(2)

    likelihoods, current = densities(chains.lengths, chains.parameters)
    vague = [vague_blocks(space, row) for row in own]
    walks, leaps = -(-own.shape[1] // 2), LEAPS_PER_BLOCK * max(map(len, vague))
    for _ in range(walks + leaps):
        thresholds = np.log(uniforms(chains.streams, len(own)))
        noise = normals(chains.streams, own.size).reshape(-1, *own.shape, 1)
        steps = sizes[:, None] * (factors @ noise)[..., 0]
        for index, blocks in enumerate(vague):
            if blocks:
                proposal = space, blocks, leaps / (walks + leaps), chains.parameters, chains.streams
                leaping, changes, log_ratios = propose_leaps(*proposal)
                steps[leaping, index] = np.pad(changes, ((0, 0), (0, len(own) + 1)))[leaping][:, own[index]]
                thresholds[:, index] -= log_ratios
        proposed_likelihoods, proposed = densities(*_moved(space, chains, steps))
        accepted = ties.accept(steps, proposed - current - thresholds, backwards)
        chains.lengths[...], chains.parameters[...] = _moved(space, chains, steps * accepted[..., None])
        likelihoods[accepted], current[accepted] = proposed_likelihoods[accepted], proposed[accepted]
    chains.log_likelihood[...] = likelihoods.sum(1)


def _proposal_factors(space: ParameterSpace, covariance: Floats) -> Floats:
    """`[P, d, d]`, with rows of zeros where `own_coordinates` is filled up."""
    own = own_coordinates(space)

    def extended(rows: Floats) -> Floats:
        """Each a in place of log T, to first order: its log ratio, less their weighted mean, plus log T."""
        ratios = np.zeros((len(own), rows.shape[1]))
        if space.rate_block:
            ratios[:-1] = rows[space.rate_block.place]
        return np.vstack([rows[:-1], ratios - space.site_shares @ ratios + rows[-1]])

    blocks, used = extended(extended(covariance).T)[own[:, :, None], own[:, None, :]], own[:, :, None] >= 0
    return np.linalg.cholesky(np.where(used & used.swapaxes(1, 2), blocks, np.eye(own.shape[1]))) * used


def _split(space: ParameterSpace, steps: Floats) -> tuple[Floats, Floats]:
    """The changes of the parameters `[K, D]` and of each a `[K, P]`."""
    changes = np.zeros((len(steps), space.size + len(space.partitions) + 1))
    changes[:, own_coordinates(space)] = steps
    of_parameters, of_rates = changes[:, : space.size], changes[:, space.size : -1]
    if space.rate_block:
        of_parameters[:, space.rate_block.place] = of_rates[:, :-1] - of_rates[:, -1:]
    return of_parameters, of_rates


def _shares(space: ParameterSpace, parameters: Floats) -> Floats:
    """e^a / T, `[K, P]`."""
    if space.rate_block:
        return np.exp(log_shares(parameters[:, space.rate_block.place]))
    return np.tile(space.site_shares, (len(parameters), 1))


def _moved(space: ParameterSpace, chains: Chains, steps: Floats) -> tuple[Floats, Floats]:
    of_parameters, of_rates = _split(space, steps)
    growth = 1.0 + (_shares(space, chains.parameters) * np.expm1(of_rates)).sum(1, keepdims=True)
    return chains.lengths * growth, chains.parameters + of_parameters


class _Ties:
    """The terms of the target that no one partition owns.

    Multiplying all lengths by g adds `power` log g - `rate` (g - 1) to them. That covers the priors on the
    lengths, the reference's gamma lengths, and with the sum of the a, the flat prior on the shares e^a / T.
    """

    def __init__(self, model: PhyloModel, chains: Chains, beta: float, reference: Reference | None) -> None:
        self._space, self._chains, self._reference = model.space, chains, reference
        self._prior_power, prior = 1.0 if reference is None else beta, model.length_prior
        self._power = np.full(
            len(chains), self._prior_power * (prior.tree_length.shape - len(model.partitions))
        )
        self._rates = np.full(chains.lengths.shape, self._prior_power * prior.rate)
        if reference is not None:
            numbers, own = reference.numbers(chains.children), own_coordinates(model.space)
            self._power += (1.0 - beta) * reference.clades.shapes[numbers].sum(1)
            self._rates += (1.0 - beta) * reference.clades.rates[numbers]
            # The reference's term is -|noise|² / 2, and `_directions [P, d, D]` are what steps add to noise.
            unit = np.sqrt(1.0 - beta) * np.eye(model.n_parameters)
            self._whitening = solve_triangular(reference.factor, unit, lower=True).T
            rows = np.pad(self._whitening, ((0, len(own) + 1), (0, 0)))
            if model.space.rate_block:
                of_ratios = self._whitening[model.space.rate_block.place]
                rows[model.n_parameters : -1] = np.vstack([of_ratios, -of_ratios.sum(0)])
            self._directions = rows[own]

    def accept(self, steps: Floats, margins: Floats, backwards: bool) -> Bools:
        """Which of the `steps [K, P, d]` are taken. Each has `margins [K, P]` in its favour so far."""
        chains, of_rates = self._chains, _split(self._space, steps)[1]
        gains, margins = (
            _shares(self._space, chains.parameters) * np.expm1(of_rates),
            margins + self._prior_power * of_rates,
        )
        rate, growth = (self._rates * chains.lengths).sum(1), np.ones(len(chains))
        if self._reference is not None:
            noise = (chains.parameters - self._reference.mean) @ self._whitening
        accepted = np.zeros(margins.shape, bool)
        for index in range(margins.shape[1])[:: -1 if backwards else 1]:
            margin = (
                margins[:, index] + self._power * np.log1p(gains[:, index] / growth) - rate * gains[:, index]
            )
            if self._reference is not None:
                shift = steps[:, index] @ self._directions[index]
                margin -= ((noise + 0.5 * shift) * shift).sum(1)
                noise += shift * (margin > 0.0)[:, None]
            accepted[:, index] = margin > 0.0
            growth += gains[:, index] * accepted[:, index]
        return accepted
