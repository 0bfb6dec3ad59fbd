"""What our two families of Q(tree) share: a column of logits in groups, each group a softmax."""

import math
from collections.abc import Callable

import numpy as np
import torch
from torch import Tensor, nn

from vbpinf.numerics.arrays import Bools, Floats, Ints, Words
from vbpinf.numerics.jit import kernel
from vbpinf.support.index import Located
from vbpinf.variational.autograd import on_arrays
from vbpinf.variational.sparse import RowGradient, RowParameter
from vbpinf.variational.topology import TopologyModel

_SMALLEST_COUNT = 1e-30


class SoftmaxGroups(RowParameter, TopologyModel):
    """`weight [L, 1]` holds the logits. Topologies are drawn on the host, from a table that follows them.

    `counts` is zero but while a gradient is being found.
    """

    def __init__(self, group_start: Ints, compiled: bool) -> None:
        super().__init__(torch.zeros(0, 1), torch.ones(0), torch.tensor([math.inf]))
        self.compiled = compiled
        self.regroup(group_start)

    def sample(self, streams: Words) -> Located:
        """One topology from each stream."""
        start = streams.copy()
        while True:
            trees = self._draw(streams)
            # Which groups a draw reads is known only afterwards. If any was behind, draw again with the
            # same random numbers: the draw that stands has read none that was.
            if self.catch_up is None or not self.catch_up(self._rows_read_by(trees)):
                return trees
            streams[:] = start

    def _draw(self, streams: Words) -> Located:
        raise NotImplementedError

    def _rows_read_by(self, trees: Located) -> Ints:
        raise NotImplementedError

    def log_prob(self, trees: Located) -> Tensor:
        if self.compiled:
            return on_arrays(lambda: self.log_prob_arrays(trees), self)[0]
        return self.plain_log_prob(trees)

    def log_prob_arrays(self, trees: Located) -> tuple[Floats, Callable[[Floats], RowGradient]]:
        """log Q(tree) from the kernels, and the function that takes a gradient by it back to the logits."""
        raise NotImplementedError

    def plain_log_prob(self, trees: Located) -> Tensor:
        raise NotImplementedError

    def regroup(self, group_start: Ints) -> None:
        """Take new logits, all zero, in groups that begin at these."""
        size, sizes = int(group_start[-1]), np.diff(group_start)
        self.weight, self.step_scale = (
            nn.Parameter(self.weight.new_zeros(size, 1)),
            self.weight.new_ones(size),
        )
        self._groups = np.arange(len(sizes), dtype=np.int32).repeat(sizes), group_start.astype(np.int32)
        self._log_p, self._probabilities, self.counts = np.zeros((3, size))
        self._seen, self._normalised_version, self._view = np.zeros(len(group_start), bool), -1, None

    def set_counts(self, counts: Floats) -> None:
        """Make each group's probabilities proportional to `counts`."""
        with torch.no_grad():
            self.weight.copy_(torch.from_numpy(np.log(np.maximum(counts, _SMALLEST_COUNT)))[:, None])

    def probabilities(self) -> Floats:
        """The softmax of each group."""
        if self._normalised_version != self.weight._version:
            self.rows_changed(np.arange(len(self.weight)))
        return self._probabilities

    def log_probabilities(self) -> Floats:
        self.probabilities()
        return self._log_p

    def rows_changed(self, rows: Ints) -> None:
        weight, logits = self.weight, self.host_weight().reshape(-1)
        if self._normalised_version != weight._version:  # Loading a checkpoint has changed every row.
            rows, self._normalised_version = np.arange(len(logits)), weight._version
        _normalise(logits, rows, *self._groups, self._log_p, self._probabilities)

    def group_rows(self, logits: Ints) -> Ints:
        """The rows of every group that holds one of these logits. A negative number is none."""
        rows = np.empty(len(self.counts), np.int64)
        return rows[: _list_group_rows(logits.reshape(-1), *self._groups, self._seen, rows)]

    def gradient_of_counts(self, rows: Ints) -> RowGradient:
        """Of the sum of `counts` times the log probabilities."""
        values = np.empty(len(rows), np.float32)
        _softmax_gradient(rows, *self._groups, self._probabilities, self.counts, values)
        return rows, values.reshape(-1, 1)

    def plain_log_softmax(self, rows: Ints) -> Tensor:
        """`[L]` in float64. Only the groups of `rows` enter the graph, so that the gradient is sparse."""
        at, group = (torch.from_numpy(array).long() for array in (rows, self._groups[0]))
        used = torch.nn.functional.embedding(at, self.weight, sparse=self.has_sparse_gradient)
        logits = self.weight.detach().index_put((at,), used)[:, 0].double()
        zeros = logits.new_zeros(len(self._seen))
        shifted = logits - zeros.scatter_reduce(0, group, logits.detach(), "amax", include_self=False)[group]
        return shifted - zeros.index_add(0, group, shifted.exp())[group].log()


@kernel
def _normalise(
    logits: Floats, rows: Ints, group: Ints, group_start: Ints, log_p: Floats, probabilities: Floats
) -> None:
    """Take the softmax of each group that `rows` lists."""
    for logit in rows:
        start, stop = group_start[group[logit]], group_start[group[logit] + 1]
        if logit != start:
            continue
        largest, total = -math.inf, 0.0
        for other in range(start, stop):
            largest = max(largest, logits[other])
        for other in range(start, stop):
            probabilities[other] = math.exp(logits[other] - largest)
            total += probabilities[other]
        log_total = largest + math.log(total)
        for other in range(start, stop):
            probabilities[other] /= total
            log_p[other] = logits[other] - log_total


@kernel
def _list_group_rows(logits: Ints, group: Ints, group_start: Ints, seen: Bools, rows: Ints) -> int:
    """Write the rows of every group that holds one of `logits`, and return how many. `seen` ends as False."""
    size = 0
    for logit in logits:
        if logit >= 0 and not seen[group[logit]]:
            seen[group[logit]] = True
            for row in range(group_start[group[logit]], group_start[group[logit] + 1]):
                rows[size] = row
                size += 1
    for logit in logits:
        if logit >= 0:
            seen[group[logit]] = False
    return size


@kernel
def _softmax_gradient(
    rows: Ints, group: Ints, group_start: Ints, probabilities: Floats, counts: Floats, gradient: Floats
) -> None:
    """gradient = count - probability * the group's count, on `rows`. `counts` ends as zero."""
    group_count = 0.0
    for position, row in enumerate(rows):
        if row == group_start[group[row]]:
            group_count = 0.0
            for other in range(row, group_start[group[row] + 1]):
                group_count += counts[other]
        gradient[position] = counts[row] - probabilities[row] * group_count
        counts[row] = 0.0
