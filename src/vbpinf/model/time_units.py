"""A dated tree's free coordinates in units of time, which Newick text fixes without the clock's rate."""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from vbpinf.data.newick import parse_tree
from vbpinf.data.write_trees import format_newick
from vbpinf.errors import VbpinfError
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.dated.heights import IDLE_MEDIAN, IDLE_SPREAD
from vbpinf.numerics.arrays import Floats, Ints

# Of the root's height. Programs round the lengths that they write.
_TOLERANCE = 1e-4


class TimeCoordinates:
    """`size` positive numbers: one for each inner node, the root last, and then for each uncertain tip.

    A node's is its coordinate over the clock's rate. An exact tip's idle coordinate is left out, and
    `log_idle_prior` is what the geometry's prior has for all those.
    """

    def __init__(self, geometry: Dated, taxa: Sequence[str]) -> None:
        self._geometry, self.labels = geometry, ("_" * (1 + max(map(len, taxa))), *taxa)
        uncertain = np.flatnonzero(geometry.is_tip & (geometry.tips.caps > geometry.tips.floors))
        self._edges = np.r_[len(taxa) + 1 : geometry.n_edges, 0, uncertain]
        self._is_node, self.size = ~geometry.is_tip[self._edges], len(self._edges)
        self.log_idle_prior = (len(uncertain) - len(taxa)) * math.log(IDLE_SPREAD * math.sqrt(math.tau))
        self._own = np.array([geometry.first_guess()])

    def coordinates(self, times: Tensor, own: Tensor) -> Tensor:
        """The geometry's. From log times to their logs, the Jacobian's determinant is 1."""
        geometry, rate = self._geometry, self._geometry.clock.rate
        rates = own[:, geometry.tree_prior.size, None].exp() if rate.size else own.new_tensor(rate.median)
        coordinates = times.new_full((len(times), geometry.n_edges), IDLE_MEDIAN)
        coordinates[:, self._edges] = times * rates.where(own.new_tensor(self._is_node).bool(), IDLE_MEDIAN)
        return coordinates

    def read(self, newick: str) -> tuple[Ints, Floats]:
        """A rooted tree with lengths in time."""
        geometry, tips = self._geometry, self._geometry.is_tip
        children, durations = parse_tree(self.with_origin(newick, ":0"), self.labels)
        depths = np.zeros(geometry.n_edges)
        for row in reversed(range(len(children))):
            depths[children[row]] = depths[(len(self.labels) + row) % len(depths)] + durations[children[row]]
        root = ((depths + geometry.tips.floors)[tips].max() + (depths + geometry.tips.caps)[tips].min()) / 2
        idle = np.full((1, len(depths)), IDLE_MEDIAN)
        coordinates = geometry.coordinates(children[None], (root - depths)[None], self._own, idle)
        misfit = geometry.placed(children[None], coordinates, self._own).heights - (root - depths)
        if not np.abs(misfit).max() <= _TOLERANCE * root:
            raise VbpinfError(
                "The tree does not meet the tips' dates, or the calibrations' bounds. "
                "It must be rooted, with lengths in time."
            )
        units = np.where(self._is_node, geometry.rates(self._own), IDLE_MEDIAN)
        return children, coordinates[0, self._edges] / units

    def with_origin(self, newick: str, length: str = "") -> str:
        """What follows the last bracket, such as the root's own length, says nothing of the tree."""
        return f"({self.labels[0]}{length},{newick[: newick.rfind(')') + 1]}{length});"

    def write(self, children: Ints, times: Tensor) -> list[str]:
        own = self._own.repeat(len(children), 0)
        coordinates = self.coordinates(times, torch.from_numpy(own)).numpy()
        durations = self._geometry.placed(children, coordinates, own).durations
        texts = (format_newick(tree, self.labels, row) for tree, row in zip(children, durations, strict=True))
        return ["(" + text.partition(",")[2] for text in texts]
