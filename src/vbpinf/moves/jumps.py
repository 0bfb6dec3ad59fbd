"""Jumps between modes: a patch of the tree is replaced by its form in a tree drawn from a `Reference`.

The known clades that a chain's tree shares with a drawn tree cut both into the same *patches*. Exchanging
one patch is its own inverse, and leaves the patches as they were. The edges in and round it get new lengths,
each from a gamma for its clade and its neighbours'. Both distributions are products over patches, so the jump
is accepted by the ratio of posterior over proposal after and before, as an independent proposal would be.
However large the tree, only one patch has to fit.
"""

import math

import numpy as np
from scipy.special import gammaln

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States, log_prior
from vbpinf.moves.edge_moves import SHORTEST_LENGTH
from vbpinf.moves.gammas import fit_gammas
from vbpinf.moves.linked_tree import LinkedTree, empty_tree, read_tree, write_tree
from vbpinf.moves.reference import Reference
from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.streams import uniform

# An edge seen fewer times between the same neighbours takes its clade's gamma.
_FEWEST_IN_CONTEXT = 6


class Jumps:
    """Fitted to a `sample` whose state k comes from chain `k % n_chains`.

    A chain must make a pass before it jumps from a state of the sample. On a large tree the proposal
    overrates such a state by thousands of nats, so that almost any jump from it would be accepted.
    """

    def __init__(self, model: PhyloModel, sample: Chains, n_chains: int) -> None:
        least_shape = model.geometry.least_shape
        self._model, self.reference = model, Reference(sample, least_shape)
        numbers, clades = self.reference.numbers(sample.children), self.reference.clades
        cells = numbers.astype(np.int64) * n_chains + np.arange(len(numbers))[:, None] % n_chains
        by_chain = np.bincount(cells.ravel(), None, len(clades.shapes) * n_chains).reshape(-1, n_chains)
        # Patches are offered mostly where chains kept to their own trees, even if only one chain differed.
        shares = by_chain * n_chains / len(numbers)
        between, mean = shares.var(axis=1), shares.mean(axis=1)
        self._interest = np.sqrt(between) * (between / (mean * (1.0 - mean) + 1e-9)) ** 3
        self._contexts = RowSet(2)
        contexts = self._contexts.add(_contexts(sample.children, numbers))
        self._common = np.append(np.bincount(contexts.ravel()) >= _FEWEST_IN_CONTEXT, False)
        shapes, rates = fit_gammas(sample.lengths, contexts, least_shape)
        self._shapes, self._rates = np.append(shapes, clades.shapes), np.append(rates, clades.rates)
        self._log_gammas = gammaln(self._shapes)

    def offer(self, chains: Chains, count: int = 1, beta: float = 1.0) -> None:
        """Offer each chain `count` jumps. They keep posterior^beta * reference^(1 - beta)."""
        model, reference, linked = self._model, self.reference, empty_tree(self._model.n_taxa)
        numbers = reference.numbers(chains.children)
        states = States(chains.children, chains.lengths, chains.parameters)
        current = self._excess(states, self._kinds(chains.children, numbers), chains.log_likelihood, beta)
        for _ in range(count):
            children, lengths = reference.draw_topologies(chains.streams), np.empty_like(chains.lengths)
            both = (
                np.stack([chains.children, children], 1),
                np.stack([numbers, reference.numbers(children)], 1),
            )
            differs, generator = np.zeros(len(chains), bool), np.random.default_rng(chains.streams)
            _splice(*both, chains.lengths, self._interest, linked, chains.streams, children, lengths, differs)
            moving = np.flatnonzero(differs & model.constraints.holds(children))
            if not len(moving):
                continue
            new = States(children[moving], lengths[moving], chains.parameters[moving])
            new_numbers, fresh = reference.numbers(new.children), new.lengths == 0
            kinds = self._kinds(new.children, new_numbers)
            drawn = generator.gamma(self._shapes[kinds[fresh]], 1 / self._rates[kinds[fresh]])
            new.lengths[fresh] = np.maximum(drawn, SHORTEST_LENGTH)
            log_likelihood = model.compiled.log_likelihood(*new).value
            proposed = self._excess(new, kinds, log_likelihood, beta)
            taken = generator.exponential(size=len(moving)) > current[moving] - proposed
            chains.put(moving[taken], States._make(part[taken] for part in new), log_likelihood[taken])
            current[moving[taken]], numbers[moving[taken]] = proposed[taken], new_numbers[taken]

    def distances(self, *stages: Ints) -> list[float]:
        """The clades lost or gained from each stage to the next. Those most in dispute count as one."""
        has = np.zeros((len(stages), len(stages[0]), len(self._interest)), bool)
        for own, trees in zip(has, stages, strict=True):
            np.put_along_axis(own, self.reference.numbers(trees), True, axis=1)
        changes = (has[1:] != has[:-1]).sum(axis=1)
        return list((changes * self._interest).sum(axis=1) / (self._interest.max() or 1.0))

    def _kinds(self, children: Ints, numbers: Ints) -> Ints:
        """Each edge's gamma. The clades' follow the contexts', and end with the unknown clade's."""
        contexts = self._contexts.find(_contexts(children, numbers))
        return np.where(
            self._common[contexts], contexts, np.where(numbers < 0, -1, len(self._common) + numbers)
        )

    def _excess(self, states: States, kinds: Ints, log_likelihood: Floats, beta: float) -> Floats:
        """The log of target over proposal, up to what no jump changes."""
        scaled = self._rates[kinds] * states.lengths
        proposal = (self._shapes[kinds] * np.log(scaled) - scaled - self._log_gammas[kinds]).sum(axis=1)
        proposal += self.reference.log_topology(states.children)
        target = log_likelihood + log_prior(self._model, *states)
        if beta < 1.0:
            target = beta * target + (1.0 - beta) * self.reference.log_density(*states)
        return target - proposal


def _contexts(children: Ints, numbers: Ints) -> Words:
    """`[K, 2N-3, 2]`: each edge's clade, its sibling's and its first child's, in two words."""
    n_taxa, trees = children.shape[1] + 2, np.arange(len(children))[:, None, None]
    halves, keys = numbers[trees, children], np.zeros((*numbers.shape, 4), np.int32)
    keys[..., 0] = numbers
    keys[trees, children, 1] = halves[..., ::-1]
    keys[:, n_taxa:, 2], keys[:, 0, 2] = halves[:, :-1, 0], halves[:, -1, 0]
    return keys.view(np.uint64)


@kernel
def _splice(
    children: Ints,
    numbers: Ints,
    lengths: Floats,
    interest: Floats,
    linked: LinkedTree,
    streams: Words,
    new_children: Ints,
    new_lengths: Floats,
    differs: Bools,
) -> None:
    """The first two arrays `[K, 2, ...]` hold each chain's tree and its drawn one. New edges get length 0."""
    n_taxa, top = children.shape[2] + 2, lengths.shape[1]
    places, kinds = np.full(len(interest), -1), np.zeros(top, np.int64)
    matches, weights = np.empty((2, top + 1), np.int64), np.empty(top + 1)
    patches, sources = np.empty(top + 1, np.int64), np.empty((top + 1, 2), np.int64)
    for chain in range(len(streams)):
        _match(numbers[chain], places, matches)
        _weigh_patches(children[chain], numbers[chain], matches, interest, patches, weights)
        chosen, best = -1, 0.0
        for node in range(n_taxa, top + 1):
            key = weights[node] / -math.log(uniform(streams, chain)) if weights[node] > 0.0 else 0.0
            if key > best:
                chosen, best = node, key
        differs[chain] = chosen >= 0

        # Each new node is a node of one of the two trees. They are numbered downwards as they are met.
        last, entering = np.int64(top), np.int64(chosen == top)
        sources[top, 0], sources[top, 1] = entering, top
        new_lengths[chain, 0] = 0.0 if entering else lengths[chain, 0]
        for row in range(n_taxa - 3, -1, -1):
            parent_tree, parent = sources[n_taxa + row, 0], sources[n_taxa + row, 1]
            for side in range(2):
                tree, node = parent_tree, children[chain, parent_tree, parent - n_taxa, side]
                if tree == 0 and node == chosen:
                    tree, node = 1, matches[0, node]
                length = 0.0 if tree else lengths[chain, node]
                if parent_tree == 1 and matches[1, node] >= 0:
                    tree, node = 0, matches[1, node]
                if node >= n_taxa:
                    last -= 1
                    sources[last, 0], sources[last, 1], node = tree, node, int(last)
                new_children[chain, row, side], new_lengths[chain, node] = node, length
        read_tree(linked, new_children[chain], new_lengths[chain], kinds, np.int64(0))
        write_tree(linked, new_children[chain], new_lengths[chain])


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
def _weigh_patches(
    children: Ints, numbers: Ints, matches: Ints, interest: Floats, patches: Ints, weights: Floats
) -> None:
    """A patch goes by its top node in the chain's tree. Its weight is its clades' most interest."""
    n_taxa, top = children.shape[1] + 2, numbers.shape[1]
    for node in range(top + 1):
        weights[node] = 0.0
    for tree in range(2):
        patches[top] = top
        for row in range(n_taxa - 3, -1, -1):
            for side in range(2):
                node, patch = children[tree, row, side], patches[n_taxa + row]
                if matches[tree, node] >= 0:
                    patches[node] = matches[tree, node] if tree else node
                else:
                    patches[node], weights[patch] = (
                        patch,
                        max(weights[patch], interest[numbers[tree, node]]),
                    )
