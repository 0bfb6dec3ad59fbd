"""The subsplit Bayesian network over unrooted topologies (Zhang and Matsen 2018)."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.support.index import Located, SupportIndex
from vbpinf.variational import sbn_kernels, sbn_twin
from vbpinf.variational.sbn_layout import lay_out
from vbpinf.variational.sbn_sampling import draw_topologies
from vbpinf.variational.sparse import RowGradient, RowParameter
from vbpinf.variational.topology import TopologyModel

_SMALLEST_COUNT = 1e-30


class SBN(RowParameter, TopologyModel):
    """Q(tree). `weight [L, 1]` holds the logits, laid out as `sbn_layout` describes, and starts at zero.

    Topologies are drawn on the host, from a table of probabilities that follows the logits.
    """

    def __init__(self, index: SupportIndex, compiled: bool = True) -> None:
        layout = lay_out(index)
        size = len(layout.group)
        super().__init__(torch.zeros(size, 1), torch.ones(size), torch.tensor([math.inf]))
        self.index, self.layout, self.compiled = index, layout, compiled
        self._log_p, self._probabilities, self._counts = np.zeros((3, size))
        self._seen = np.zeros(len(layout.group_start), bool)
        self._normalised_version = -1

    def support_counts(self) -> Floats:
        """For each logit, the weight of the support's trees that hold its choice."""
        counts = np.empty(len(self.weight))
        counts[: self.index.n_splits] = self.index.split_weights
        counts[self.layout.psp_logit] = self.index.node_weights.repeat(3)
        counts[self.layout.pair_logit] = self.index.quad_weights[:, None]
        return counts

    def set_counts(self, counts: Floats) -> None:
        """Make each group's probabilities proportional to `counts`."""
        with torch.no_grad():
            self.weight.copy_(torch.from_numpy(np.log(np.maximum(counts, _SMALLEST_COUNT)))[:, None])

    def probabilities(self) -> Floats:
        """The softmax of each group."""
        if self._normalised_version != self.weight._version:
            self.rows_changed(np.arange(len(self.weight)))
        return self._probabilities

    def rows_changed(self, rows: Ints) -> None:
        weight, logits = self.weight, self.host_weight().reshape(-1)
        group, group_start = self.layout.group, self.layout.group_start
        if self._normalised_version != weight._version:  # Loading a checkpoint has changed every row.
            rows, self._normalised_version = np.arange(len(logits)), weight._version
        sbn_kernels.normalise(logits, rows, group, group_start, self._log_p, self._probabilities)

    def sample(self, streams: Words) -> Located:
        """One topology from each stream."""
        start = streams.copy()
        while True:
            trees = draw_topologies(self.layout, self.probabilities(), self.index.n_taxa, streams)
            # Which groups a draw reads is known only afterwards. If any was behind, draw again with the
            # same random numbers: the draw that stands has read none that was.
            if self.catch_up is None or not self.catch_up(self._group_rows(self._terms(trees))):
                return trees
            streams[:] = start

    def log_prob(self, trees: Located) -> Tensor:
        """log Q(tree), `[K]` in float64; minus infinity outside the support."""
        if self.compiled:
            return _TwoPass.apply(self.weight, self, trees)
        terms = self._terms(trees)
        group, children, indices = (
            torch.from_numpy(array).to(self.weight.device, torch.long)
            for array in (self.layout.group, trees.children, terms)
        )
        rows = torch.from_numpy(self._group_rows(terms)).to(self.weight.device)
        # Only the groups in use enter the graph, so that the gradient is sparse here too.
        used = torch.nn.functional.embedding(rows, self.weight, sparse=True)
        logits = self.weight.detach().index_put((rows,), used)[:, 0].double()
        return sbn_twin.log_probability(logits, group, children, indices)

    def log_prob_arrays(self, trees: Located) -> tuple[Floats, Callable[[Floats], RowGradient]]:
        """log Q(tree) from the kernels, and the function that takes a gradient by it back to the logits."""
        terms = self._terms(trees)
        total, rootings = self._sum_rootings(trees.children, terms)

        def backward(weights: Floats) -> RowGradient:
            sbn_kernels.count_terms(trees.children, terms, rootings, weights, self._counts)
            rows = self._group_rows(terms)
            values = np.empty(len(rows), np.float32)
            group, group_start = self.layout.group, self.layout.group_start
            sbn_kernels.softmax_gradient(rows, group, group_start, self._probabilities, self._counts, values)
            return rows, values.reshape(-1, 1)

        return total, backward

    def _terms(self, trees: Located) -> Ints:
        terms = np.full((*trees.splits.shape, sbn_kernels.N_TERMS), sbn_kernels.ABSENT, np.int32)
        sbn_kernels.list_terms(*trees, self.layout.psp_logit, self.layout.pair_logit, terms)
        return terms

    def _sum_rootings(self, children: Ints, terms: Ints) -> tuple[Floats, Floats]:
        self.probabilities()
        total, rootings = np.empty(len(terms)), np.empty(terms.shape[:2])
        sbn_kernels.sum_rootings(children, terms, self._log_p, total, rootings)
        return total, rootings

    def _group_rows(self, terms: Ints) -> Ints:
        rows = np.empty(len(self._counts), np.int64)
        group, group_start = self.layout.group, self.layout.group_start
        return rows[: sbn_kernels.list_group_rows(terms.reshape(-1), group, group_start, self._seen, rows)]


class _TwoPass(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, weight: Tensor, sbn: SBN, trees: Located) -> Tensor:
        ctx.sbn, (total, ctx.to_rows) = sbn, sbn.log_prob_arrays(trees)
        return torch.from_numpy(total)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, None, None]:
        return ctx.sbn.row_gradient(*ctx.to_rows(gradient.contiguous().numpy())), None, None
