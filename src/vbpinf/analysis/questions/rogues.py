"""Rogue taxa: those whose wandering hides the support of the others' splits (Aberer et al. 2013).

A consensus is worth the number of its splits that are expected to be right, less those expected to be wrong.
Pruning a taxon joins the pairs of splits that differ in it alone. To find those in time, a split goes by the
XOR of its taxa's random 64-bit codes, and a pruned taxon's code is 0.
"""

from typing import Any, NamedTuple

import numpy as np

from vbpinf.analysis.questions.uncertain import MOST_TREES, hung_trees, spaced
from vbpinf.analysis.results import Results
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.trees.consensus import WELL_SUPPORTED
from vbpinf.trees.topology import count_taxa

_LEAST_GAIN, _MOST_ROUNDS = 0.5, 8
_NODES, _FEWEST_TREES = 6e5, 200


class _Round(NamedTuple):
    """What pruning each taxon alone would gain, the splits that would grow, and those well supported now."""

    gains: Floats
    growing: dict[int, set[int]]
    n_supported: int


def find_rogues(results: Results) -> tuple[Floats, dict[str, Any]]:
    """Each taxon's gain if it alone is pruned, and the summary of those that are worth pruning together.

    A round prunes the best taxon, and every other whose gain lies in splits that the better ones leave alone.
    """
    children, origin = hung_trees(results), int(bool(results.dated))
    n_taxa = count_taxa(children)
    children = children[spaced(len(children), np.clip(_NODES / n_taxa, _FEWEST_TREES, MOST_TREES))]
    codes = np.random.default_rng(0).integers(1, 2**64, n_taxa, np.uint64)
    first = last = _weigh(children, codes)
    rogues: list[int] = []
    for _ in range(_MOST_ROUNDS):
        claimed: set[int] = set()
        for taxon in (origin + np.argsort(-last.gains[origin:], kind="stable")).tolist():
            if last.gains[taxon] >= _LEAST_GAIN and claimed.isdisjoint(last.growing[taxon]):
                claimed |= last.growing[taxon]
                rogues.append(taxon)
        if not claimed:
            break
        codes[rogues] = 0
        last = _weigh(children, codes)
    # The table has every taxon's own split, or else the root's clade.
    before = int((results.groups.probability >= WELL_SUPPORTED).sum()) - (origin or n_taxa)
    return first.gains[origin:], {
        "taxa": [results.taxa[taxon - origin] for taxon in rogues],
        "supported_before": before,
        "supported_after": last.n_supported if rogues else before,
    }


def _weigh(children: Ints, codes: Words) -> _Round:
    total, taxa = np.bitwise_xor.reduce(codes), np.flatnonzero(codes)

    def named(sides: Words) -> Words:
        return np.minimum(sides, sides ^ total)

    gains, growing = np.zeros(len(codes)), {}
    if len(taxa) < 4:
        return _Round(gains, {}, 0)
    splits, numbers, counts = np.unique(
        named(_corners(children, codes)), return_inverse=True, return_counts=True
    )
    pendant, shares = splits.searchsorted(named(codes[taxa])), counts / (2 * len(children))
    owners = np.full(len(splits), -1)
    shares[pendant], owners[pendant] = 1.0, taxa
    # A tree has both splits of a pair if the taxon joins between them. The lower number stands for the pair.
    nodes, sides = np.nonzero(owners[numbers] >= 0)
    joins = np.minimum(numbers[nodes, sides - 1], numbers[nodes, sides - 2])
    joins = joins[np.argsort(owners[numbers[nodes, sides]], kind="stable")].reshape(len(taxa), -1)
    is_common = shares > 0.25  # No pair of others makes a majority.
    common = np.flatnonzero(is_common)
    for taxon, own in zip(taxa.tolist(), joins, strict=True):
        wanted = named(splits[common] ^ codes[taxon])
        partners = np.minimum(splits.searchsorted(wanted), len(splits) - 1)
        paired = (splits[partners] == wanted) & ((common < partners) | ~is_common[partners])
        one, other = common[paired], partners[paired]
        joined = shares[one] + shares[other] - (own[:, None] == np.minimum(one, other)).mean(0)
        changes = _worth(joined) - _worth(shares[one]) - _worth(shares[other])
        gains[taxon] = changes.sum()
        growing[taxon] = {*one[changes > 0].tolist(), *other[changes > 0].tolist()}
    return _Round(gains, growing, int((shares >= WELL_SUPPORTED).sum()) - len(taxa))


def _corners(children: Ints, codes: Words) -> Words:
    """`[nodes, 3]`: the sets of taxa that meet at each node of the pruned trees."""
    trees, n_taxa = np.arange(len(children))[:, None], len(codes)
    below = np.zeros((len(children), 2 * n_taxa - 2), np.uint64)
    below[:, :n_taxa] = codes
    corners = np.empty((n_taxa - 2, len(children), 3), np.uint64)
    for row, corner in enumerate(corners):
        corner[:, :2] = below[trees, children[:, row]]
        below[:, n_taxa + row] = corner[:, 0] ^ corner[:, 1]
    corners[..., 2] = below[:, n_taxa:].T ^ np.bitwise_xor.reduce(codes)
    return corners[corners.all(2)]


def _worth(probability: Floats) -> Floats:
    return np.maximum(2 * probability - 1, 0.0)
