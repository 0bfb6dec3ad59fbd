"""Splits as exact bit sets. A split is named by its clade: the side without taxon 0."""

from collections.abc import Callable

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.numerics.jit import kernel
from vbpinf.trees.sides import packed
from vbpinf.trees.topology import WeightedTopologies, count_taxa

_WORDS_AT_ONCE = 1 << 17


def edge_clades(children: Ints) -> Words:
    """The clade below each edge, `[K, 2N-3, ceil(N/64)]`. Taxon t is bit t % 64 of word t // 64."""
    n_taxa = count_taxa(children)
    pendant = _pendant_clades(n_taxa)
    inner = np.empty((len(children), n_taxa - 3, pendant.shape[1]), np.uint64)
    _fill_inner_clades(np.ascontiguousarray(children, np.int32), inner)
    return np.concatenate([np.broadcast_to(pendant, (len(children), *pendant.shape)), inner], axis=1)


def clade_members(clades: Words, n_taxa: int) -> Bools:
    """`[..., N]`: whether each taxon is in each clade."""
    octets = np.ascontiguousarray(clades, "<u8").view(np.uint8)
    return np.unpackbits(octets, axis=-1, count=n_taxa, bitorder="little").astype(bool)


def without_origin(clades: Words, n_taxa: int) -> Words:
    """Clades `[S, words]` of a rooted tree, with taxon t + 1 as taxon t. `n_taxa` counts the origin."""
    shifted = clades >> np.uint64(1)
    shifted[:, :-1] |= clades[:, 1:] << np.uint64(63)
    return np.ascontiguousarray(shifted[:, : -(-(n_taxa - 1) // 64)])


def as_splits(clades: Words, n_taxa: int) -> Words:
    """The same, each as the side that lacks the first real taxon."""
    sides = without_origin(clades, n_taxa)
    sides[sides[:, 0] & np.uint64(1) > 0] ^= packed(np.ones((1, n_taxa - 1), bool))
    return sides


class SplitCatalogue:
    """Numbers the splits that it is shown. Split t < N is the pendant split of taxon t."""

    def __init__(self, n_taxa: int, room: int = 0) -> None:
        """`room` is a guess at the number of other splits."""
        self.n_taxa, pendant = n_taxa, _pendant_clades(n_taxa)
        self._clades = RowSet(pendant.shape[1], n_taxa + room)
        self._clades.add(pendant)

    def __len__(self) -> int:
        return len(self._clades)

    @property
    def clades(self) -> Words:
        return self._clades.rows

    @property
    def slots(self) -> Ints:
        return self._clades.slots

    def add(self, children: Ints) -> Ints:
        """The number of each edge's split, `[K, 2N-3]`; unseen splits join the catalogue."""
        return self._number(children, self._clades.add)

    def find(self, children: Ints) -> Ints:
        """The number of each edge's split, `[K, 2N-3]`, with -1 for unseen ones."""
        return self._number(children, self._clades.find)

    def find_clades(self, clades: Words) -> Ints:
        """The numbers of the splits with these clades, with -1 for unseen ones."""
        return self._clades.find(clades)

    def _number(self, children: Ints, look_up: Callable[[Words], Ints]) -> Ints:
        n_taxa, pendant = self.n_taxa, self.clades[: self.n_taxa]
        numbers = np.tile(np.arange(2 * n_taxa - 3, dtype=np.int32), (len(children), 1))
        batch = max(_WORDS_AT_ONCE // pendant.size, 1)
        inner = np.empty((min(batch, len(children)), n_taxa - 3, pendant.shape[1]), np.uint64)
        for first in range(0, len(children), batch):
            trees = np.ascontiguousarray(children[first : first + batch], np.int32)
            _fill_inner_clades(trees, inner)
            numbers[first : first + batch, n_taxa:] = look_up(inner[: len(trees)])
        return numbers


def split_probabilities(topologies: WeightedTopologies) -> tuple[Words, Floats]:
    """The clades of all the splits in a set of topologies, and the share of the weight that holds each."""
    catalogue = SplitCatalogue(count_taxa(topologies.children))
    splits = catalogue.add(topologies.children)
    shares = np.repeat(topologies.weights / topologies.weights.sum(), splits.shape[1])
    return catalogue.clades, np.bincount(splits.ravel(), shares, len(catalogue)).astype(np.float64)


def _pendant_clades(n_taxa: int) -> Words:
    taxa = np.arange(n_taxa, dtype=np.uint64)
    clades = np.zeros((n_taxa, -(-n_taxa // 64)), np.uint64)
    clades[taxa, taxa // 64] = 1 << taxa % 64
    clades[0] = packed(taxa[None] > 0)
    return clades


@kernel
def _fill_inner_clades(children: Ints, clades: Words) -> None:
    """`clades [K, N-3, words]` are those of every internal node but the last."""
    n_taxa = children.shape[1] + 2
    for tree in range(len(children)):
        for row in range(n_taxa - 3):
            own = clades[tree, row]
            for word in range(len(own)):
                own[word] = 0
            for side in range(2):
                child = children[tree, row, side]
                if child < n_taxa:
                    own[child >> 6] |= np.uint64(1) << np.uint64(child & 63)
                else:
                    for word in range(len(own)):
                        own[word] |= clades[tree, child - n_taxa, word]
