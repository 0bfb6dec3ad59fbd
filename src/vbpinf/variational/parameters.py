"""Q for the substitution model's parameters, and how the branch lengths follow them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vbpinf.numerics.arrays import Floats
from vbpinf.variational.edges import Edges
from vbpinf.variational.flows.flow import FlowSetup
from vbpinf.variational.sparse import RowGradient

_START_LOG_SCALE = -2.0
# Couplings are a few hundredths, far smaller than the base's parameters, so they step less far.
_COUPLING_UNIT = 0.1
# All edges' offsets step together, so they are averaged. This factor lets a single split's still count.
_OFFSET_UNIT = 8.0


class CoupledGradients(NamedTuple):
    x: Floats
    centre: Floats
    table: RowGradient


class ParameterPosterior(nn.Module):
    """A normal distribution with full covariance on the unconstrained scale, coupled to the lengths.

    With standard noise u, the parameters are mean + L (u + d) for a lower triangular L and an offset d that
    the topology's rows give. Log length x_e becomes

        y_e = x_e + (stretch - 1) log(T(x) / T(centre)) + B_e . u,      T(x) = sum of exp(x).

    B_e is a part that all edges share, which carries the tree length's correlation with the rate parameters,
    plus the edge's own rows. Where sites' rates vary, the edges also rise and fall together at fixed
    parameters; without the stretch the importance weights can have infinite variance.
    The Jacobian's determinant is stretch * det L.
    """

    def __init__(self, setup: FlowSetup, start: Floats) -> None:
        super().__init__()
        size = len(start)
        self.mean = nn.Parameter(torch.tensor(start, dtype=torch.float32))
        self.log_scale = nn.Parameter(torch.full((size,), _START_LOG_SCALE))
        self.mixing = nn.Parameter(torch.zeros(size, size))
        self.shared_coupling = nn.Parameter(torch.zeros(size))
        self.log_stretch = nn.Parameter(torch.zeros(1))
        self.table = setup.table(2 * size)
        self._unit, self._below = np.eye(size), np.tri(size, k=-1)

    def forward(
        self, x: Tensor, noise: Tensor, score: Tensor | None, edges: Edges
    ) -> tuple[Tensor, Tensor, Tensor, Tensor | None, Tensor | None]:
        """y, the parameters `[K, D]`, log |det|, and from the score at x those at y and at the parameters."""
        (factor, coupling, offset, log_det), log_stretch = self._given(edges), self.log_stretch.double()
        excess = x.logsumexp(1, keepdim=True) - edges.centre.logsumexp(1, keepdim=True)
        y = x + log_stretch.expm1() * excess + (coupling @ noise[..., None])[..., 0]
        parameter_score = None
        if score is not None:
            with torch.no_grad():
                score = score + (-log_stretch).expm1() * score.sum(1, keepdim=True) * x.softmax(1)
                by_noise = -noise - (score[:, None] @ coupling)[:, 0]
                parameter_score = torch.linalg.solve_triangular(factor, by_noise, upper=False, left=False)
        return y, self.mean + (noise + offset) @ factor.T, log_det, score, parameter_score

    def inverse(self, y: Tensor, parameters: Tensor, edges: Edges) -> tuple[Tensor, Tensor, Tensor]:
        """The x and the noise that `forward` maps to these values, and its log |det|."""
        factor, coupling, offset, log_det = self._given(edges)
        noise = torch.linalg.solve_triangular(factor, (parameters - self.mean).T, upper=False).T - offset
        stretched = y - (coupling @ noise[..., None])[..., 0]
        excess = stretched.logsumexp(1, keepdim=True) - edges.centre.logsumexp(1, keepdim=True)
        return stretched + (-self.log_stretch.double()).expm1() * excess, noise, log_det

    def _given(self, edges: Edges) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """L, B `[K, 2N-3, D]`, d `[K, D]` and log |det|."""
        log_scale = self.log_scale.double()
        unit = torch.eye(len(log_scale), dtype=log_scale.dtype, device=log_scale.device)
        own, offsets = self.table(edges).chunk(2, -1)
        return (
            log_scale.exp()[:, None] * (unit + self.mixing.tril(-1)),
            own * _COUPLING_UNIT + self.shared_coupling,
            _OFFSET_UNIT * offsets.mean(1),
            log_scale.sum() + self.log_stretch.double(),
        )

    def forward_arrays(
        self, x: Floats, centre: Floats, noise: Floats, score: Floats | None, edges: Edges
    ) -> tuple[
        tuple[Floats, Floats, Floats, Floats | None, Floats | None],
        Callable[[Floats, Floats, float], CoupledGradients],
    ]:
        """`forward` outside autograd, and a function that takes gradients by its first three results back.

        That function leaves the gradients of all but the table in `grad`.
        """
        dense = self.mean, self.log_scale, self.mixing, self.shared_coupling, self.log_stretch
        mean, log_scale, mixing, shared, log_stretch = (part.detach().numpy().astype(float) for part in dense)
        scale, unscaled = np.exp(log_scale)[:, None], self._unit + mixing * self._below
        factor, extra = scale * unscaled, np.expm1(log_stretch)
        rows, size = self.table.sum_rows(edges.rows), len(mean)
        coupling = rows[..., :size] * _COUPLING_UNIT + shared
        moved = noise + _OFFSET_UNIT * rows[..., size:].mean(1)
        (total, shares), (central_total, central_shares) = _total_and_shares(x), _total_and_shares(centre)
        excess = np.log(total / central_total)
        y = x + extra * excess + (coupling @ noise[..., None])[..., 0]
        parameter_score = None
        if score is not None:
            score = score + np.expm1(-log_stretch) * score.sum(1, keepdims=True) * shares
            parameter_score = (-noise - (score[:, None] @ coupling)[:, 0]) @ np.linalg.inv(unscaled) / scale.T

        def backward(by_y: Floats, by_parameters: Floats, by_log_det: float) -> CoupledGradients:
            by_factor, by_shift = by_parameters.T @ moved, by_y.sum(1, keepdims=True)
            gradients = (
                by_parameters.sum(0),
                (by_factor * factor).sum(1) + by_log_det,
                by_factor * scale * self._below,
                by_shift[:, 0] @ noise,
                (1 + extra) * np.vdot(by_shift, excess) + by_log_det,
            )
            for part, gradient in zip(dense, gradients, strict=True):
                part.grad = torch.from_numpy(gradient.astype(np.float32))
            by_rows = np.empty_like(rows)
            by_rows[..., :size] = by_y[..., None] * (_COUPLING_UNIT * noise)[:, None]
            by_rows[..., size:] = (by_parameters @ factor)[:, None] * (_OFFSET_UNIT / x.shape[1])
            return CoupledGradients(
                by_y + extra * by_shift * shares,
                -extra * by_shift * central_shares,
                self.table.to_rows(edges.rows, by_rows),
            )

        return (y, mean + moved @ factor.T, log_scale.sum() + log_stretch, score, parameter_score), backward


def _total_and_shares(log_lengths: Floats) -> tuple[Floats, Floats]:
    lengths = np.exp(log_lengths)
    total = lengths.sum(1, keepdims=True)
    return total, lengths / total
