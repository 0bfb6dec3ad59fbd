"""Dated start states from unrooted trees: rooted where the clock fits best, and dated by mean distances."""

from collections.abc import Callable

import numpy as np

from vbpinf.model.dated.geometry import Dated
from vbpinf.model.dated.heights import IDLE_MEDIAN
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import States, log_prior
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.trees.rooted import rooted, unrooted

_SHARES = np.array([0.1, 0.5, 0.9])
# About the rate at which the root would be as old as the oldest date or calibration.
_LOG_RATES = np.arange(-9.0, 4.0, 0.25)
_SHRINKS = 0.5 ** np.arange(16)


def dated_starts(model: PhyloModel, geometry: Dated, children: Ints, lengths: Floats) -> States:
    """From trees that hold the constraints, whose origin may be anywhere that does."""
    tips = (geometry.tips.floors + geometry.tips.caps)[geometry.is_tip] / 2
    # Parsimony gives every edge half a change, which on an outbreak's many empty ones would add up.
    plain = unrooted(children, lengths - 0.9 * lengths.min(axis=1, keepdims=True))
    edges, shares = zip(
        *(_best_root(geometry, tips, *tree) for tree in zip(*plain, strict=True)), strict=True
    )
    children, lengths = rooted(*plain, np.array(edges), np.array(shares))
    starts = [_best_dating(model, geometry, tips, *tree) for tree in zip(children, lengths, strict=True)]
    return States(children, *map(np.array, zip(*starts, strict=True)))


def _best_dating(
    model: PhyloModel, geometry: Dated, tips: Floats, children: Ints, lengths: Floats
) -> tuple[Floats, Floats]:
    """The coordinates and parameters, at the rate of a wide grid that gives the highest density."""
    depths, scale = _sums_above(children, lengths), geometry.clock.rate
    counts, *sums = _sums_below(
        children, np.column_stack([np.ones(len(tips)), depths[geometry.is_tip], tips])
    ).T
    distances, mean_tips = sums[0] / counts - depths, sums[1] / counts
    log_rates = np.log([scale.median])
    if scale.spread:
        by_data = np.log(distances[0] / geometry.known_time) + _LOG_RATES if geometry.known_time else []
        log_rates = np.append(log_rates, by_data)
    heights = np.exp(log_rates)[:, None] * mean_tips + distances  # In substitutions.
    coordinates = np.full(heights.shape, IDLE_MEDIAN)
    for node, halves in zip(np.r_[model.n_taxa : len(lengths), 0], children, strict=True):
        base = heights[:, halves].max(axis=1)
        coordinates[:, node] = np.maximum(heights[:, node] - base, lengths[halves].min() / 2)
        heights[:, node] = base + coordinates[:, node]
    if not scale.spread and len(geometry.ages):  # No faster rate can bring the tree under an age's bound.
        coordinates, log_rates = (
            coordinates * _SHRINKS[:, None] ** ~geometry.is_tip,
            log_rates.repeat(len(_SHRINKS)),
        )

    trees = np.tile(children, (len(log_rates), 1, 1))
    parameters = np.tile(model.initial_parameters(), (len(trees), 1))
    of_tree, of_clock = geometry.parts(own := parameters[:, model.space.size :])
    of_clock[...] = geometry.clock.at_rates(log_rates)
    of_tree[...] = geometry.tree_prior.suited_to(
        geometry.placed(trees, coordinates, own).heights, geometry.is_tip
    )
    states = trees, coordinates, parameters
    best = np.nanargmax(model.compiled.log_likelihood(*states).value + log_prior(model, *states))
    return coordinates[best], parameters[best]


def _sums_below(children: Ints, of_tips: Floats) -> Floats:
    """By edge, over the taxa below it. Taxon 0 is below none, and edge 0 has all the others."""
    n_taxa = len(children) + 2
    sums = np.zeros((2 * n_taxa - 3, *of_tips.shape[1:]))
    sums[1:n_taxa] = of_tips
    for row, (one, other) in enumerate(children.tolist()):
        sums[(n_taxa + row) % len(sums)] = sums[one] + sums[other]
    return sums


def _sums_above(children: Ints, of_edges: Floats) -> Floats:
    """By edge, over the path from the top node down to its lower end."""
    n_taxa, sums = len(children) + 2, np.zeros(of_edges.shape)
    for row, halves in reversed(list(enumerate(children))):
        sums[halves] = sums[(n_taxa + row) % len(sums)] + of_edges[halves]
    return sums


def _best_root(geometry: Dated, tips: Floats, children: Ints, lengths: Floats) -> tuple[int, float]:
    """The edge and the share of it from which distances are nearest a falling line in the tips' heights.

    A step of s down an edge brings the taxa below it nearer by s, and takes the others farther. That gives
    the sums of the distances d, of d × centred height and of d², at every point, from those at the top.
    """
    n_taxa, depths, centred = len(tips), _sums_above(children, lengths), tips - tips.mean()
    distances = np.r_[lengths[0], depths[1:n_taxa]]
    of_tips = np.column_stack([np.ones(n_taxa), centred, distances, geometry.constraints.members[:, 1:].T])
    below = _sums_below(children, of_tips[1:])
    below[0] = of_tips[0]  # Seen from the top, edge 0 leads down to taxon 0.
    counts, heights, starts = below[:, 0], below[:, 1], np.r_[0.0, (depths - lengths)[1:]]

    def at(top: float, rise: Callable[[Floats], Floats], steps: Floats) -> Floats:
        return top + np.r_[0.0, (_sums_above(children, whole := rise(lengths)) - whole)[1:]] + rise(steps)

    def total(steps: Floats) -> Floats:
        return at(distances.sum(), lambda step: step * (n_taxa - 2 * counts), steps)

    steps = lengths * np.where(np.arange(len(lengths)) == 0, _SHARES[:, None], 1.0 - _SHARES[:, None])
    slopes = 2 * (total(0 * lengths) - 2 * (below[:, 2] - counts * starts))
    squares = at(distances @ distances, lambda step: step * (slopes + n_taxa * step), steps)
    products = at(distances @ centred, lambda step: -2 * step * heights, steps)
    explained = np.minimum(products, 0.0) ** 2 / max(centred @ centred, 1e-300)
    # Each constraint is a split here, and is a clade unless the root has its taxa on both sides.
    inside, sizes = below[:, 3:], of_tips[:, 3:].sum(0)
    allowed = ((inside == 0) | (inside == sizes)).all(1)
    scores = np.where(allowed, squares - total(steps) ** 2 / n_taxa - explained, np.inf)
    share, edge = np.unravel_index(scores.argmin(), scores.shape)
    return int(edge), float(_SHARES[share])
