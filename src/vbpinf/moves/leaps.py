"""Proposals for parameters whose prior is vague: spread over many orders of magnitude.

Where the likelihood levels off, the posterior keeps such a prior's long tail beside a narrow peak, and no one
size of step suits both. A leap draws a block afresh from its prior, or moves one of its values by a step of
any size up to the prior's own. Other models make no leaps, and pay nothing.
"""

from functools import lru_cache

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.model.parameters import ParameterSpace
from vbpinf.moves.chains import Chains, States
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.streams import normals, uniforms

# The sd of a coordinate under a vague prior. A flat Dirichlet gives 1.8, and an exponential 1.3.
_VAGUE_SPREAD, _DRAWS_FOR_SPREAD = 2.5, 512
_SMALLEST_STEP = 0.3
LEAPS_PER_BLOCK = 4


@lru_cache(1)
def prior_spreads(space: ParameterSpace) -> Floats:
    """`[D]`: each coordinate's sd under its prior if that is vague, and otherwise 0."""
    spreads = space.sample(np.random.default_rng(0).random((_DRAWS_FOR_SPREAD, space.n_uniforms))).std(axis=0)
    return spreads * (spreads > _VAGUE_SPREAD)


def vague_blocks(space: ParameterSpace, coordinates: Ints) -> list[int]:
    """The numbers of those that begin at one of the coordinates."""
    spreads = prior_spreads(space)
    if not spreads.any():
        return []
    return [n for n, b in enumerate(space.blocks) if b.place.start in coordinates and spreads[b.place].any()]


@np.errstate(over="ignore")
def leap_alone(model: PhyloModel, chains: Chains, beta: float) -> None:
    """Leaps that keep likelihood^beta * prior, for a pass whose other moves have no place for them."""
    space = model.space
    vague, own = vague_blocks(space, np.arange(space.size)), chains.parameters[:, : space.size]
    for _ in range(LEAPS_PER_BLOCK * bool(vague)):
        _, steps, log_ratios = propose_leaps(space, vague, 1.0, own, chains.streams)
        new = States(chains.children, chains.lengths, chains.parameters.copy())
        new.parameters[:, : space.size] += steps
        log_likelihood = model.compiled.log_likelihood(*new).value
        log_ratios += beta * (log_likelihood - chains.log_likelihood)
        log_ratios += space.log_prior(own + steps)[0] - space.log_prior(own)[0]
        chains.accept(np.log(uniforms(chains.streams, 1)[:, 0]) < log_ratios, new, log_likelihood)


def propose_leaps(
    space: ParameterSpace, blocks: list[int], share: float, parameters: Floats, streams: Words
) -> tuple[Bools, Floats, Floats]:
    """Which chains leap, each with the chance `share`; their steps `[K, D]`; and the log Hastings ratios."""
    chance, kind, direction, size = uniforms(streams, 4).T
    chosen, noise = (chance / share * len(blocks)).astype(int), normals(streams, 1)[:, 0]
    steps, log_ratios = np.zeros_like(parameters), np.zeros(len(parameters))
    for index, number in enumerate(blocks):
        block = space.blocks[number]
        prior, place = block.prior, block.place
        # Among log ratios, the last share moves by all of them together.
        axes = np.vstack([np.eye(prior.size), np.ones(prior.size)])
        scale = _SMALLEST_STEP * (prior_spreads(space)[place].max() / _SMALLEST_STEP) ** size
        walk = (scale * noise)[:, None] * axes[(direction * len(axes)).astype(int)]
        fresh = prior.sample(uniforms(streams, prior.n_uniforms)) - parameters[:, place]
        is_fresh = (chosen == index) & (kind < 0.5)
        steps[:, place] = np.where(is_fresh[:, None], fresh, walk * (chosen == index)[:, None])
        both = np.vstack([parameters, parameters + steps * is_fresh[:, None]])
        log_ratios += np.subtract(*space.priors.log_densities(both)[0][:, number].reshape(2, -1))
    return chosen < len(blocks), steps, log_ratios
