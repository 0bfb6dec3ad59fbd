"""Ascertainment (Lewis 2001): which characters a coding records, and the chance that one is recorded.

`variable` leaves out constant characters. `informative` also leaves out those where one taxon alone differs.
"""

import numpy as np

from vbpinf.model.patterns import SitePatterns
from vbpinf.numerics.arrays import Bools, Ints

# The chance of being recorded is held above this, where float32 has lost it.
LEAST_CHANCE = 1e-30
_FEWEST_DIFFERING = {"all": 0, "variable": 1, "informative": 2}


def is_recorded(state_sets: Ints, n_states: int, coding: str) -> Bools:
    """`[sites]`: whether a column meets the coding, however its missing and ambiguous cells are resolved."""
    recorded = np.ones(state_sets.shape[1], bool)
    for state in range(n_states if coding != "all" else 0):
        recorded &= (state_sets >> state & 1 == 0).sum(0) >= _FEWEST_DIFFERING[coding]
    return recorded


def recording_patterns(n_taxa: int, n_states: int, coding: str, symmetric: bool) -> SitePatterns:
    """Patterns whose weighted likelihoods sum to the chance of being recorded.

    A variable column has a first taxon that differs from taxon 0. Summing over that taxon, in place of taking
    the constant columns from one, loses no precision on a short tree. Under a `symmetric` process one state
    stands for all.
    """
    anything = np.uint32(2**n_states - 1)
    taxa, odd_one = np.arange(n_taxa)[:, None], np.arange(n_taxa)
    columns, weights = [], []
    for state in range(1 if symmetric else n_states):
        same = np.uint32(1 << state)
        singletons = np.where(taxa == odd_one, anything ^ same, same)
        columns.append(np.where(taxa > odd_one, anything, singletons)[:, 1:])
        weights.append(np.ones(n_taxa - 1))
        if coding == "informative":
            columns.append(singletons)
            weights.append(-np.ones(n_taxa))
    return SitePatterns(np.hstack(columns), np.hstack(weights) * (n_states if symmetric else 1), n_states)
