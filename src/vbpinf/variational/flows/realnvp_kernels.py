"""All the coupling layers in one kernel, and their gradient in another. `RealNVP` holds the definition.

`rows [U, pairs, 3, width]` are the distinct edges' weights, and `which [K, 2N-3]` names each edge's. The
networks run in float32, and the log lengths stay in float64. Layers are the outer loop, so that one layer's
weights stay in cache for all K trees.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import WIDTH, load, splat, store, total
from vbpinf.variational.edges import Edges

INPUT, SCALE, SHIFT = range(3)
GATE_BIAS = 2.0


def compiled_realnvp(
    x: Tensor, score: Tensor | None, weights: Tensor, bias: Tensor, edges: Edges, largest_scale: float
) -> tuple[Tensor, Tensor, Tensor | None]:
    """y, log |det|, and the score at y."""
    carried = np.empty((0, 0)) if score is None else score.numpy().copy()
    y, log_det = _Layers.apply(x, weights, bias, edges.distinct[1], largest_scale, carried)
    return y, log_det, None if score is None else torch.from_numpy(carried)


class _Layers(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weights: Tensor, bias: Tensor, which: Ints, largest_scale: float, score: Floats
    ) -> tuple[Tensor, Tensor]:
        y, log_det, biases = x.numpy(force=True).copy(), np.zeros(len(which)), bias.numpy(force=True)
        rows = weights.numpy(force=True).reshape(len(weights), (len(biases) + 1) // 2, 3, -1)
        kept_layers = len(biases) if any(ctx.needs_input_grad) else 1
        hidden = np.empty((kept_layers, len(y), rows.shape[3]), np.float32)
        before, gates = np.empty((2, kept_layers, *y.shape))
        by_hidden = np.empty(rows.shape[3], np.float32)
        _forward(rows, which, largest_scale, hidden, before, gates, by_hidden, biases, y, score, log_det)
        ctx.arrays, ctx.bias_shape = (
            (rows, which, largest_scale, hidden, before, gates, by_hidden),
            biases.shape,
        )
        return torch.from_numpy(y), torch.from_numpy(log_det)

    @staticmethod
    def backward(ctx: Any, by_y: Tensor, by_log_det: Tensor) -> tuple[Tensor | None, ...]:
        by_x, by_bias = by_y.numpy().copy(), np.zeros(ctx.bias_shape, np.float32)
        by_rows = lanes.aligned_zeros(ctx.arrays[0].shape)
        _backward(*ctx.arrays, by_log_det.numpy().copy(), by_x, by_rows, by_bias)
        return *map(torch.from_numpy, (by_x, by_rows.reshape(len(by_rows), -1), by_bias)), None, None, None


@helper
def _sides(layer: int, n_edges: int) -> tuple[int, int, int, int]:
    """The first and the end of the edges that a layer is given, and of those that it changes."""
    n_taxa = (n_edges + 3) // 2
    return (0, n_taxa, n_taxa, n_edges) if layer % 2 else (n_taxa, n_edges, 0, n_taxa)


@helper
def _add_multiple(target: Floats, factor: float, source: Floats) -> None:
    factors = splat(factor)
    for unit in range(0, len(target), WIDTH):
        store(target, unit, load(target, unit) + factors * load(source, unit))


@helper
def _dot(first: Floats, second: Floats) -> float:
    products = splat(0.0)
    for unit in range(0, len(first), WIDTH):
        products += load(first, unit) * load(second, unit)
    return total(products)


@helper
def _fill_from(units: Floats, start: int, value: float) -> None:
    for unit in range(start, len(units)):
        units[unit] = value


@helper
def _activate(units: Floats, n_hidden: int) -> None:
    """ELU, then the constant unit and the filling."""
    for unit in range(0, len(units), WIDTH):
        value = load(units, unit)
        store(units, unit, lanes.maximum(value, 0.0) + (lanes.exp(lanes.minimum(value, 0.0)) - 1.0))
    _fill_from(units, n_hidden, 0.0)
    units[n_hidden] = 1.0


@helper
def _pull_through_activation(by_hidden: Floats, units: Floats, n_hidden: int) -> None:
    """The slope of ELU is min(ELU, 0) + 1."""
    for unit in range(0, len(units), WIDTH):
        store(by_hidden, unit, load(by_hidden, unit) * (lanes.minimum(load(units, unit), 0.0) + 1.0))
    _fill_from(by_hidden, n_hidden, 0.0)


@kernel
def _forward(
    rows: Floats,
    which: Ints,
    largest_scale: float,
    hidden: Floats,
    before: Floats,
    gates: Floats,
    by_hidden: Floats,
    bias: Floats,
    x: Floats,
    score: Floats,
    log_det: Floats,
) -> None:
    """`x` and `score` change in place. `score` may have no rows.

    A changed edge's score is divided by its scale. A given edge's loses the derivative by that edge of
    (new score . y + log |det|). `hidden`, `before` (a layer's input) and `gates` (its sigmoids) are kept for
    the gradient, if they have room for every layer.
    """
    n_hidden = bias.shape[1]
    for layer in range(len(bias)):
        pair, kept = layer // 2, layer % len(hidden)
        first_given, end_given, first_changed, end_changed = _sides(layer, x.shape[1])
        for tree in range(len(x)):
            units, gate = hidden[kept, tree], gates[kept, tree]
            _fill_from(units, n_hidden, 0.0)
            for unit in range(n_hidden):
                units[unit] = bias[layer, unit]
            for edge in range(x.shape[1]):
                before[kept, tree, edge] = x[tree, edge]
            for edge in range(first_given, end_given):
                _add_multiple(units, x[tree, edge], rows[which[tree, edge], pair, INPUT])
            _activate(units, n_hidden)

            for edge in range(first_changed, end_changed):
                gate[edge] = _dot(rows[which[tree, edge], pair, SCALE], units)
                x[tree, edge] = _dot(rows[which[tree, edge], pair, SHIFT], units)
            for edge in range(first_changed, end_changed):
                gate[edge] = 1.0 / (1.0 + math.exp(-GATE_BIAS - gate[edge]))
                x[tree, edge] += largest_scale * gate[edge] * before[kept, tree, edge]
                log_det[tree] += math.log(largest_scale * gate[edge])
            if not len(score):
                continue

            _fill_from(by_hidden, 0, 0.0)
            for edge in range(first_changed, end_changed):
                by_logit = (score[tree, edge] * before[kept, tree, edge] + 1.0) * (1.0 - gate[edge])
                score[tree, edge] /= largest_scale * gate[edge]
                _add_multiple(by_hidden, by_logit, rows[which[tree, edge], pair, SCALE])
                _add_multiple(by_hidden, score[tree, edge], rows[which[tree, edge], pair, SHIFT])
            _pull_through_activation(by_hidden, units, n_hidden)
            for edge in range(first_given, end_given):
                score[tree, edge] -= _dot(rows[which[tree, edge], pair, INPUT], by_hidden)


@kernel
def _backward(
    rows: Floats,
    which: Ints,
    largest_scale: float,
    hidden: Floats,
    before: Floats,
    gates: Floats,
    by_hidden: Floats,
    by_log_det: Floats,
    by_x: Floats,
    by_rows: Floats,
    by_bias: Floats,
) -> None:
    """`by_x` comes in as the gradient by y."""
    n_hidden = by_bias.shape[1]
    for layer in range(len(by_bias) - 1, -1, -1):
        pair = layer // 2
        first_given, end_given, first_changed, end_changed = _sides(layer, by_x.shape[1])
        for tree in range(len(by_x)):
            units = hidden[layer, tree]
            _fill_from(by_hidden, 0, 0.0)
            for edge in range(first_changed, end_changed):
                row, gate, by_shift = which[tree, edge], gates[layer, tree, edge], by_x[tree, edge]
                by_x[tree, edge] = by_shift * largest_scale * gate
                by_logit = (by_x[tree, edge] * before[layer, tree, edge] + by_log_det[tree]) * (1.0 - gate)
                _add_multiple(by_hidden, by_logit, rows[row, pair, SCALE])
                _add_multiple(by_hidden, by_shift, rows[row, pair, SHIFT])
                _add_multiple(by_rows[row, pair, SCALE], by_logit, units)
                _add_multiple(by_rows[row, pair, SHIFT], by_shift, units)
            _pull_through_activation(by_hidden, units, n_hidden)
            for unit in range(n_hidden):
                by_bias[layer, unit] += by_hidden[unit]
            for edge in range(first_given, end_given):
                row = which[tree, edge]
                by_x[tree, edge] += _dot(rows[row, pair, INPUT], by_hidden)
                _add_multiple(by_rows[row, pair, INPUT], before[layer, tree, edge], by_hidden)
