"""Lays out the data, the substitution processes and a thread's scratch for the sweep kernel."""

from weakref import WeakKeyDictionary

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.model.patterns import SitePatterns
from vbpinf.moves.partials import CATEGORIES, EIGENVALUES, FREQUENCIES, INVERSE, SPARE_ROWS, VECTORS, Partials
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.lanes import WIDTH, aligned_zeros

# The product of this many mantissas, each below 2, is far from overflow.
_LONGEST_RUN = 64

_sorted: WeakKeyDictionary[SitePatterns, tuple[SitePatterns, Ints]] = WeakKeyDictionary()


def patterns_in_runs(patterns: SitePatterns) -> tuple[SitePatterns, Ints]:
    """The patterns in order of weight, and the end of each run of blocks that have the same weights."""
    if patterns not in _sorted:
        order = np.argsort(patterns.weights, kind="stable")
        ordered = SitePatterns(patterns.state_sets[:, order], patterns.weights[order])
        weights = ordered.lane_weights
        ends = np.arange(1, len(weights) + 1)
        changes = np.append((weights[1:] != weights[:-1]).any(axis=1), True)
        _sorted[patterns] = ordered, ends[changes | (ends % _LONGEST_RUN == 0)]
    return _sorted[patterns]


def pack_rates(model: PhyloModel, parameters: Floats) -> Floats | None:
    """Each chain's `Rates`, or None for JC69. Invariant sites become a last category, of rate zero."""
    if model.n_parameters == 0:
        return None
    process = model.process(parameters)
    varying = process.rates.shape[1]
    rates = np.zeros((len(parameters), CATEGORIES + varying + process.invariant.any(), 4), np.float32)
    rates[:, EIGENVALUES], rates[:, FREQUENCIES] = process.eigenvalues, process.frequencies
    rates[:, VECTORS:INVERSE], rates[:, INVERSE:CATEGORIES] = process.vectors, process.inverse
    categories, invariant = rates[:, CATEGORIES:], process.invariant[:, None]
    categories[:, :varying, 0] = process.rates
    categories[:, :varying, 1] = (1.0 - invariant) / varying
    categories[:, varying:, 1] = invariant
    return rates


def empty_partials(patterns: SitePatterns, run_ends: Ints, rates: Floats | None) -> Partials:
    n_taxa, blocks = patterns.n_taxa, len(patterns.lane_weights)
    categories = 1 if rates is None else rates.shape[1] - CATEGORIES
    # A search for a place to regraft goes no deeper than the tree.
    n_rows = n_taxa - 2 + min(SPARE_ROWS, n_taxa + 2)
    return Partials(
        tips=patterns.lane_tips,
        constants=patterns.lane_constants,
        weights=patterns.lane_weights,
        run_ends=run_ends,
        invariant=categories - 1 if rates is not None and not rates[:, -1, 0].any() else -1,
        inner=aligned_zeros((n_rows, categories, blocks, 4, WIDTH)),
        # The taxa share one further row of `log_scales`, which stays zero.
        rows=np.concatenate([np.full(n_taxa, n_rows), np.arange(n_rows)]),
        log_scales=np.zeros(n_rows + 1),
        peaks=aligned_zeros((blocks, WIDTH)),
        terms=aligned_zeros((blocks, 2 if rates is None else 1 + 3 * categories, WIDTH)),
        factors=np.zeros((max(categories, 9), 4), np.float32),
    )
