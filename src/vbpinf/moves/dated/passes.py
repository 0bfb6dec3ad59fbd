"""A pass over dated trees: the tour in heights, and the parameters' moves."""

from typing import Any

import numpy as np

from vbpinf.model.dated.clocks import Relaxed
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.dated.heights import IDLE_MEDIAN, IDLE_SPREAD, branch_slots
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains
from vbpinf.moves.dated.parameter_moves import (
    conditional_covariance,
    move_shared,
    move_tree_prior,
    recentre,
)
from vbpinf.moves.dated.times import Law, empty_times
from vbpinf.moves.dated.tour import Mix, Trees, tour
from vbpinf.moves.efforts import node_keys
from vbpinf.moves.leaps import leap_alone
from vbpinf.moves.linked_tree import empty_tree
from vbpinf.moves.mutations.dated import move_subtrees
from vbpinf.moves.mutations.passes import with_sequences
from vbpinf.moves.pieces.dated import tour_pieces
from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.pieces.passes import in_pieces
from vbpinf.moves.regraft import FAR
from vbpinf.moves.scratch import pack_rates, thread_partials
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import normals
from vbpinf.numerics.threads import in_slices

_HEIGHTS, _DEPTH = 0.5, 4.0
# Without data, steps are sized as if for this many sites: longer than any edge.
_FEWEST_SITES = 1e-3


def dated_pass(
    model: PhyloModel,
    geometry: Dated,
    chains: Chains,
    beta: float,
    covariance: Floats | None,
    mix: MoveMix,
    efforts: Floats,
    focus: Focus | None,
) -> None:
    """Of `mix`, only `far_spr` and `parameters` count."""
    if mix.parameters and covariance is None:
        covariance = conditional_covariance(model, geometry, chains)
    own = chains.parameters[:, model.space.size :]
    (of_tree, of_clock), clock = geometry.parts(own), geometry.clock
    heights = geometry.placed(chains.children, chains.lengths, own).heights
    _move_trees(
        model,
        geometry,
        chains,
        heights,
        beta,
        Mix(_HEIGHTS, efforts, _DEPTH, 3.0 * mix.far_spr, FAR),
        focus,
    )
    if mix.parameters and covariance is not None:
        if of_tree.size:
            place = slice(model.space.size, model.space.size + of_tree.shape[1])
            move_tree_prior(
                geometry, heights, of_tree, np.linalg.inv(covariance)[place, place], chains.streams
            )
        if isinstance(clock, Relaxed):
            recentre(clock, of_clock, chains.streams)
    chains.lengths[...] = geometry.coordinates(chains.children, heights, own, _with_idle_drawn(chains))
    if focus or model.compiled.is_long:
        chains.log_likelihood[...] = model.compiled.log_likelihood(*chains.states).value
    if mix.parameters and covariance is not None:
        move_shared(model, geometry, chains, beta, covariance)
        leap_alone(model, chains, beta)


def _durations(children: Ints, heights: Floats) -> Floats:
    durations, rows = np.zeros(heights.shape), np.arange(len(heights))[:, None, None]
    parents = np.roll(heights, -1, axis=1)[:, -children.shape[1] :, None]
    durations[rows, children] = parents - heights[rows, children]
    return durations


def _with_idle_drawn(chains: Chains) -> Floats:
    return IDLE_MEDIAN * np.exp(IDLE_SPREAD * normals(chains.streams, chains.lengths.shape[1]))


def _move_trees(
    model: PhyloModel,
    geometry: Dated,
    chains: Chains,
    heights: Floats,
    beta: float,
    mix: Mix,
    focus: Focus | None,
) -> None:
    own, clock = chains.parameters[:, model.space.size :], geometry.clock
    (of_tree, of_clock), rows = geometry.parts(own), np.arange(len(chains))[:, None]
    noises = np.zeros(heights.shape)
    sigmas: Floats = np.zeros(len(chains))
    if isinstance(clock, Relaxed):
        noises, sigmas = (
            of_clock[rows, clock.n_shared + branch_slots(chains.children)],
            clock.sigmas(of_clock),
        )
    cells = geometry.constraints.numbers(chains.children).astype(np.int64) + 1
    trees = Trees(chains.children, heights, noises, cells, chains.streams, chains.log_likelihood)
    rates, processes = geometry.rates(own), geometry.tree_prior.process(of_tree)
    steps = 1 / (rates * max(beta * model.patterns.weights.sum() * (not model.prior_only), _FEWEST_SITES))
    laws = Law(processes, geometry.ages, geometry.softening, float(beta), rates, sigmas, steps)
    packed = pack_rates(model, chains.parameters[:, : model.space.size])

    def move(start: int, stop: int) -> None:
        scratch = empty_tree(model.n_taxa), empty_times(model.n_taxa), thread_partials(model)
        tour(start, stop, *scratch, packed, laws, geometry.tips, mix, trees)

    keys = node_keys(model.n_taxa)

    def move_pieces(chain: int, *shared: Any) -> None:
        own = chains.streams[chain:], chains.children[chain], heights[chain], noises[chain]
        tour_pieces(*shared, laws, chain, geometry.tips, mix, keys.copy(), *own, heights[chain].argsort())

    def move_by_mutations(chain: int, *shared: Any) -> None:
        move_subtrees(
            *shared, empty_times(model.n_taxa), geometry.tips, laws, chain, heights[chain], noises[chain]
        )

    def branches() -> Floats:
        of_branches = rates[:, None] * np.exp(sigmas[:, None] * (noises - sigmas[:, None] / 2))
        return of_branches * _durations(chains.children, heights)

    if focus:
        for _ in range(focus.cuts):
            if focus.sprs:
                with_sequences(model, chains, focus.sprs, mix.efforts, branches(), move_by_mutations)
            in_pieces(model, chains, focus, branches(), [heights, noises], move_pieces)
    else:
        in_slices(move, len(chains))
    if isinstance(clock, Relaxed):
        of_clock[rows, clock.n_shared + branch_slots(chains.children)] = noises
