"""All the planar layers in one kernel, and their gradient in another. `Planar.define` is the definition.

With a = gamma . w, n = w . w and gain m = softplus(a + offset) - 1, a layer uses gamma + c w, where
c = (m - a) / n. Its activation is t = tanh(w . x + b), and its determinant 1 + (1 - t^2) m.
"""

import math

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.variational.flows.stacked import KernelBackward

# What the gradient needs of each tree and layer: t, m, c and n.
_ACTIVATION, _GAIN, _MOVE, _NORM = range(4)


def run_layers(
    x: Floats, score: Floats, rows: Floats, bias: Floats, which: Ints, offset: float
) -> tuple[Floats, KernelBackward]:
    """`rows [U, 2L]` are the distinct edges' weights, and `which [K, 2N-3]` names each edge's."""
    log_det, saved = np.zeros(len(x)), np.empty((len(x), len(bias), 4))
    own = np.empty((rows.shape[1], x.shape[1]), np.float32)
    _forward(rows, bias, which, offset, own, x, score, log_det, saved)

    def backward(by_x: Floats, by_log_det: Floats) -> tuple[Floats, Floats]:
        by_rows, by_bias = np.zeros(rows.shape, np.float32), np.zeros(bias.shape, np.float32)
        _backward(rows, which, own, saved, x.copy(), by_log_det, by_x, by_rows, by_bias)
        return by_rows, by_bias

    return log_det, backward


@helper
def _transpose_tree(rows: Floats, which: Ints, tree: int, own: Floats) -> None:
    """Put a tree's rows in `own [2L, 2N-3]`, so that a layer's loops run along the edges and vectorise."""
    for edge in range(own.shape[1]):
        row = np.uint32(which[tree, edge])
        for column in range(len(own)):
            own[column, edge] = rows[row, column]


@kernel
def _forward(
    rows: Floats,
    bias: Floats,
    which: Ints,
    offset: float,
    own: Floats,
    x: Floats,
    score: Floats,
    log_det: Floats,
    saved: Floats,
) -> None:
    """`x` and `score` change in place. `score` may have no rows."""
    layers, n_edges = len(bias), x.shape[1]
    for tree in range(len(x)):
        _transpose_tree(rows, which, tree, own)
        for layer in range(layers):
            product, norm, projection = 0.0, 0.0, 0.0
            for edge in range(n_edges):
                w = np.float64(own[layer, edge])
                product += w * own[layers + layer, edge]
                norm += w * w
                projection += w * x[tree, edge]
            gain = max(product + offset, 0.0) + math.log1p(math.exp(-abs(product + offset))) - 1.0
            move, activation = (gain - product) / norm, math.tanh(projection + bias[layer])
            slope = 1.0 - activation * activation
            det = 1.0 + slope * gain
            log_det[tree] += math.log(det)
            saved[tree, layer, _ACTIVATION], saved[tree, layer, _GAIN] = activation, gain
            saved[tree, layer, _MOVE], saved[tree, layer, _NORM] = move, norm
            for edge in range(n_edges):
                x[tree, edge] += activation * (own[layers + layer, edge] + move * own[layer, edge])
            if len(score):
                along = -2.0 * activation * gain / det
                for edge in range(n_edges):
                    along += score[tree, edge] * (own[layers + layer, edge] + move * own[layer, edge])
                for edge in range(n_edges):
                    score[tree, edge] -= slope * along / det * own[layer, edge]


@kernel
def _backward(
    rows: Floats,
    which: Ints,
    own: Floats,
    saved: Floats,
    x: Floats,
    by_log_det: Floats,
    by_x: Floats,
    by_rows: Floats,
    by_bias: Floats,
) -> None:
    """`x` and `by_x` come in as y and the gradient by it. In `own`, gradients replace the weights."""
    layers, n_edges = len(by_bias), x.shape[1]
    for tree in range(len(x)):
        _transpose_tree(rows, which, tree, own)
        for layer in range(layers - 1, -1, -1):
            activation, gain = saved[tree, layer, _ACTIVATION], saved[tree, layer, _GAIN]
            move, norm = saved[tree, layer, _MOVE], saved[tree, layer, _NORM]
            along_w, along_gamma = 0.0, 0.0
            for edge in range(n_edges):
                along_w += by_x[tree, edge] * own[layer, edge]
                along_gamma += by_x[tree, edge] * own[layers + layer, edge]
            slope = 1.0 - activation * activation
            by_det, by_lift = by_log_det[tree] / (1.0 + slope * gain), activation * along_w / norm
            by_projection = slope * (along_gamma + move * along_w - 2.0 * activation * gain * by_det)
            # The slope of softplus is 1 - exp(-softplus).
            by_product = (by_det * slope + by_lift) * (1.0 - math.exp(-1.0 - gain)) - by_lift
            by_bias[layer] += by_projection
            for edge in range(n_edges):
                w, gamma, by_gamma = (
                    own[layer, edge],
                    own[layers + layer, edge],
                    activation * by_x[tree, edge],
                )
                before = x[tree, edge] - activation * (gamma + move * w)
                by_w = move * (by_gamma - 2.0 * by_lift * w) + by_product * gamma + by_projection * before
                own[layer, edge], own[layers + layer, edge] = by_w, by_gamma + by_product * w
                x[tree, edge] = before
                by_x[tree, edge] += by_projection * w
        for edge in range(n_edges):
            row = np.uint32(which[tree, edge])
            for column in range(2 * layers):
                by_rows[row, column] += own[column, edge]
