"""Draws from the clade network, the probability of any topology, and its gradient."""

import math
from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.interning import slot_of
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.streams import uniform
from vbpinf.variational.clades.layout import CladeLayout


class Catalogue(NamedTuple):
    """The support's splits with their hash table, and the least taxon of each one's clade."""

    clades: Words
    slots: Ints
    least: Ints


@kernel
def draw(
    layout: CladeLayout,
    probabilities: Floats,
    log_trees: Floats,
    catalogue: Catalogue,
    streams: Words,
    children: Ints,
    splits: Ints,
) -> None:
    """One canonical topology from each stream. A node that waits has a range of `parts`, and a cell."""
    n_taxa, n_edges = children.shape[1] + 2, splits.shape[1]
    drawn, taxa = np.zeros(len(catalogue.least), np.bool_), np.empty(catalogue.clades.shape[1], np.uint64)
    parts, waiting = np.empty(2 * n_taxa, np.int64), np.empty((n_taxa, 4), np.int64)
    for tree in range(len(streams)):
        stream, depth, used = streams[tree:], 1, 0
        waiting[0, 0], waiting[0, 1], waiting[0, 2] = 0, 0, 1
        for row in range(n_taxa - 3, -1, -1):
            depth -= 1
            clade, start, stop, cell = (
                waiting[depth, 0],
                waiting[depth, 1],
                waiting[depth, 2],
                waiting[depth, 3],
            )
            splits[tree, (n_taxa + row) % n_edges] = clade
            if row < n_taxa - 3:
                children[tree, cell >> 1, cell & 1] = n_taxa + row
            if stop - start == 1:
                division, start = _choose(layout, probabilities, clade, drawn, stream), used
                for at in range(layout.first_part[division], layout.first_part[division + 1]):
                    parts[used] = layout.parts[at]
                    used += 1
                stop = used
            middle = start + _halve(parts[start:stop], log_trees, stream)
            swap = _least(catalogue, parts[start:middle]) > _least(catalogue, parts[middle:stop])
            for side in range(2):
                low, high = (middle, stop) if side != swap else (start, middle)
                half = parts[low] if high - low == 1 else _number(catalogue, parts[low:high], taxa)
                if 0 <= half < n_taxa:
                    children[tree, row, side] = splits[tree, half] = half
                    continue
                waiting[depth, 0], waiting[depth, 1], waiting[depth, 2] = half, low, high
                waiting[depth, 3] = 2 * row + side
                depth += 1
                if half >= 0:
                    drawn[half] = True
        _forget(drawn, splits[tree])


@helper
def _choose(layout: CladeLayout, probabilities: Floats, clade: int, drawn: Bools, stream: Words) -> int:
    context, chance = _context(layout, clade, drawn), uniform(stream, np.int64(0))
    logit = first = layout.first_logit[context]
    while logit < layout.first_logit[context + 1] - 1 and chance > probabilities[logit]:
        chance -= probabilities[logit]
        logit += 1
    return layout.first_division[clade] + logit - first


@helper
def _halve(parts: Ints, log_trees: Floats, stream: Words) -> int:
    """Move to the front the k of m parts on one side of a uniformly drawn tree, and return k.

    With T(n) trees on n parts, k has the probability binomial(m, k) T(k) T(m - k) / (2 T(m)).
    """
    count = len(parts)
    if count == 2:
        return 1
    chance, wanted, log_ways = 2.0 * uniform(stream, np.int64(0)), 0, 0.0
    while chance > 0.0 and wanted < count - 1:
        other = wanted + int(uniform(stream, np.int64(0)) * (count - wanted))
        parts[wanted], parts[other] = parts[other], parts[wanted]
        wanted += 1
        log_ways += math.log((count - wanted + 1) / wanted)
        chance -= math.exp(log_ways + log_trees[wanted] + log_trees[count - wanted] - log_trees[count])
    return wanted


@helper
def _least(catalogue: Catalogue, parts: Ints) -> int:
    least = catalogue.least[parts[0]]
    for part in parts:
        least = min(least, catalogue.least[part])
    return least


@helper
def _number(catalogue: Catalogue, parts: Ints, taxa: Words) -> int:
    for word in range(len(taxa)):
        taxa[word] = 0
        for part in parts:
            taxa[word] |= catalogue.clades[part, word]
    return int(catalogue.slots[slot_of(taxa, catalogue.clades, catalogue.slots)])


@helper
def _context(layout: CladeLayout, clade: int, drawn: Bools) -> int:
    context = clade
    while layout.question[context] >= 0:
        context = layout.answers[context, np.int64(drawn[layout.question[context]])]
    return context


@helper
def _forget(drawn: Bools, splits: Ints) -> None:
    for split in splits:
        if split >= 0:
            drawn[split] = False


@kernel
def find_contexts(layout: CladeLayout, children: Ints, splits: Ints, contexts: Ints) -> None:
    """`[K, N-2]`: the context in which each node's clade would divide; -1 for an unknown clade."""
    n_taxa, drawn = children.shape[1] + 2, np.zeros(len(layout.first_division), np.bool_)
    for tree in range(len(children)):
        for row in range(n_taxa - 3, -1, -1):
            clade = splits[tree, (n_taxa + row) % splits.shape[1]]
            contexts[tree, row] = _context(layout, np.int64(clade), drawn) if clade >= 0 else -1
            for side in range(2):
                drawn[splits[tree, children[tree, row, side]]] = True
        _forget(drawn, splits[tree])


@kernel
def score(
    layout: CladeLayout, log_p: Floats, log_trees: Floats, splits: Ints, contexts: Ints, inside: Floats
) -> None:
    """`inside [K, N-2]` gets the log probability of the tree below each node, given that its clade divides.

    That is a sum over the divisions whose parts the tree has.
    """
    n_taxa, below = contexts.shape[1] + 2, _no_tree(layout, contexts.shape[1] + 2)
    for tree in range(len(splits)):
        for row in range(n_taxa - 2):
            clade, context, total = (
                splits[tree, (n_taxa + row) % splits.shape[1]],
                contexts[tree, row],
                -math.inf,
            )
            if clade >= 0:
                shift = layout.first_division[clade] - layout.first_logit[context]
                for logit in range(layout.first_logit[context], layout.first_logit[context + 1]):
                    rest = _given(layout, log_trees, below, logit + shift)
                    if rest > -math.inf:
                        total = (
                            np.logaddexp(total, log_p[logit] + rest)
                            if total > -math.inf
                            else log_p[logit] + rest
                        )
                below[clade] = total
            inside[tree, row] = total
        for edge in range(n_taxa, splits.shape[1]):
            below[splits[tree, edge]] = -math.inf


@kernel
def count_uses(
    layout: CladeLayout,
    log_p: Floats,
    log_trees: Floats,
    splits: Ints,
    contexts: Ints,
    inside: Floats,
    weights: Floats,
    counts: Floats,
) -> None:
    """Add to `counts` the chance that tree k was drawn by way of each logit, times `weights[k]`."""
    n_taxa, below = contexts.shape[1] + 2, _no_tree(layout, contexts.shape[1] + 2)
    reached = np.zeros(len(below))
    for tree in range(len(splits)):
        for edge in range(n_taxa, splits.shape[1]):
            below[splits[tree, edge]], reached[splits[tree, edge]] = inside[tree, edge - n_taxa], 0.0
        reached[0] = weights[tree]
        for row in range(n_taxa - 3, -1, -1):
            clade, context = splits[tree, (n_taxa + row) % splits.shape[1]], contexts[tree, row]
            if inside[tree, row] == -math.inf:
                continue
            shift = layout.first_division[clade] - layout.first_logit[context]
            for logit in range(layout.first_logit[context], layout.first_logit[context + 1]):
                rest = _given(layout, log_trees, below, logit + shift)
                if rest > -math.inf:
                    share = reached[clade] * math.exp(log_p[logit] + rest - inside[tree, row])
                    counts[logit] += share
                    for at in range(layout.first_part[logit + shift], layout.first_part[logit + shift + 1]):
                        reached[layout.parts[at]] += share
        for edge in range(n_taxa, splits.shape[1]):
            below[splits[tree, edge]] = -math.inf


@kernel
def _no_tree(layout: CladeLayout, n_taxa: int) -> Floats:
    """Each clade's `inside` in a tree that has none of them. The last entry is for the unknown ones."""
    below = np.full(len(layout.first_division), -math.inf)
    for taxon in range(n_taxa):
        below[taxon] = 0.0
    return below


@helper
def _given(layout: CladeLayout, log_trees: Floats, below: Floats, division: int) -> float:
    """The log probability of the tree below a node, given its division."""
    start, stop = layout.first_part[division], layout.first_part[division + 1]
    total = -log_trees[stop - start]
    while start < stop and total > -math.inf:
        total += below[layout.parts[start]]
        start += 1
    return total
