"""Jumps between modes: a region of the tree is replaced by its form in a draw from the reference.

The known clades that a chain's tree shares with a drawn tree cut both into the same *regions*. Exchanging
one region, with the edges in and round it, is its own inverse, and leaves the regions as they were. The
reference is a product over regions, so the exchange is accepted by the ratio of posterior over reference
after and before, as an independent proposal would be. However large the tree, only one region must fit.
"""

import math

import numpy as np

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States, log_prior
from vbpinf.moves.planar import PlanarTree, empty_tree, read_tree, write_tree
from vbpinf.moves.reference import Reference
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.streams import uniform, uniforms


def jump(model: PhyloModel, chains: Chains, reference: Reference, count: int = 1) -> None:
    """Offer each chain `count` jumps, mostly in the regions on which the reference's chains disagreed."""

    def excess(states: States, log_likelihood: Floats) -> Floats:
        return log_likelihood + log_prior(model, *states[1:]) - reference.log_density(*states)

    current = excess(States(chains.children, chains.lengths, chains.parameters), chains.log_likelihood)
    interest, planar = reference.disputes**3, empty_tree(model.n_taxa)
    for _ in range(count):
        drawn = reference.draw(chains.streams)
        children = np.stack([chains.children, drawn.children], axis=1)
        lengths = np.stack([chains.lengths, drawn.lengths], axis=1)
        numbers = np.stack([reference.numbers(trees) for trees in (chains.children, drawn.children)], axis=1)
        differs = np.zeros(len(chains), bool)
        _splice(children, lengths, numbers, interest, planar, chains.streams, *drawn[:2], differs)
        moving = np.flatnonzero(differs & model.constraints.holds(drawn.children))
        if len(moving):
            proposal = States(drawn.children[moving], drawn.lengths[moving], chains.parameters[moving])
            log_likelihood = model.compiled.log_likelihood(*proposal).value
            proposed = excess(proposal, log_likelihood)
            taken = np.log(uniforms(chains.streams, 1)[moving, 0]) < proposed - current[moving]
            chains.put(moving[taken], States(*(part[taken] for part in proposal)), log_likelihood[taken])
            current[moving[taken]] = proposed[taken]


@kernel
def _splice(
    children: Ints,
    lengths: Floats,
    numbers: Ints,
    interest: Floats,
    planar: PlanarTree,
    streams: Words,
    new_children: Ints,
    new_lengths: Floats,
    differs: Bools,
) -> None:
    """The first three arrays hold each chain's own tree and then its drawn one, `[K, 2, ...]`."""
    n_taxa, top = children.shape[2] + 2, lengths.shape[2]
    places, kinds = np.full(len(interest), -1), np.zeros(top, np.int64)
    matches, weights = np.empty((2, top + 1), np.int64), np.empty(top + 1)
    regions, sources = np.empty(top + 1, np.int64), np.empty((top + 1, 2), np.int64)
    for chain in range(len(streams)):
        _match(numbers[chain], places, matches)
        _weigh_regions(children[chain], numbers[chain], matches, interest, regions, weights)
        chosen, best = -1, 0.0
        for node in range(n_taxa, top + 1):
            key = weights[node] / -math.log(uniform(streams, chain)) if weights[node] > 0.0 else 0.0
            if key > best:
                chosen, best = node, key
        differs[chain] = chosen >= 0

        # Each new node is a node of one of the two trees. They are numbered downwards as they are met.
        last, entering = top, np.int64(chosen == top)
        sources[top, 0], sources[top, 1] = entering, top
        new_lengths[chain, 0] = lengths[chain, entering, 0]
        for row in range(n_taxa - 3, -1, -1):
            parent_tree, parent = sources[n_taxa + row, 0], sources[n_taxa + row, 1]
            for side in range(2):
                tree, node = parent_tree, np.int64(children[chain, parent_tree, parent - n_taxa, side])
                if tree == 0 and node == chosen:
                    tree, node = 1, matches[0, node]
                length = lengths[chain, tree, node]
                if parent_tree == 1 and matches[1, node] >= 0:
                    tree, node = 0, matches[1, node]
                if node >= n_taxa:
                    last -= 1
                    sources[last, 0], sources[last, 1], node = tree, node, last
                new_children[chain, row, side], new_lengths[chain, node] = node, length
        read_tree(planar, new_children[chain], new_lengths[chain], kinds, np.int64(0))
        write_tree(planar, new_children[chain], new_lengths[chain])


@helper
def _match(numbers: Ints, places: Ints, matches: Ints) -> None:
    """For each node of each tree, the other tree's node with the same known clade, or else -1."""
    top = numbers.shape[1]
    for tree in range(2):
        for node in range(top):
            places[numbers[1 - tree, node]] = node
        for node in range(top):
            matches[tree, node] = places[numbers[tree, node]] if numbers[tree, node] >= 0 else -1
        for node in range(top):
            places[numbers[1 - tree, node]] = -1
        matches[tree, top] = top


@helper
def _weigh_regions(
    children: Ints, numbers: Ints, matches: Ints, interest: Floats, regions: Ints, weights: Floats
) -> None:
    """A region goes by its top node in the chain's tree. Its weight is its clades' most interest."""
    n_taxa, top = children.shape[1] + 2, numbers.shape[1]
    for node in range(top + 1):
        weights[node] = 0.0
    for tree in range(2):
        regions[top] = top
        for row in range(n_taxa - 3, -1, -1):
            for side in range(2):
                node, region = children[tree, row, side], regions[n_taxa + row]
                if matches[tree, node] >= 0:
                    regions[node] = matches[tree, node] if tree else node
                else:
                    regions[node], weights[region] = (
                        region,
                        max(weights[region], interest[numbers[tree, node]]),
                    )
