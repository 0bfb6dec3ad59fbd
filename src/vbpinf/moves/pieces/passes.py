"""Cuts each chain's tree, draws its ancestors, and has its pieces toured."""

from collections.abc import Callable

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains
from vbpinf.moves.changes import fewest_changes
from vbpinf.moves.pieces.ancestors import draw_columns
from vbpinf.moves.pieces.cutting import Cut, make_canonical, parents_and_cells
from vbpinf.moves.pieces.focus import Focus, deal_tours
from vbpinf.moves.pieces.patterns import sites_of
from vbpinf.moves.scratch import general_rates, thread_partials
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.streams import uniforms
from vbpinf.numerics.threads import in_slices

_MOST_STATES, _FEWEST_TAXA = 32, 70
_CHANCE, _TOURS = 0.1, 1.6
# With more changes than this on the mean edge, few joints are parsimonious, and so few can move by mutations.
_FEW_CHANGES = 8.0
# The SPRs of a node take about as long as drawing its sequence.
_WORK_FOR_AN_SPR, _FEWEST_SPRS, _MOST_SPRS = 600, 2.0, 8.0


def usual_focus(model: PhyloModel) -> Focus | None:
    """None for a tree that is toured whole. A small one's pieces would have most of its patterns."""
    if model.n_taxa < _FEWEST_TAXA or not can_cut(model):
        return None
    if fewest_changes(model) > _FEW_CHANGES * (2 * model.n_taxa - 3):
        return Focus(_CHANCE, _TOURS)
    return Focus(_CHANCE, _TOURS / 2, sprs=min(max(model.work / _WORK_FOR_AN_SPR, _FEWEST_SPRS), _MOST_SPRS))


def can_cut(model: PhyloModel) -> bool:
    """Ascertainment, and partial or negative constraints, tie all the pieces together."""
    families = model.compiled.families
    conditioned = any(part.conditions for family in families for part in family.parts)
    return (
        not (conditioned or model.constraints.is_loose) and max(f.n_states for f in families) <= _MOST_STATES
    )


def in_pieces(
    model: PhyloModel,
    chains: Chains,
    focus: Focus,
    branches: Floats,
    by_edge: list[Floats],
    tour: Callable[..., None],
) -> None:
    """`tour(chain, *shared)` changes that chain's tree and its row of each array `by_edge`."""
    sites, n_taxa = sites_of(model), model.n_taxa
    rates = general_rates(model, chains.parameters[:, : model.space.size])
    kinds = model.constraints.numbers(chains.children).astype(np.int64) + 1
    chances = np.pad(uniforms(chains.streams, n_taxa - 2), ((0, 0), (n_taxa, 0)), constant_values=-1.0)

    def move(start: int, stop: int) -> None:
        whole = thread_partials(model)
        for chain in range(start, stop):
            children, is_end, stream = (
                chains.children[chain],
                chances[chain] < focus.chance,
                chains.streams[chain:],
            )
            tours = deal_tours(children, is_end, focus.members, focus.needs, float(focus.tours), stream)
            tops = np.flatnonzero(tours)
            tops = tops[uniforms(stream[:1], len(tops))[0].argsort()]
            parents, cells = parents_and_cells(children, kinds[chain])
            cut = Cut(is_end, parents, cells, tours, tops)
            columns = draw_columns(whole, rates[chain], children, branches[chain], is_end, stream)
            tour(chain, whole, sites, columns, cut, rates[chain])
            sources = make_canonical(children).astype(np.int64)
            for array in by_edge:
                array[chain] = array[chain, sources]

    in_slices(move, len(chains))
