"""What the paper's two stacks share: one table, a bias for each layer, and a kernel for all the layers."""

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor, nn

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.variational.autograd import on_arrays
from vbpinf.variational.edges import Edges
from vbpinf.variational.flows.flow import Flow, FlowSetup
from vbpinf.variational.sparse import RowGradient

# From the gradients by y and by log |det|, to those by the distinct edges' rows and by the bias. The first
# becomes the gradient by x, in place.
KernelBackward = Callable[[Floats, Floats], tuple[Floats, Floats]]
# By x, the centre, the table and the bias.
StackGradients = tuple[Floats, Floats, RowGradient, Floats]


class StackedLayers(Flow):
    """Under the fast schedule, the layers act on the log lengths minus their centres."""

    def __init__(self, setup: FlowSetup, columns: int, bias_shape: tuple[int, ...]) -> None:
        super().__init__()
        self.table = setup.table(columns)
        self.bias = nn.Parameter(torch.zeros(bias_shape))
        self.compiled, self.centred = setup.compiled, not setup.paper

    def define(self, x: Tensor, score: Tensor | None, edges: Edges) -> tuple[Tensor, Tensor, Tensor | None]:
        """The layers in plain PyTorch: y, log |det|, and the score at y if that at x is given."""
        raise NotImplementedError

    def run_kernel(
        self, x: Floats, score: Floats, rows: Floats, bias: Floats, which: Ints, for_gradient: bool
    ) -> tuple[Floats, KernelBackward]:
        """`define` on the kernels. It changes `x` and `score`, which may be empty, and returns log |det|."""
        raise NotImplementedError

    def centre(self, edges: Edges) -> Tensor | float:
        return edges.centre if self.centred else 0.0

    def forward(self, x: Tensor, edges: Edges) -> tuple[Tensor, Tensor]:
        return self.carry(x, None, edges)[:2]

    def carry(self, x: Tensor, score: Tensor | None, edges: Edges) -> tuple[Tensor, Tensor, Tensor | None]:
        if self.compiled:
            given = None if score is None else score.numpy(force=True)
            arrays = x.numpy(force=True), edges.centre.numpy(force=True), given
            form = partial(self.carry_arrays, *arrays, edges, torch.is_grad_enabled())
            return on_arrays(form, x, edges.centre, self.table, self.bias)
        y, log_det, score = self.define(x - self.centre(edges), score, edges)
        return y + self.centre(edges), log_det, score

    def carry_arrays(
        self, x: Floats, centre: Floats, score: Floats | None, edges: Edges, for_gradient: bool = True
    ) -> tuple[Floats, Floats, Floats | None, Callable[[Floats, Floats], StackGradients]]:
        """`carry` outside autograd, and the function that takes gradients by y and log |det| back."""
        table, (distinct, which) = self.table, edges.distinct
        rows, bias = table.sum_rows(distinct, np.float32), self.bias.numpy(force=True)
        y = np.subtract(x, centre if self.centred else 0.0, order="C")
        carried = np.empty((0, 0)) if score is None else score.copy()
        log_det, kernel_backward = self.run_kernel(y, carried, rows, bias, which, for_gradient)

        def backward(by_y: Floats, by_log_det: Floats) -> StackGradients:
            by_x = by_y.copy()
            by_rows, by_bias = kernel_backward(by_x, by_log_det.copy())
            by_centre = by_y - by_x if self.centred else np.zeros(by_y.shape)
            return by_x, by_centre, table.to_rows(distinct, by_rows), by_bias

        return y + centre if self.centred else y.copy(), log_det, None if score is None else carried, backward
