"""Which edges need a change, under parsimony. The data hardly care how the other edges are arranged."""

import numpy as np

from vbpinf.numerics.arrays import Bools, Ints, Words
from vbpinf.numerics.jit import helper, kernel


def as_bits(state_sets: Ints) -> Words:
    """`[N, words, states]`, from the patterns `[N, P]` that vary: a bit says that a state is allowed."""
    varying = state_sets[:, np.bitwise_and.reduce(state_sets) == 0]
    padded = np.pad(varying, ((0, 0), (0, 64 - varying.shape[1] % 64)), constant_values=1)
    states = np.arange(int(padded.max()).bit_length(), dtype=np.uint8)
    bits = np.packbits((padded[:, None] >> states[:, None] & 1).astype(bool), axis=2)
    return np.ascontiguousarray(bits).view(np.uint64).swapaxes(1, 2).copy()


def has_changes(children: Ints, bits: Words) -> Bools:
    """`[K, N-2]`: for the edge above each internal node, in one most parsimonious history (Fitch 1971)."""
    changed = np.zeros(children.shape[:2], bool)
    _trace(children, np.concatenate([bits, bits[2:]]), changed)
    return changed


@kernel
def _trace(children: Ints, sets: Words, changed: Bools) -> None:
    """Going down, a node's set shrinks to its parent's state where it has that, and else to its first."""
    n_taxa, above = children.shape[1] + 2, np.zeros(len(sets), np.int64)
    for tree in range(len(children)):
        for node in range(n_taxa, len(sets)):
            one, other = children[tree, node - n_taxa, 0], children[tree, node - n_taxa, 1]
            above[one] = above[other] = node
            for word in range(sets.shape[1]):
                apart = _apart(sets, np.int64(one), np.int64(other), word)
                for state in range(sets.shape[2]):
                    a, b = sets[one, word, state], sets[other, word, state]
                    sets[node, word, state] = a & b | apart & (a | b)
        for node in range(len(sets) - 1, n_taxa - 1, -1):
            for word in range(sets.shape[1]):
                apart, settled = _apart(sets, node, above[node], word), np.uint64(0)
                changed[tree, node - n_taxa] |= apart != 0
                for state in range(sets.shape[2]):
                    kept = sets[node, word, state] & (sets[above[node], word, state] | apart)
                    sets[node, word, state] = kept & ~settled
                    settled |= kept


@helper
def _apart(sets: Words, node: int, other: int, word: int) -> np.uint64:
    """The sites of a word at which two nodes have no state in common."""
    shared = np.uint64(0)
    for state in range(sets.shape[2]):
        shared |= sets[node, word, state] & sets[other, word, state]
    return ~shared
