"""Exact MCMC passes over topology, lengths and parameters. `sweep` is their released name."""

from typing import Any

import numpy as np

from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.bans import new_bans
from vbpinf.moves.chains import Chains
from vbpinf.moves.changes import fewest_changes
from vbpinf.moves.dated.passes import dated_pass
from vbpinf.moves.edge_moves import Target
from vbpinf.moves.efforts import EVEN, node_keys
from vbpinf.moves.linked_tree import empty_tree
from vbpinf.moves.mutations.passes import with_sequences
from vbpinf.moves.mutations.unrooted import gammas_for, move_subtrees
from vbpinf.moves.parameter_moves import has_parameter_moves, move_parameters
from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.pieces.passes import in_pieces
from vbpinf.moves.pieces.unrooted import tour_pieces
from vbpinf.moves.reference import Reference
from vbpinf.moves.scratch import pack_rates, thread_partials
from vbpinf.moves.switches import switch_models
from vbpinf.moves.tour import MoveMix, tour
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.threads import in_slices

DEFAULT_MIX = MoveMix()


def sweep(
    model: PhyloModel,
    chains: Chains,
    beta: float = 1.0,
    count: int = 1,
    covariance: Floats | None = None,
    reference: Reference | None = None,
    mix: MoveMix = DEFAULT_MIX,
    efforts: Floats | None = None,
    focus: Focus | None = None,
) -> None:
    """Advance every chain by `count` passes that keep likelihood^beta * prior.

    With a `reference`, unrooted trees keep (likelihood * prior)^beta * reference^(1 - beta), without
    SPRs. `covariance` is a guess at that of the D parameters and the log tree length. It affects only
    how fast they mix. So do the subtrees' `efforts`. No move breaks a constraint.

    With a `focus` the tree is toured in pieces, and moved by mutations. That is exact only if `beta` is 1.
    """
    efforts = EVEN if efforts is None else efforts
    if isinstance(model.geometry, Dated):
        assert reference is None
        for _ in range(count):
            dated_pass(model, model.geometry, chains, beta, covariance, mix, efforts, focus)
            if mix.parameters:
                switch_models(model, chains, beta)
        return
    target = _target(model, beta, reference)
    if reference is not None:
        mix = mix._replace(spr=0.0, far_spr=0.0)
    if not (mix.parameters and has_parameter_moves(model)):
        _move_trees(model, chains, target, mix, count, reference, efforts, focus)
        return
    for _ in range(count):
        if mix.backwards:
            move_parameters(model, chains, beta, covariance, reference, backwards=True)
        _move_trees(model, chains, target, mix, 1, reference, efforts, focus)
        if not mix.backwards:
            move_parameters(model, chains, beta, covariance, reference)


def _target(model: PhyloModel, beta: float, reference: Reference | None) -> Target:
    prior = model.length_prior
    total_power, powers, rates = (
        prior.power,
        np.array([prior.concentration - 1.0]),
        np.array([prior.rate], float),
    )
    if reference is not None:
        total_power *= beta
        powers = beta * powers + (1.0 - beta) * (reference.clades.shapes - 1.0)
        rates = beta * rates + (1.0 - beta) * reference.clades.rates
    changes = (beta if reference is None else 1.0) * fewest_changes(model)
    changes = changes + prior.n_edges * prior.least_shape - prior.least_shape
    return Target(float(beta), float(total_power), powers, rates, changes, 0.0)


def _move_trees(
    model: PhyloModel,
    chains: Chains,
    target: Target,
    mix: MoveMix,
    count: int,
    reference: Reference | None,
    efforts: Floats,
    focus: Focus | None,
) -> None:
    if focus:
        _tour_pieces(model, chains, target, mix, count, efforts, focus)
    else:
        _tour_whole(model, chains, target, mix, count, reference)
    if focus or model.compiled.is_long:
        chains.log_likelihood[...] = model.compiled.log_likelihood(*chains.states).value


def _tour_whole(
    model: PhyloModel, chains: Chains, target: Target, mix: MoveMix, count: int, reference: Reference | None
) -> None:
    rates = pack_rates(model, chains.parameters)
    kinds = model.constraints.numbers(chains.children).astype(np.int64) + 1
    arrays = kinds, chains.streams, chains.children, chains.lengths, chains.log_likelihood

    def move(start: int, stop: int) -> None:
        bans = new_bans(model.constraints.partial, model.constraints.negative)
        scratch = empty_tree(model.n_taxa), thread_partials(model), bans
        clades = reference and reference.for_one_thread()
        tour(start, stop, *scratch, rates, target, clades, mix, int(count), *arrays)

    in_slices(move, len(chains))


def _tour_pieces(
    model: PhyloModel, chains: Chains, target: Target, mix: MoveMix, count: int, efforts: Floats, focus: Focus
) -> None:
    no_bans = new_bans(model.constraints.partial, model.constraints.negative)
    gammas, keys = gammas_for(model.length_prior), node_keys(model.n_taxa)

    def move_piece(chain: int, *shared: Any) -> None:
        own = chains.streams[chain:], chains.children[chain], chains.lengths[chain]
        tour_pieces(*shared, no_bans, target, mix, *own)

    def move_by_mutations(chain: int, *shared: Any) -> None:
        move_subtrees(*shared, gammas, keys.copy(), chains.lengths[chain])

    for _ in range(count * focus.cuts):
        if focus.sprs:
            with_sequences(model, chains, focus.sprs, efforts, chains.lengths, move_by_mutations)
        in_pieces(model, chains, focus, chains.lengths, [chains.lengths], move_piece)
