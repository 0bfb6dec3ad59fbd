"""The tours of a dated tree's pieces. The other pieces' lineages stay in each one's coalescent prior."""

import math

import numpy as np

from vbpinf.model.dated.heights import Bounds
from vbpinf.model.dated.lineages import intensity
from vbpinf.moves.dated.times import ORIGIN, Law, Outside, Times, law_of
from vbpinf.moves.dated.tour import Mix, walk
from vbpinf.moves.linked_tree import empty_tree
from vbpinf.moves.partials import Partials
from vbpinf.moves.pieces.ancestors import Columns
from vbpinf.moves.pieces.cutting import Cut, gathered, piece_at, put_back, scatter
from vbpinf.moves.pieces.patterns import Sites, piece_partials
from vbpinf.moves.transitions import Rates
from vbpinf.numerics import denormals
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, kernel


@kernel
def tour_pieces(
    whole: Partials,
    sites: Sites,
    columns: Columns,
    cut: Cut,
    rates: Rates,
    laws: Law,
    chain: int,
    tips: Bounds,
    mix: Mix,
    keys: Ints,
    stream: Words,
    children: Ints,
    heights: Floats,
    noises: Floats,
    rising: Ints,
) -> None:
    """One chain's, in place. `keys` are by node, and `rising` has the edges by height."""
    mode, law, n_edges = denormals.flush(), law_of(laws, chain), len(heights)
    n_taxa, signs, intensities = len(children) + 2, np.empty(n_edges), np.empty(n_edges)
    for edge in range(n_edges):
        signs[edge], intensities[edge] = (
            1.0 if 0 < edge < n_taxa else -1.0,
            intensity(law.process, heights[edge])[0],
        )
    for row in range(len(children)):
        keys[n_taxa + row] = keys[children[row, 0]] ^ keys[children[row, 1]]
    knots, sums = np.empty(n_edges), np.zeros((n_edges + 1, 2))
    for top in cut.tops:
        piece, count = piece_at(children, cut, top), cut.tours[top]
        ends, size = piece.nodes[: len(piece.children) + 2], len(piece.nodes)
        own_heights, own_noises = gathered(heights, piece.edges), gathered(noises, piece.edges)
        own_signs = gathered(signs, piece.edges)
        scatter(signs, piece, np.zeros(size - 1))
        kept = _sum_lineages(rising, signs, intensities, knots, sums)
        ceiling = math.inf if ends[0] == ORIGIN else heights[ends[0] % n_edges]
        times = Times(
            np.empty(size, np.int64),
            np.empty(size),
            np.zeros(size),
            np.zeros(size),
            np.empty(size),
            np.empty(size),
            gathered(keys, piece.nodes),
            Outside(ceiling, cut.cells[top], knots[:kept], sums),
        )
        for local in range(1, size):
            times.signs[local] = own_signs[local % (size - 1)]
        own_tips = Bounds(gathered(tips.floors, piece.edges), gathered(tips.caps, piece.edges))
        tree, partials = empty_tree(len(ends)), piece_partials(whole, sites, columns, ends)
        own = piece.children, own_heights, own_noises, gathered(cut.cells, piece.nodes)
        walk(tree, times, partials, rates, law, own_tips, mix, count, stream, *own)
        put_back(children, piece)
        scatter(heights, piece, own_heights)
        scatter(noises, piece, own_noises)
        scatter(signs, piece, own_signs)
        for edge in piece.edges:
            intensities[edge] = intensity(law.process, heights[edge])[0]
        _merge(rising, kept, piece.edges, heights)
    denormals.restore(mode)


@helper
def _sum_lineages(rising: Ints, signs: Floats, intensities: Floats, knots: Floats, sums: Floats) -> int:
    """Fill an `Outside` from the edges that have a sign, and keep only those in `rising`."""
    kept = 0
    for edge in rising:
        if signs[edge]:
            rising[kept], knots[kept] = edge, intensities[edge]
            sums[kept + 1, 0] = sums[kept, 0] + signs[edge]
            sums[kept + 1, 1] = sums[kept, 1] + signs[edge] * intensities[edge]
            kept += 1
    return kept


@helper
def _merge(rising: Ints, kept: int, edges: Ints, heights: Floats) -> None:
    """Put the `edges` back among the first `kept`, the highest first. They are sorted in place."""
    for done in range(1, len(edges)):
        edge = edges[done]
        while done and heights[edges[done - 1]] < heights[edge]:
            edges[done], done = edges[done - 1], done - 1
        edges[done] = edge
    place = len(rising) - 1
    for edge in edges:
        while kept and heights[rising[kept - 1]] > heights[edge]:
            rising[place], place, kept = rising[kept - 1], place - 1, kept - 1
        rising[place], place = edge, place - 1
