"""A conditional clade distribution (Larget 2013) that gives every topology a probability above zero.

The tree hangs from taxon 0, and each clade C chooses the two halves X and Y that it divides into:

    p(X, Y | C) = share(X, Y) + escape(C) * p_uniform(X, Y | C)

The shares are discounted frequencies, and `escape` is what they leave. The last term is that of a uniformly
drawn tree on C's *units*: its largest parts that are well-supported clades. With a small chance the units
are the taxa themselves. Taxa are numbered so that each well-supported clade is a range of bits.

The fit's clade network cannot stand in for it. There a division depends on distant ones, and both a jump's
test and an NNI's on the tempered path need a density that is a product over the parts of the tree.
"""

import math
from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.interning import slot_of
from vbpinf.numerics.jit import helper
from vbpinf.numerics.streams import uniform

_TAXA_AS_UNITS = 0.01
_ONE = np.uint64(1)
# The last rows of `CladeModel.sets`, which hold no node's taxa.
SPARE_SETS = 4
_JOINED, _EXCHANGED, _PARENT, _PAIR = range(-SPARE_SETS, 0)


class CladeModel(NamedTuple):
    """S known clades and M known pairs of halves. A clade's arrays end with an entry for the unknown ones."""

    clades: Words  # [S, words]; clade 0 holds every taxon but 0
    clade_slots: Ints
    escapes: Floats
    shapes: Floats  # of the gamma distribution of the edge above the clade
    rates: Floats
    first_pairs: Ints  # where each clade's pairs begin
    pairs: Words  # [M, 1]: the two halves' numbers, the smaller in the upper half of the word
    pair_slots: Ints
    shares: Floats
    log_pairs: Floats  # each pair's log p, kept once it is worked out; 1 until then
    first_units: Ints  # [N + 1]: where the well-supported clades that begin at each bit are listed
    unit_ends: Ints  # their ends, the largest first
    log_trees: Floats  # [N + 1]: log (2n - 3)!!, the rooted trees on n units
    # One thread's scratch: a set of taxa for each node, and the ranges `[N, 2]` of one clade's units.
    sets: Words
    units: Ints


@helper
def gather(model: CladeModel, node: int, one: int, other: int) -> None:
    for word in range(model.sets.shape[1]):
        model.sets[node, word] = model.sets[one, word] | model.sets[other, word]


@helper
def clade_number(model: CladeModel, node: int) -> int:
    """Of the split that parts a node's set from the other taxa; -1 if it is unknown."""
    if model.sets[node, 0] & _ONE:
        for word in range(model.sets.shape[1]):
            model.sets[_PAIR, word] = model.clades[0, word] & ~model.sets[node, word]
        node = _PAIR
    return model.clade_slots[slot_of(model.sets[node], model.clades, model.clade_slots)]


@helper
def log_division(model: CladeModel, clade: int, one: int, other: int) -> float:
    """log p(X, Y | C), for three rows of `sets`."""
    first, second, pair = clade_number(model, one), clade_number(model, other), np.int64(-1)
    if min(first, second) >= 0:
        model.sets[_PAIR, 0] = np.int64(min(first, second)) << 32 | max(first, second)
        pair = model.pair_slots[slot_of(model.sets[_PAIR, :1], model.pairs, model.pair_slots)]
    if pair < 0:
        return _log_escape(model, clade, one, other)
    if model.log_pairs[pair] > 0.0:
        model.log_pairs[pair] = math.log(model.shares[pair] + math.exp(_log_escape(model, clade, one, other)))
    return model.log_pairs[pair]


@helper
def _log_escape(model: CladeModel, clade: int, one: int, other: int) -> float:
    """The log of escape(C) * p_uniform(X, Y | C). It is the same whichever half comes first."""
    size_one, size_other = _size(model.sets[one]), _size(model.sets[other])
    trees, size = model.log_trees, size_one + size_other
    log_p = math.log(_TAXA_AS_UNITS) + _log_halves(trees, size_one, size_other)
    units_one, units_other = _list_units(model, one, size), _list_units(model, other, size)
    if units_one + units_other == _list_units(model, clade, size - 1):  # No unit is cut.
        log_p = np.logaddexp(log_p, math.log1p(-_TAXA_AS_UNITS) + _log_halves(trees, units_one, units_other))
    return log_p + math.log(model.escapes[clade_number(model, clade)])


@helper
def _log_halves(trees: Floats, one: int, other: int) -> float:
    return trees[min(one, other)] + trees[max(one, other)] - trees[one + other]


@helper
def log_exchange_ratio(model: CladeModel, a: int, b: int, c: int, d: int, length: float) -> float:
    """The change in log density, that of the edge's length included, when ab|cd becomes ac|bd."""
    if model.sets[b, 0] & _ONE:
        a, b, c, d = b, a, d, c
    elif model.sets[c, 0] & _ONE:
        a, b, c, d = c, d, a, b
    elif model.sets[d, 0] & _ONE:
        a, b, c, d = d, c, b, a
    # Taxon 0 now lies in a, so (b, (c, d)) becomes (c, (b, d)).
    gather(model, np.int64(_JOINED), c, d)
    gather(model, np.int64(_EXCHANGED), b, d)
    gather(model, np.int64(_PARENT), np.int64(_JOINED), b)
    after = _log_arrangement(model, c, np.int64(_EXCHANGED), b, d, length)
    return after - _log_arrangement(model, b, np.int64(_JOINED), c, d, length)


@helper
def _log_arrangement(model: CladeModel, lone: int, both: int, one: int, other: int, length: float) -> float:
    number = clade_number(model, both)
    shape, scaled = model.shapes[number], model.rates[number] * length
    divisions = log_division(model, np.int64(_PARENT), lone, both) + log_division(model, both, one, other)
    return divisions + shape * math.log(scaled) - scaled - math.lgamma(shape)


@helper
def divide(model: CladeModel, clade: int, one: int, other: int, stream: Words) -> None:
    """Draw the halves of a set, into the rows `one` and `other`."""
    sets, number, chance = model.sets, clade_number(model, clade), uniform(stream, np.int64(0))
    half = np.int64(-1)
    for pair in range(model.first_pairs[number], model.first_pairs[number + 1] if number >= 0 else 0):
        chance -= model.shares[pair]
        if chance < 0.0:
            half = np.int64(model.pairs[pair, 0] >> np.uint64(32))
            break
    for word in range(sets.shape[1]):
        sets[one, word] = model.clades[half, word] if half >= 0 else np.uint64(0)
    if half < 0:
        _take_units(model, clade, one, stream)
    for word in range(sets.shape[1]):
        sets[other, word] = sets[clade, word] & ~sets[one, word]


@helper
def _take_units(model: CladeModel, clade: int, half: int, stream: Words) -> None:
    """A half has k of m units with probability binomial(m, k) trees(k) trees(m - k) / (2 trees(m))."""
    by_taxa = uniform(stream, np.int64(0)) < _TAXA_AS_UNITS
    count = _list_units(model, clade, 1 if by_taxa else _size(model.sets[clade]) - 1)
    chance, wanted, trees = 2.0 * uniform(stream, np.int64(0)), 0, model.log_trees
    while chance > 0.0 and wanted < count - 1:
        wanted += 1
        ways = math.lgamma(count + 1) - math.lgamma(wanted + 1) - math.lgamma(count - wanted + 1)
        chance -= math.exp(ways + trees[wanted] + trees[count - wanted] - trees[count])
    for unit in range(count):
        if uniform(stream, np.int64(0)) * (count - unit) < wanted:
            wanted -= 1
            for bit in range(model.units[unit, 0], model.units[unit, 1]):
                model.sets[half, bit >> 6] |= _ONE << np.uint64(bit & 63)


@helper
def only_member(taxa: Words) -> int:
    """The bit of a set of one, and otherwise -1."""
    if _size(taxa) > 1:
        return -1
    bit = 0
    while not _holds(taxa, bit):
        bit += 1 if taxa[bit >> 6] else 64
    return bit


@helper
def _list_units(model: CladeModel, node: int, largest: int) -> int:
    """Cover a set with the fewest units of at most `largest` taxa, and return their number."""
    taxa, n_taxa = model.sets[node], len(model.units)
    bit = run_end = count = 0
    while bit < n_taxa:
        if not _holds(taxa, bit):
            bit = bit + 1 if taxa[bit >> 6] >> np.uint64(bit & 63) else (bit | 63) + 1
            continue
        run_end = max(run_end, bit)
        while run_end < n_taxa and _holds(taxa, run_end):
            run_end += 1
        end = bit + 1
        for unit in range(model.first_units[bit], model.first_units[bit + 1]):
            if model.unit_ends[unit] <= min(run_end, bit + largest):
                end = model.unit_ends[unit]
                break
        model.units[count, 0], model.units[count, 1] = bit, end
        bit, count = end, count + 1
    return count


@helper
def _holds(taxa: Words, bit: int) -> bool:
    return taxa[bit >> 6] >> np.uint64(bit & 63) & _ONE == _ONE


@helper
def _size(taxa: Words) -> int:
    count = 0
    for bits in taxa:
        while bits:
            bits &= bits - _ONE
            count += 1
    return count
