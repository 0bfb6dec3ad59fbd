"""The one adapter from the form on arrays of any part of Q to PyTorch's graph."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from vbpinf.variational.sparse import RowParameter


def on_arrays(form: Callable[[], tuple[Any, ...]], *inputs: Tensor | RowParameter) -> tuple[Any, ...]:
    """The results of `form()`, as tensors that depend on `inputs`.

    Its last result is a function from the gradients by the first two results, or the only one, to those by
    the inputs: an array for a tensor, and a `RowGradient` for a table. A third result has no gradient.
    """
    tensors = (part.weight if isinstance(part, RowParameter) else part for part in inputs)
    return _OnArrays.apply(form, [isinstance(part, RowParameter) and part for part in inputs], *tensors)


class _OnArrays(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, form: Callable[[], tuple[Any, ...]], tables: list[Any], *_: Tensor) -> Any:
        ctx.tables, (*arrays, ctx.pull_back) = tables, form()
        results = tuple(None if array is None else torch.from_numpy(array) for array in arrays)
        ctx.mark_non_differentiable(*(result for result in results[2:] if result is not None))
        return results

    @staticmethod
    def backward(ctx: Any, *seeds: Tensor) -> tuple[Tensor | None, ...]:
        gradients = ctx.pull_back(*(seed.contiguous().numpy() for seed in seeds[:2]))
        pairs = zip(ctx.tables, gradients if len(ctx.tables) > 1 else [gradients], strict=True)
        return (
            None,
            None,
            *(table.row_gradient(*by) if table else torch.from_numpy(by) for table, by in pairs),
        )
