"""Adam (Kingma and Ba 2015) that touches a row only when it is used, yet follows the dense algorithm.

While a row has no gradient, dense Adam lets its moments m and v decay and moves it, at step t and i steps
after its last gradient, by

    size_t * m * beta1^i / (sqrt(v) * r_t * beta2^(i/2) + epsilon),      r_t = (1 - beta2^t)^(-1/2),

where size_t includes m's bias correction. Over the missed steps this sums to m / (sqrt(v) / A + epsilon / B),
with A the sum for epsilon = 0 and B that for v = 0. This is exact where either term of the denominator
dominates. Between them it is off by the variance of r_t * beta2^(i/2) over the ten or so steps that count.
"""

from collections.abc import Iterable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import nn

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import kernel
from vbpinf.training.optimizer import RowOptimizer, Rows

_BETA1, _BETA2, _EPSILON = 0.9, 0.999, 1e-8
_RATIOS = np.array([_BETA1 / np.sqrt(_BETA2), _BETA1])
# Moments below this would become denormal numbers, which are slow, and move nothing.
_NEGLIGIBLE = 1e-30


class LazyAdam(RowOptimizer):
    moments = ("mean", "square")

    def __init__(self, modules: Iterable[tuple[nn.Module, float]], factors: Floats, compiled: bool) -> None:
        super().__init__(modules, factors, compiled)
        steps = np.arange(1, len(factors) + 1)
        sizes = factors / (1 - _BETA1**steps)
        # Row t - 1 holds step t's terms of A and B, and `_tails[t]` their discounted sums over later steps.
        self._terms = np.column_stack([sizes * np.sqrt(1 - _BETA2**steps), sizes])
        self._tails = np.zeros((len(factors) + 1, 2))
        _sum_tails(self._terms, self._tails)
        for part in self.parts:
            if part.table:
                part.table.catch_up = partial(self._catch_up, part)

    def settle(self) -> None:
        for part in self.parts:
            self._catch_up(part, np.arange(len(part.tensors["weight"])))

    def release(self) -> None:
        self.settle()
        for part in self.parts:
            if part.table:
                part.table.catch_up = None

    def _catch_up(self, part: Rows, rows: Ints, step: int | None = None) -> bool:
        """Apply the steps that these rows missed, and say whether there were any."""
        step = self.steps_taken if step is None else step
        updated = part.tensors["updated"].numpy(force=True)[rows]
        behind, since = rows[updated < step], updated[updated < step]
        if not len(behind):
            return False
        missed = (step - since)[:, None]
        sums = part.step_size * (self._tails[since] - _RATIOS**missed * self._tails[step])
        kept = np.array([_BETA1, _BETA2]) ** missed
        self._move(part, behind, np.hstack([kept, np.maximum(sums, _NEGLIGIBLE)]), None, step)
        part.changed(behind)
        return True

    def _update(self, part: Rows, rows: Ints, gradient: Any) -> None:
        step = self.steps_taken
        if part.table is None:
            self._catch_up(part, rows, step - 1)
        factors = np.array([[_BETA1, _BETA2, *(part.step_size * self._terms[step - 1])]])
        self._move(part, rows, factors.repeat(len(rows), 0), gradient, step)

    def _move(self, part: Rows, rows: Ints, factors: Floats, gradient: Any, step: int) -> None:
        """`factors [rows, 4]`: the shares of m and v that are kept, then A and B.

        With a gradient the moments change and then the row moves; catching up is the other way round.
        """
        weight, mean, square, updated = (part.arrays[name] for name in ("weight", *self.moments, "updated"))
        if part.compiled:
            updated[rows] = step
            if gradient is None:
                _coast(weight, mean, square, rows, factors.astype(np.float32))
            else:
                _adam_step(weight, mean, square, rows, factors.astype(np.float32), gradient)
            return
        at = torch.from_numpy(rows).to(weight.device)
        keep_mean, keep_square, a, b = torch.from_numpy(factors).to(weight).T[..., None]
        m, v = mean[at], square[at]
        mean[at], square[at], updated[at] = keep_mean * m, keep_square * v, step
        if gradient is not None:
            mean[at] += (1 - _BETA1) * gradient
            square[at] += (1 - _BETA2) * gradient**2
            m, v = mean[at], square[at]
        weight[at] -= m / (v.sqrt() / a + _EPSILON / b)


@kernel
def _sum_tails(terms: Floats, tails: Floats) -> None:
    for step in range(len(terms) - 1, -1, -1):
        for kind in range(2):
            tails[step, kind] = _RATIOS[kind] * (terms[step, kind] + tails[step + 1, kind])


@kernel
def _coast(weight: Floats, mean: Floats, square: Floats, rows: Ints, factors: Floats) -> None:
    single = np.float32
    for position, row in enumerate(rows):
        keep_mean, keep_square = factors[position, 0], factors[position, 1]
        by_root, floor = single(1) / factors[position, 2], single(_EPSILON) / factors[position, 3]
        for column in range(weight.shape[1]):
            m, v = mean[row, column], square[row, column]
            weight[row, column] -= m / (np.sqrt(v) * by_root + floor)
            mean[row, column] = keep_mean * m if abs(keep_mean * m) > single(_NEGLIGIBLE) else single(0)
            square[row, column] = keep_square * v if keep_square * v > single(_NEGLIGIBLE) else single(0)


@kernel
def _adam_step(
    weight: Floats, mean: Floats, square: Floats, rows: Ints, factors: Floats, gradient: Floats
) -> None:
    single = np.float32
    for position, row in enumerate(rows):
        by_root, floor = single(1) / factors[position, 2], single(_EPSILON) / factors[position, 3]
        for column in range(weight.shape[1]):
            slope = gradient[position, column]
            m = single(_BETA1) * mean[row, column] + single(1 - _BETA1) * slope
            v = single(_BETA2) * square[row, column] + single(1 - _BETA2) * slope * slope
            mean[row, column], square[row, column] = m, v
            weight[row, column] -= m / (np.sqrt(v) * by_root + floor)
