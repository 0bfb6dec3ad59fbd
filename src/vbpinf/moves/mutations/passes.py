"""Draws all of each chain's ancestral sequences, and has its subtrees moved."""

from collections.abc import Callable

import numpy as np

from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains
from vbpinf.moves.efforts import MOST, USUAL
from vbpinf.moves.linked_tree import empty_tree
from vbpinf.moves.mutations.edges import slots_of
from vbpinf.moves.mutations.places import empty_basin
from vbpinf.moves.mutations.sequences import sequences_of, tips_of
from vbpinf.moves.mutations.zones import no_zones
from vbpinf.moves.pieces.ancestors import draw_columns
from vbpinf.moves.scratch import general_rates, thread_partials
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.threads import in_slices


def with_sequences(
    model: PhyloModel,
    chains: Chains,
    sprs: float,
    efforts: Floats,
    branches: Floats,
    move: Callable[..., None],
) -> None:
    """`move(chain, *shared)` changes that chain's tree by about so many `sprs` for each node."""
    parameters, tips, n_nodes = chains.parameters[:, : model.space.size], tips_of(model), 2 * model.n_taxa - 2
    rates, slots = general_rates(model, parameters), slots_of(model, parameters)
    cells = model.constraints.numbers(chains.children).astype(np.int64) + 1
    work = efforts, int(sprs * n_nodes * MOST / USUAL)

    def move_slice(start: int, stop: int) -> None:
        whole, scratch = (
            thread_partials(model),
            (empty_tree(model.n_taxa), empty_basin(model.n_taxa)),
        )
        for chain in range(start, stop):
            children, stream = chains.children[chain], chains.streams[chain:]
            columns = draw_columns(
                whole, rates[chain], children, branches[chain], np.ones(n_nodes, bool), stream
            )
            sequences = sequences_of(tips, slots[chain], columns, children, branches[chain], stream)
            zones = no_zones(model.n_taxa, not isinstance(model.geometry, Dated))
            move(chain, *scratch, zones, sequences, slots[chain], *work, stream, children, cells[chain])

    in_slices(move_slice, len(chains))
