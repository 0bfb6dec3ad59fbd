"""How many SPRs a pass offers each subtree. Most of them go where the clades mix slowest.

A subtree goes by the *key* of its taxa, the exclusive or of theirs. No SPR of it changes that, so any table
of efforts by key leaves the pass exact, whatever keys collide.
"""

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper

N_KEYS = 1 << 16
_LEAST, USUAL, MOST, _BISECTIONS = 0.15, 0.6, 8.0, 20
# Rarer clades are neither subtrees worth an effort of their own, nor a place for a slow clade's taxa to go.
_RARE, _MOST_SLOW = 0.03, 512
EVEN = np.full(N_KEYS, USUAL)


def node_keys(n_taxa: int) -> Ints:
    """The taxa's, and room for the inner nodes'. Taxon 0's gives both sides of a split the same key."""
    keys = np.random.default_rng(0).integers(1 << 62, size=n_taxa - 1)
    return np.r_[np.bitwise_xor.reduce(keys), keys, np.zeros(n_taxa - 2, np.int64)]


@helper
def move_keys(keys: Ints, parents: Ints, stem: int, old_upper: int, lower: int) -> None:
    """The subtree at `stem` has left `old_upper`, and now joins `lower`."""
    keys[parents[stem]] = keys[lower]
    for node in (old_upper, parents[stem]):
        while node >= 0:
            keys[node] ^= keys[stem]
            node = parents[node]


def efforts_for(clades: Words, shares: Floats, autocorrelation_times: Floats, n_taxa: int) -> Floats:
    """A subtree serves a clade if taking it out, or putting it in, gives another clade that is seen.

    Efforts go as the square of the slowest such clade's time, and average what they did before.
    """
    common = shares > _RARE
    clades, shares, times = clades[common], shares[common], autocorrelation_times[common]
    keys, sizes = _keys_of(clades, n_taxa), np.bitwise_count(clades).sum(axis=1)
    slow = np.argsort(-times, kind="stable")[: min(n_taxa, _MOST_SLOW)]
    seen, results = np.sort(keys), keys[slow, None] ^ keys
    serves = seen[np.searchsorted(seen[:-1], results)] == results
    serves &= np.minimum(sizes, n_taxa - sizes) <= sizes[slow, None]
    needs = np.maximum((serves * times[slow, None]).max(axis=0), times) ** 2
    low, high = 0.0, MOST  # The effort at a time of one pass.
    for _ in range(_BISECTIONS):
        efforts = np.clip((middle := (low + high) / 2) * needs, _LEAST, MOST)
        low, high = (middle, high) if np.average(efforts, weights=shares) < USUAL else (low, middle)
    table = np.full(N_KEYS, _LEAST)
    np.maximum.at(table, keys % N_KEYS, efforts)
    return table


def _keys_of(clades: Words, n_taxa: int) -> Ints:
    keys = np.zeros(len(clades), np.int64)
    for taxon, key in enumerate(node_keys(n_taxa)[:n_taxa]):
        keys[clades[:, taxon // 64] >> np.uint64(taxon % 64) & np.uint64(1) > 0] ^= key
    return keys
