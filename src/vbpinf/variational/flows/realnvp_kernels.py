"""All the coupling layers in one kernel, and their gradient in another. `RealNVP.define` defines them.

`rows [U, pairs, 3, width]` are the distinct edges' weights, and `which [K, 2N-3]` names each edge's. The
networks run in float32, and the log lengths stay in float64. Layers are the outer loop, so that one layer's
weights stay in cache for all K trees.
"""

import math

import numpy as np

from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import WIDTH, load, splat, store, total
from vbpinf.variational.flows.stacked import KernelBackward

INPUT, SCALE, SHIFT = range(3)
GATE_BIAS = 2.0
# Scales are multiplied, and their logarithm taken only when the product comes this close to its range's ends.
_HUGE = 1e200


def run_layers(
    x: Floats,
    score: Floats,
    rows: Floats,
    bias: Floats,
    which: Ints,
    largest_scale: float,
    for_gradient: bool,
) -> tuple[Floats, KernelBackward]:
    (n_trees, n_edges), kept_layers = x.shape, len(bias) if for_gradient else 1
    hidden = np.empty((kept_layers, n_trees, rows.shape[3]), np.float32)
    before = np.empty((kept_layers, n_trees, n_edges))
    gates = np.zeros((kept_layers, n_trees, n_edges + WIDTH), np.float32)
    shared = rows, which, largest_scale, hidden, before, gates, np.empty_like(hidden[0, 0])
    log_det = np.zeros(n_trees)
    _forward(*shared, bias, x, score, log_det)

    def backward(by_x: Floats, by_log_det: Floats) -> tuple[Floats, Floats]:
        by_rows, by_bias = lanes.aligned_zeros(rows.shape), np.zeros(bias.shape, np.float32)
        _backward(*shared, by_log_det, by_x, by_rows, by_bias)
        return by_rows.reshape(len(rows), -1), by_bias

    return log_det, backward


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
def _project_outputs(parts: Floats, units: Floats) -> tuple[float, float]:
    """alpha . h and beta . h, in one pass over h."""
    logit, shift = splat(0.0), splat(0.0)
    for unit in range(0, len(units), WIDTH):
        logit += load(parts, (SCALE, unit)) * load(units, unit)
        shift += load(parts, (SHIFT, unit)) * load(units, unit)
    return total(logit), total(shift)


@helper
def _add_outputs(target: Floats, by_logit: float, by_shift: float, parts: Floats) -> None:
    """Add by_logit alpha + by_shift beta, in one pass over the target."""
    first, second = splat(by_logit), splat(by_shift)
    for unit in range(0, len(target), WIDTH):
        added = first * load(parts, (SCALE, unit)) + second * load(parts, (SHIFT, unit))
        store(target, unit, load(target, unit) + added)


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

    `hidden`, `before` (a layer's input) and `gates` (its sigmoids) are kept for the gradient, if they have
    room for every layer.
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
                gate[edge], x[tree, edge] = _project_outputs(rows[which[tree, edge], pair], units)
            for edge in range(first_changed, end_changed, WIDTH):
                store(gate, edge, 1.0 / (1.0 + lanes.exp(-GATE_BIAS - load(gate, edge))))
            det = 1.0
            for edge in range(first_changed, end_changed):
                x[tree, edge] += largest_scale * gate[edge] * before[kept, tree, edge]
                det *= largest_scale * gate[edge]
                if not 1.0 / _HUGE < det < _HUGE:
                    log_det[tree], det = log_det[tree] + math.log(det), 1.0
            log_det[tree] += math.log(det)
            if not len(score):
                continue

            _fill_from(by_hidden, 0, 0.0)
            for edge in range(first_changed, end_changed):
                by_logit = (score[tree, edge] * before[kept, tree, edge] + 1.0) * (1.0 - gate[edge])
                score[tree, edge] /= largest_scale * gate[edge]
                _add_outputs(by_hidden, by_logit, score[tree, edge], rows[which[tree, edge], pair])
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
                _add_outputs(by_hidden, by_logit, by_shift, rows[row, pair])
                _add_multiple(by_rows[row, pair, SCALE], by_logit, units)
                _add_multiple(by_rows[row, pair, SHIFT], by_shift, units)
            _pull_through_activation(by_hidden, units, n_hidden)
            for unit in range(n_hidden):
                by_bias[layer, unit] += by_hidden[unit]
            for edge in range(first_given, end_given):
                row = which[tree, edge]
                by_x[tree, edge] += _dot(rows[row, pair, INPUT], by_hidden)
                _add_multiple(by_rows[row, pair, INPUT], before[layer, tree, edge], by_hidden)
