"""Patterns that agree on a clade's taxa share its partial likelihoods.

Such patterns form a *class* of the clade, and a node computes one message for each class: on real data, a
fifth to a third as many as there are patterns. A node's classes are the distinct pairs of its children's.
They depend on the distinct sequences of its two clades alone, which recur from tree to tree, so they are
kept. Classes are numbered in order of their first pattern, so what is kept changes no result.

The first patterns are constant. Another that agrees with one of them throughout a clade has its class, so
finding a clade's classes costs as much as it has differences from those.
"""

from typing import NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import trailing_zeros

from vbpinf.numerics.arrays import Ints, Words
from vbpinf.numerics.jit import helper
from vbpinf.numerics.streams import scramble

LEFT, RIGHT, CLASS = range(3)
BYTES_PER_PATTERN = 3 * np.dtype(np.uint16).itemsize
# A constant pattern is one more class at every node, so it must stand in for this many.
_WORTH_A_CONSTANT = 16


class Repeats(NamedTuple):
    """The classes of the nodes seen so far. The first N entries are the taxa.

    `links[entry, CLASS, p]` is pattern p's class, and `links[entry, LEFT, c]` and `[entry, RIGHT, c]` are the
    children's classes that make class c. For a taxon both are the class's state set.
    """

    links: Ints  # [capacity, 3, P]
    sizes: Ints  # [capacity], the number of classes
    clades: Words  # [capacity, 2, words], the distinct sequences below each child, as bits
    nearest: Ints  # [P], the constant pattern that is most like each
    differing: Words  # [capacity, words], as bits, the patterns whose class may not be their `nearest`
    slots: Ints  # an open-addressing hash table of entries; 0 is a free slot
    used: Ints  # [1], the number of entries


def common_sets(state_sets: Ints) -> Ints:
    """Those that are worth a constant pattern, among `state_sets [N, P]`."""
    sets = np.unique(state_sets)
    held = np.array([(2 * (state_sets == one).sum(axis=0) > len(state_sets)).sum() for one in sets])
    return sets[held >= _WORTH_A_CONSTANT]


def empty_repeats(state_sets: Ints, n_constant: int, capacity: int) -> Repeats:
    """For `state_sets [N, P]`, whose first patterns are constant and distinct. One tree needs 2N entries."""
    (n_taxa, n_patterns), constants = state_sets.shape, state_sets[0, :n_constant]
    numbers: dict[bytes, int] = {}
    sequences = [numbers.setdefault(row.tobytes(), len(numbers)) for row in state_sets]
    links = np.zeros((capacity, 3, n_patterns), np.uint16)
    sizes = np.zeros(capacity, np.int64)
    clades = np.zeros((capacity, 2, -(-len(numbers) // 64)), np.uint64)
    for taxon, (row, sequence) in enumerate(zip(state_sets, sequences, strict=True)):
        sets, firsts, classes = np.unique(row, return_index=True, return_inverse=True)
        links[taxon, CLASS] = firsts.argsort().argsort()[classes]
        links[taxon, [LEFT, RIGHT], : len(sets)] = sets[firsts.argsort()]
        sizes[taxon] = len(sets)
        clades[taxon, 0, sequence // 64] = 1 << sequence % 64
    nearest, differs = np.zeros(n_patterns, np.uint16), np.ones(state_sets.shape, bool)
    if n_constant:
        nearest[:] = np.argmax([(state_sets == one).sum(axis=0) for one in constants], axis=0)
        differs[:, n_constant:] = (state_sets != constants[nearest])[:, n_constant:]
    differing = np.zeros((capacity, -(-n_patterns // 64)), "<u8")
    differing.view(np.uint8)[:n_taxa, : -(-n_patterns // 8)] = np.packbits(differs, 1, "little")
    slots = np.zeros(2 << capacity.bit_length(), np.int32)
    return Repeats(links, sizes, clades, nearest, differing, slots, np.array([n_taxa]))


@helper
def find_entries(repeats: Repeats, children: Ints, entries: Ints, pair_table: Ints) -> None:
    """Fill `entries [2N-2]` for one tree, adding what is new. `pair_table [P²]` is zero, and is left so."""
    n_taxa, clades = len(children) + 2, repeats.clades
    if repeats.used[0] + n_taxa > len(clades):
        repeats.used[0] = n_taxa
        for slot in range(len(repeats.slots)):
            repeats.slots[slot] = 0
    for taxon in range(n_taxa):
        entries[taxon] = taxon
    for row in range(len(children)):
        left, right, spare = entries[children[row, 0]], entries[children[row, 1]], repeats.used[0]
        for word in range(clades.shape[2]):
            clades[spare, 0, word] = clades[left, 0, word] | clades[left, 1, word]
            clades[spare, 1, word] = clades[right, 0, word] | clades[right, 1, word]
        slot = _slot_of(clades, repeats.slots, spare)
        if repeats.slots[slot] == 0:
            repeats.slots[slot] = spare
            repeats.used[0] += 1
            repeats.sizes[spare] = _join(repeats, left, right, spare, pair_table)
        entries[n_taxa + row] = repeats.slots[slot]


@helper
def _slot_of(clades: Words, slots: Ints, wanted: int) -> np.int64:
    """The slot of the entry that has the same two clades, or else a free one."""
    key = np.uint64(0)
    for word in range(clades.shape[2]):  # No word waits for the one before.
        key += scramble(scramble(clades[wanted, 0, word] + np.uint64(word)) ^ clades[wanted, 1, word])
    slot = np.int64(key) & (len(slots) - 1)
    while slots[slot] != 0:
        differences = np.uint64(0)
        for word in range(clades.shape[2]):
            differences |= clades[slots[slot], 0, word] ^ clades[wanted, 0, word]
            differences |= clades[slots[slot], 1, word] ^ clades[wanted, 1, word]
        if not differences:
            break
        slot = (slot + 1) & (len(slots) - 1)
    return slot


@helper
def _join(repeats: Repeats, left: int, right: int, entry: int, pair_table: Ints) -> np.uint64:
    """Number the distinct pairs of two entries' classes. The table holds each number plus one."""
    links, nearest, differing = repeats.links, repeats.nearest, repeats.differing
    of_left, of_right, classes = links[left, CLASS], links[right, CLASS], links[entry, CLASS]
    lefts, rights = links[entry, LEFT], links[entry, RIGHT]
    for pattern in range(len(classes)):
        classes[pattern] = nearest[pattern]
    # Unsigned, so that indexing tests for no negative index.
    size, stride, one = np.uint64(0), np.uint64(repeats.sizes[right]), np.uint64(1)
    for word in range(differing.shape[1]):
        differing[entry, word] = waiting = differing[left, word] | differing[right, word]
        while waiting:
            place = np.uint64(64 * word) + trailing_zeros(waiting)  # type: ignore[call-arg, unused-ignore]
            waiting &= waiting - one
            first, second = of_left[place], of_right[place]
            number = np.uint64(pair_table[first * stride + second])
            if not number:
                lefts[size], rights[size] = first, second
                size += one
                pair_table[first * stride + second] = number = size
            classes[place] = number - one
    for index in range(np.int64(size)):
        pair_table[lefts[index] * stride + rights[index]] = 0
    return size
