"""Per-edge parameters, each the sum of the edge's rows in a table (Zhang 2020, equations 3, 7 and 11)."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import torch
from torch import Tensor

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import kernel
from vbpinf.variational.autograd import on_arrays
from vbpinf.variational.edges import ROWS_PER_EDGE, Edges, TableLayout
from vbpinf.variational.sparse import RowGradient, RowParameter

# The more specific a row, the fewer draws it learns from, and the shorter its steps under the fast schedule.
_STEP_SCALES = (1.0, 0.5, 0.25, 0.125)
_FEWEST_FOR_VECTORS = 4  # columns


class EdgeTable(RowParameter):
    """`columns` numbers for each split and PSP, and for each quadripartition if `quadripartitions`.

    All start at zero. Row 0 stands for whatever is outside the support, and is never read.
    """

    def __init__(
        self,
        layout: TableLayout,
        columns: int,
        quadripartitions: bool = False,
        bounds: Sequence[float] | None = None,
        compiled: bool = True,
    ) -> None:
        blocks = 4 if quadripartitions else 2
        step_scale = np.repeat((0.0, *_STEP_SCALES[:blocks]), np.diff(layout.starts[: blocks + 1], prepend=0))
        bound = torch.tensor(bounds or [math.inf] * columns)
        super().__init__(torch.zeros(len(step_scale), columns), torch.from_numpy(step_scale), bound)
        self.compiled = compiled
        self.split_rows = slice(1, int(layout.starts[1]))
        self._rows_per_edge = ROWS_PER_EDGE if quadripartitions else 3
        self._position = np.full(len(step_scale), -1, np.int32)

    def forward(self, edges: Edges) -> Tensor:
        """Each edge's parameters, `[K, 2N-3, columns]` in float64."""
        return self._sum(edges.rows, np.float64)

    def distinct(self, edges: Edges) -> Tensor:
        """The parameters of `edges.distinct`, `[U, columns]` in float32: less work for a wide table."""
        return self._sum(edges.distinct[0], np.float32)

    def sum_rows(self, rows: Ints, dtype: type = np.float64) -> Floats:
        """`forward` or `distinct` on arrays, outside autograd."""
        flat, weight = rows.reshape(-1, rows.shape[-1]), self.host_weight()
        self._catch_up(flat)
        sums: Floats = np.empty((len(flat), weight.shape[1]), dtype)
        _gather(weight, flat, self._rows_per_edge, sums)
        return sums.reshape(*rows.shape[:-1], -1)

    def to_rows(self, rows: Ints, gradient: Floats) -> RowGradient:
        """Take a gradient by `sum_rows(rows)` back to the table."""
        used, places = self._list_used(rows.reshape(-1, rows.shape[-1]))
        values = np.empty((len(used), gradient.shape[-1]), np.float32)
        _scatter(np.ascontiguousarray(gradient).reshape(len(places), -1), places, values)
        return used, values

    def _catch_up(self, rows: Ints) -> None:
        if self.catch_up is not None:
            self.catch_up(self._list_used(rows.reshape(-1, rows.shape[-1]))[0])

    def _sum(self, rows: Ints, dtype: type) -> Tensor:
        if self.compiled:
            return on_arrays(lambda: (self.sum_rows(rows, dtype), partial(self.to_rows, rows)), self)[0]
        self._catch_up(rows)
        indices = torch.from_numpy(rows[..., : self._rows_per_edge]).long()
        values = torch.nn.functional.embedding(
            indices, self.weight, padding_idx=0, sparse=self.has_sparse_gradient
        )
        return (values * (indices > 0)[..., None]).sum(-2, dtype=getattr(torch, dtype.__name__))

    def _list_used(self, rows: Ints) -> tuple[Ints, Ints]:
        """The distinct rows but row 0, and where in that list each entry of `rows` is."""
        used, places = np.empty(rows.size, np.int64), np.empty((len(rows), self._rows_per_edge), np.int32)
        return used[: _list_distinct(rows, self._position, used, places)], places


@kernel
def _gather(weight: Floats, rows: Ints, rows_per_edge: int, sums: Floats) -> None:
    """Each sum is cleared just before it is filled, which spares a wide table one pass over memory."""
    for edge in range(len(rows)):
        if weight.shape[1] < _FEWEST_FOR_VECTORS:
            for column in range(weight.shape[1]):
                total = 0.0
                for part in range(rows_per_edge):
                    total += weight[np.uint32(rows[edge, part]), column] if rows[edge, part] > 0 else 0.0
                sums[edge, column] = total
            continue
        for column in range(weight.shape[1]):
            sums[edge, column] = 0
        for part in range(rows_per_edge):
            row = rows[edge, part]
            if row > 0:
                for column in range(weight.shape[1]):
                    sums[edge, column] += weight[row, column]


@kernel
def _list_distinct(rows: Ints, position: Ints, used: Ints, places: Ints) -> int:
    """`position` is -1 throughout, before and after."""
    size = 0
    for edge in range(len(rows)):
        for part in range(places.shape[1]):
            row = rows[edge, part]
            if row > 0 and position[row] < 0:
                position[row], used[size] = size, row
                size += 1
            places[edge, part] = position[row]
    for place in range(size):
        position[used[place]] = -1
    return size


@kernel
def _scatter(gradient: Floats, places: Ints, values: Floats) -> None:
    """Places are numbered in order of first use, so each can be cleared when it is first met."""
    cleared = 0
    for edge in range(len(places)):
        for part in range(places.shape[1]):
            place = places[edge, part]
            if place == cleared:
                cleared += 1
                for column in range(values.shape[1]):
                    values[place, column] = 0
            if place >= 0:
                for column in range(values.shape[1]):
                    values[place, column] += gradient[edge, column]
