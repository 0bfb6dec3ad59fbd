"""What the data say about each edge of any topology: how many changes it needs.

With lengths t, an edge of an alignment of n sites is expected to hold m = t (n + d log L / dt) changes, and
(m + 1) / n is a better length: a round of EM. The first round starts from edges of 1 / n, where m is nearly
the mean over the most parsimonious histories. Later ones add the changes that parsimony cannot see.
"""

import numpy as np

from vbpinf.model.dated.geometry import Dated
from vbpinf.model.dated.heights import IDLE_MEDIAN, IDLE_SPREAD
from vbpinf.model.geometry import Unrooted
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints

_MOST_EDGES_KEPT = 1_000_000
# EM falls short, so later rounds go this many times as far. Near the end, any factor below 2 converges.
_OVERSHOOT = 1.5


class EdgeFeatures:
    """Columns for each edge, none of which depends on the taxa's names, order or number.

    The first two are a guess at the mean and the log sd of the edge's log coordinate.
    """

    def __init__(self, model: PhyloModel, rounds: int) -> None:
        self.size, self._rounds, self._n_sites = rounds + 4, rounds, model.n_sites
        self._geometry, self._parameters = model.geometry, model.initial_parameters()[: model.space.size]
        # On a dated tree too, the data speak of free lengths.
        free = Unrooted.free(model.n_taxa)
        self._likelihood = PhyloModel(model.space, free, "numba", model.prior_only).compiled.log_likelihood
        self._kept: dict[bytes, Floats] = {}

    def __call__(self, children: Ints) -> Floats:
        """`[K, 2N-3, size]` in float32."""
        if len(self._kept) * self._geometry.n_edges > _MOST_EDGES_KEPT:
            self._kept.clear()
        keys = [tree.tobytes() for tree in children]
        if new := {key: row for row, key in enumerate(keys) if key not in self._kept}:
            self._kept.update(zip(new, self._find(children[list(new.values())]), strict=True))
        return np.stack([self._kept[key] for key in keys])

    def _find(self, children: Ints) -> Floats:
        parameters, n_sites = np.tile(self._parameters, (len(children), 1)), self._n_sites
        counts = [np.ones((len(children), self._geometry.n_edges))]  # Each is m + 1.
        for power in (1.0, *[_OVERSHOOT] * (self._rounds - 1)):
            slopes = self._likelihood(children, counts[-1] / n_sites, parameters, True).by_lengths
            ratios = 1 / counts[-1] + np.maximum(1 + slopes / n_sites, 0)
            counts.append(np.maximum(counts[-1] * ratios**power, 1))
        logs, n_taxa = np.log(counts), children.shape[1] + 2
        # How fast the rounds settle tells how far they would still go, and how sure the length is.
        gains = np.arcsinh(np.diff(logs[1:], axis=0) * np.sqrt(counts[-1]))
        # The normal that is nearest to the log of a Gamma(m + 1, n) length.
        mean, log_sigma = logs[-1] - np.log(n_sites) - 0.5 / counts[-1], -0.5 * logs[-1]
        is_pendant, ages, own = np.arange(mean.shape[1]) < n_taxa, np.zeros(1), log_sigma.copy()
        if isinstance(geometry := self._geometry, Dated):
            # A node's coordinate is about its shorter branch, and a tip's is idle.
            below, nodes = (np.arange(len(mean))[:, None, None], children), np.r_[n_taxa : mean.shape[1], 0]
            mean[:, nodes], log_sigma[:, nodes] = mean[below].min(2), log_sigma[below].max(2)
            mean[:, geometry.is_tip], log_sigma[:, geometry.is_tip] = np.log([IDLE_MEDIAN, IDLE_SPREAD])
            is_pendant, ages = geometry.is_tip, geometry.tips.floors / (geometry.known_time or 1.0)
        columns = np.broadcast_arrays(mean, log_sigma, own, is_pendant, ages, *gains)
        return np.stack(columns, axis=-1).astype(np.float32)
