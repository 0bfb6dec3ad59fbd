"""A distribution to temper towards in place of the prior (Fan et al. 2011).

Its topology is uniform among those that hold a *backbone* of splits. The backbone cuts a tree's internal
nodes into *cells*, one for each of its polytomies, and the edges inside a cell are *free*.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from vbpinf.moves.chains import Chains, States
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import canonical, count_taxa, log_topology_count

_LEAST_FREQUENCY = 0.99
# Added to the parameters' variances, so that a parameter that never moved leaves the covariance invertible.
_JITTER = 1e-6


class Backbone:
    """The splits on the edges `held [2N-3]` of one topology; they include the pendant ones.

    They are numbered in the order of those edges, so a clade comes before any that contains it. That number
    is an edge's *kind*, and all free edges are of the last kind, `free`.
    """

    def __init__(self, children: Ints, held: Bools) -> None:
        self.n_taxa, self.free = count_taxa(children), int(held.sum())
        self._catalogue = SplitCatalogue(self.n_taxa)
        kinds = np.where(held, np.cumsum(held) - 1, self.free)
        self._kind_of_split = np.full(len(held) + 1, self.free, np.int64)
        self._kind_of_split[self._catalogue.add(children[None])[0]] = kinds

        # The kinds of the edges that lead down from each cell. A cell is named by the kind of its own stem.
        self._cells: dict[int, list[int]] = {}
        below = [[taxon] for taxon in range(self.n_taxa)]
        for node, (first, second) in enumerate(children, self.n_taxa):
            below.append(below[first] + below[second])
            if node < len(held) and held[node]:
                self._cells[kinds[node]], below[node] = below[node], [kinds[node]]
        self._cells[self.free] = below[-1]
        self.log_count = math.fsum(log_topology_count(len(edges) + 1) for edges in self._cells.values())

    @classmethod
    def common_to(cls, children: Ints, allowance: float) -> "Backbone":
        """The surest splits of a sample, as many as leave at most `allowance` of it without one of them."""
        splits = SplitCatalogue(count_taxa(children)).add(children)
        missing = 1.0 - np.bincount(splits.ravel()) / len(children)
        order = np.argsort(missing, kind="stable")
        chosen = order[(np.cumsum(missing[order]) <= allowance) & (missing[order] <= 1.0 - _LEAST_FREQUENCY)]
        held = np.isin(splits, chosen)
        fullest = held.sum(axis=1).argmax()
        return cls(children[fullest], held[fullest])

    def kinds(self, children: Ints) -> Ints:
        """The kind of each edge, `[K, 2N-3]`."""
        return self._kind_of_split[self._catalogue.find(children)]

    def holds_in(self, children: Ints) -> Bools:
        return (self.kinds(children) < self.free).sum(axis=1) == self.free

    def resolve(self, count: int, generator: np.random.Generator) -> Ints:
        """Uniform draws from the topologies that hold the backbone."""
        tops, n_nodes, parts = {taxon: taxon for taxon in range(self.n_taxa)}, self.n_taxa, []
        for cell, edges in self._cells.items():
            names = np.array([0, *(tops[edge] for edge in edges), *range(n_nodes, n_nodes + len(edges) - 1)])
            parts.append(names[random_topologies(len(edges) + 1, count, generator)])
            n_nodes += len(edges) - 1
            tops[cell] = n_nodes - 1
        return canonical(np.concatenate(parts, axis=1))[0]


@dataclass(frozen=True)
class Reference:
    """Resolutions of a backbone, a gamma length for each kind of edge, and normal parameters.

    The parameters are `mean + factor @ normal`, and `factor` is lower triangular.
    """

    backbone: Backbone
    shapes: Floats
    rates: Floats
    mean: Floats
    factor: Floats

    @classmethod
    def fit(cls, backbone: Backbone, sample: Chains) -> "Reference":
        """Match the means and variances of a sample from the posterior."""
        kinds, lengths = backbone.kinds(sample.children).ravel(), sample.lengths.ravel()
        counts = np.bincount(kinds, minlength=backbone.free + 1)
        # One made-up exponential observation of each kind keeps every moment positive.
        means = (np.bincount(kinds, lengths, len(counts)) + lengths.min()) / (counts + 1)
        variances = (np.bincount(kinds, (lengths - means[kinds]) ** 2, len(counts)) + means**2) / (counts + 1)
        mean = sample.parameters.mean(axis=0)
        centred = sample.parameters - mean
        factor = np.linalg.cholesky(centred.T @ centred / len(sample) + _JITTER * np.eye(len(mean)))
        return cls(backbone, means**2 / variances, means / variances, mean, factor)

    def log_density(self, kinds: Ints, lengths: Floats, parameters: Floats) -> Floats:
        """The density of the topology, the log lengths and the parameters, comparable with `log_prior`."""
        scaled = self.rates[kinds] * lengths
        of_lengths = self.shapes[kinds] * np.log(scaled) - scaled - gammaln(self.shapes)[kinds]
        noise = np.linalg.solve(self.factor, (parameters - self.mean).T).T
        of_parameters = -0.5 * noise**2 - np.log(math.sqrt(2.0 * math.pi) * self.factor.diagonal())
        return of_lengths.sum(axis=1) + of_parameters.sum(axis=1) - self.backbone.log_count

    def draw(self, count: int, generator: np.random.Generator) -> States:
        children = self.backbone.resolve(count, generator)
        kinds = self.backbone.kinds(children)
        lengths = np.maximum(generator.gamma(self.shapes[kinds]) / self.rates[kinds], np.finfo(float).tiny)
        noise = generator.standard_normal((count, len(self.mean)))
        return States(children, lengths, self.mean + noise @ self.factor.T)
