"""How many tours each piece gets. Most go where the clades mix slowest.

A piece *holds* a clade if its moves can make or break it: if the clade is a union of some of its lower ends.
No move changes that, nor a piece's size, so its tours may depend on both.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from vbpinf.moves.edge_moves import draw
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.jit import kernel
from vbpinf.trees.sides import packed
from vbpinf.trees.splits import clade_members

_MOST_CLADES = 512
# More tours than this, times the mean, gain nothing while the ends stay as they were drawn.
_MOST_TOURS, _LEAST_NEED = 16.0, 0.03


@dataclass
class Focus:
    """A pass makes so many `cuts`. Each takes an inner node with the `chance`, and gives an edge so many
    `tours` on average. Before each, a node gets so many `sprs` by mutations on average.

    A piece's share is the greatest of the falling `needs` of the clades that it holds, or else the last.
    `members [N, words]` has a bit for each of those clades.
    """

    chance: float
    tours: float
    cuts: int = 1
    sprs: float = 0.0
    members: Words = field(default_factory=lambda: np.zeros((0, 0), np.uint64))
    needs: Floats = field(default_factory=lambda: np.ones(1))

    def on(self, clades: Words, autocorrelation_times: Floats, n_taxa: int) -> "Focus":
        slow = np.argsort(-autocorrelation_times, kind="stable")[:_MOST_CLADES]
        needs = (autocorrelation_times[slow] / (autocorrelation_times[slow[0]] or 1.0)) ** 2
        members = packed(clade_members(clades[slow], n_taxa).T)
        return replace(self, members=members, needs=np.maximum(needs, _LEAST_NEED))


@kernel
def deal_tours(
    children: Ints, is_end: Bools, members: Words, needs: Floats, tours: float, stream: Words
) -> Ints:
    """For each inner node that is no cut, the tours of the piece that it is the top of, or else zero."""
    n_taxa, n_nodes = len(children) + 2, len(is_end)
    tops, sizes, shares = np.arange(n_nodes), np.zeros(n_nodes), np.full(n_nodes, needs[-1])
    for node in range(n_nodes - 1, n_taxa - 1, -1):
        sizes[tops[node]] += not is_end[node]
        for child in children[node - n_taxa]:
            tops[child] = child if is_end[child] or is_end[node] else tops[node]
    for word in range(members.shape[1]):
        held = _held_clades(children, is_end, tops, members[:, word])
        for node in range(n_taxa, n_nodes):
            if held[node]:
                first = 0
                while not held[node] >> np.uint64(first) & np.uint64(1):
                    first += 1
                shares[node] = max(shares[node], needs[64 * word + first])
    mean, counts = 0.0, np.zeros(n_nodes, np.int64)
    for node in range(n_taxa, n_nodes):
        mean += sizes[node] * shares[node] / len(children)
    for node in range(n_taxa, n_nodes):
        if sizes[node]:
            counts[node] = int(tours * min(shares[node] / mean, _MOST_TOURS) + draw(stream))
    return counts


@kernel
def _held_clades(children: Ints, is_end: Bools, tops: Ints, members: Words) -> Words:
    """By each piece's top. A node has a clade's bit for a member below it, another taxon below it, and a
    member elsewhere. A top has it for one lower end with members, for two, and for one that is mixed."""
    n_taxa = len(children) + 2
    inside, outside, elsewhere, once, twice, mixed, held = np.zeros((7, len(is_end)), np.uint64)
    for taxon in range(n_taxa):
        inside[taxon], outside[taxon] = members[taxon], ~members[taxon]
    for node in range(n_taxa, len(is_end)):
        for child in children[node - n_taxa]:
            inside[node] |= inside[child]
            outside[node] |= outside[child]
            if is_end[child]:
                twice[tops[node]] |= once[tops[node]] & inside[child]
                once[tops[node]] |= inside[child]
                mixed[tops[node]] |= inside[child] & outside[child]
    for node in range(len(is_end) - 1, n_taxa - 1, -1):
        one, other = children[node - n_taxa, 0], children[node - n_taxa, 1]
        elsewhere[one], elsewhere[other] = elsewhere[node] | inside[other], elsewhere[node] | inside[one]
        held[node] = twice[node] & outside[node] & ~(mixed[node] | elsewhere[node])
    return held
