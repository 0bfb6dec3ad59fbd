"""The tours of an unrooted tree's pieces."""

import numpy as np

from vbpinf.moves.bans import Bans
from vbpinf.moves.edge_moves import Target
from vbpinf.moves.linked_tree import empty_tree
from vbpinf.moves.partials import Partials
from vbpinf.moves.pieces.ancestors import Columns
from vbpinf.moves.pieces.cutting import Cut, gathered, piece_at, put_back, scatter
from vbpinf.moves.pieces.patterns import Sites, piece_partials
from vbpinf.moves.tour import MoveMix, walk
from vbpinf.moves.transitions import Rates
from vbpinf.numerics import denormals
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import kernel


@kernel
def tour_pieces(
    whole: Partials,
    sites: Sites,
    columns: Columns,
    cut: Cut,
    rates: Rates,
    bans: Bans,
    target: Target,
    mix: MoveMix,
    stream: Words,
    children: Ints,
    lengths: Floats,
) -> None:
    """One chain's, in place. The tree is left out of canonical form."""
    mode = denormals.flush()
    for top in cut.tops:
        piece, count = piece_at(children, cut, top), cut.tours[top]
        ends = piece.nodes[: len(piece.children) + 2]
        own, kinds = gathered(lengths, piece.edges), gathered(cut.cells, piece.edges)
        for edge in range(len(kinds)):  # The top's cell becomes the free one.
            kinds[edge] ^= cut.cells[top]
        scatter(lengths, piece, np.zeros(len(own)))
        beta, total_power, powers, length_rates, changes, _ = target
        within = Target(beta, total_power, powers, length_rates, changes, lengths.sum())
        tree, partials = empty_tree(len(ends)), piece_partials(whole, sites, columns, ends)
        walk(tree, partials, bans, rates, within, None, mix, count, kinds, stream, piece.children, own)
        put_back(children, piece)
        scatter(lengths, piece, own)
    denormals.restore(mode)
