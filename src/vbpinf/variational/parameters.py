"""Q for the substitution model's parameters, and how the branch lengths follow them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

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
# The columns of U. They start at random, because U = 0 is a saddle.
_RANK, _START_LOADING = 4, 0.1

Groups: TypeAlias = Sequence[Sequence[int]] | None


class CoupledGradients(NamedTuple):
    x: Floats
    centre: Floats
    table: RowGradient


class ParameterPosterior(nn.Module):
    """A normal distribution on the unconstrained scale, coupled to the lengths.

    With standard noise u, the parameters are mean + L A (u + d). L is lower triangular within each of the
    `groups` of coordinates, and A = I + U Uᵀ adds a few factors that they share, so the cost is linear in
    their number. One group, the default, has a full covariance and no U. The topology's rows give the offset
    d. Log length x_e becomes

        y_e = x_e + (stretch - 1) log(T(x) / T(centre)) + B_e . u,      T(x) = sum of exp(x).

    B_e is a part that all edges share, which carries the tree length's correlation with the rate parameters,
    plus the edge's own rows. Rows reach only the first group. Where sites' rates vary, the edges also rise
    and fall together at fixed parameters; without the stretch the importance weights can have infinite
    variance. The Jacobian's determinant is stretch * det L * det A.
    """

    def __init__(self, setup: FlowSetup, start: Floats, groups: Groups = None) -> None:
        super().__init__()
        size = len(start)
        groups = groups or [range(size)]
        width, several = max(map(len, groups)), len(groups) > 1
        # `_members [G, width]` is filled up with -1, and `_places [D]` leads back from it.
        self._members = np.array([[*group, *[-1] * (width - len(group))] for group in groups])
        self._places = np.argsort(self._members.ravel())[-size:]
        self._first = (np.array(groups[0])[:, None] == np.arange(size)).astype(float)
        self._unit, self._below = np.eye(width), np.tri(width, k=-1) * (self._members >= 0)[:, :, None]
        self._loading_unit = len(groups) ** -0.5
        self.mean = nn.Parameter(torch.tensor(start, dtype=torch.float32))
        self.log_scale = nn.Parameter(torch.full((size,), _START_LOG_SCALE))
        self.mixing = nn.Parameter(torch.zeros(len(groups) * width, width))
        self.shared_coupling = nn.Parameter(torch.zeros(size))
        self.log_stretch = nn.Parameter(torch.zeros(1))
        self.loadings = nn.Parameter(_START_LOADING * torch.randn(size, _RANK)) if several else None
        self.table = setup.table(2 * len(groups[0]))

    def start_from(self, sample: Floats) -> None:
        """Take the mean of `sample [M, D]`, and its covariance within each group."""
        centred, blocks = sample - sample.mean(0), self.mixing.data.view(self._below.shape)
        self.mean.data[:] = torch.from_numpy(sample.mean(0))
        for block, members in zip(blocks, self._members, strict=True):
            own = members[members >= 0]
            # One more state, at the usual start scale, keeps the covariance invertible.
            scatter = centred[:, own].T @ centred[:, own] + np.exp(2 * _START_LOG_SCALE) * np.eye(len(own))
            factor = torch.from_numpy(np.linalg.cholesky(scatter / len(sample))).float()
            self.log_scale.data[own] = factor.diag().log()
            block[: len(own), : len(own)] = (factor / factor.diag()[:, None]).tril(-1)

    def forward(
        self, x: Tensor, noise: Tensor, score: Tensor | None, edges: Edges
    ) -> tuple[Tensor, Tensor, Tensor, Tensor | None, Tensor | None]:
        """y, the parameters `[K, D]`, log |det|, and from the score at x those at y and at the parameters."""
        (factor, own, offset, log_det), log_stretch = self._given(edges), self.log_stretch.double()
        excess = x.logsumexp(1, keepdim=True) - edges.centre.logsumexp(1, keepdim=True)
        y = x + log_stretch.expm1() * excess + self._shift(own, noise)
        parameter_score = None
        if score is not None:
            with torch.no_grad():
                score = score + (-log_stretch).expm1() * score.sum(1, keepdim=True) * x.softmax(1)
                by_own = _COUPLING_UNIT * (score[:, None] @ own)[:, 0] @ own.new_tensor(self._first)
                by_noise = -noise - by_own - score.sum(1, keepdim=True) * self.shared_coupling
                parameter_score = torch.linalg.solve_ex(factor, by_noise, left=False).result
        return y, self.mean + (noise + offset) @ factor.T, log_det, score, parameter_score

    def inverse(self, y: Tensor, parameters: Tensor, edges: Edges) -> tuple[Tensor, Tensor, Tensor]:
        """The x and the noise that `forward` maps to these values, and its log |det|."""
        factor, own, offset, log_det = self._given(edges)
        noise = torch.linalg.solve_ex(factor, (parameters - self.mean).T).result.T - offset
        stretched = y - self._shift(own, noise)
        excess = stretched.logsumexp(1, keepdim=True) - edges.centre.logsumexp(1, keepdim=True)
        return stretched + (-self.log_stretch.double()).expm1() * excess, noise, log_det

    def _shift(self, own: Tensor, noise: Tensor) -> Tensor:
        """B times the noise, without forming B."""
        reached = _COUPLING_UNIT * noise @ own.new_tensor(self._first).T
        return (own @ reached[..., None])[..., 0] + (noise @ self.shared_coupling.double())[:, None]

    def _given(self, edges: Edges) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """L A as one dense matrix, each edge's own part of B, d `[K, D]` and log |det|."""
        log_scale = self.log_scale.double()
        unit, below, first = map(log_scale.new_tensor, (self._unit, self._below, self._first))
        blocks = torch.block_diag(*(unit + self.mixing.view(below.shape) * below))
        factor = log_scale.exp()[:, None] * blocks[self._places][:, self._places]
        log_det = log_scale.sum() + self.log_stretch.double()
        if self.loadings is not None:
            loadings = self.loadings.double() * self._loading_unit
            factor = factor + factor @ loadings @ loadings.T
            log_det = log_det + (loadings.T @ loadings + loadings.new_ones(_RANK).diag()).logdet()
        own, offsets = self.table(edges).chunk(2, -1)
        return factor, own, _OFFSET_UNIT * offsets.mean(1) @ first, log_det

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
        scale, blocks = np.exp(log_scale), self._unit + mixing.reshape(self._below.shape) * self._below
        factors = _NoFactors() if self.loadings is None else _Factors(self.loadings, self._loading_unit)
        rows, size, extra = self.table.sum_rows(edges.rows), len(self._first), np.expm1(log_stretch)
        own, reached = rows[..., :size] * _COUPLING_UNIT, noise @ self._first.T
        moved = noise + _OFFSET_UNIT * rows[..., size:].mean(1) @ self._first
        spread = factors.times(moved)
        deviation = scale * self._times(spread, blocks.swapaxes(1, 2))
        (total, shares), (central_total, central_shares) = _total_and_shares(x), _total_and_shares(centre)
        excess = np.log(total / central_total)
        y = x + (extra * excess + (noise @ shared)[:, None]) + (own @ reached[..., None])[..., 0]
        parameter_score = None
        if score is not None:
            score = score + np.expm1(-log_stretch) * score.sum(1, keepdims=True) * shares
            by_noise = (
                noise + score.sum(1, keepdims=True) * shared + (score[:, None] @ own)[:, 0] @ self._first
            )
            parameter_score = self._times(factors.undo(by_noise), np.linalg.inv(blocks)) / -scale

        def backward(by_y: Floats, by_parameters: Floats, by_log_det: float) -> CoupledGradients:
            by_unscaled, by_shift = by_parameters * scale, by_y.sum(1, keepdims=True)
            by_blocks = by_unscaled.T[self._members] @ spread.T[self._members].swapaxes(1, 2)
            gradients = (
                by_parameters.sum(0),
                (by_parameters * deviation).sum(0) + by_log_det,
                (by_blocks * self._below).reshape(mixing.shape),
                by_shift[:, 0] @ noise,
                (1 + extra) * np.vdot(by_shift, excess) + by_log_det,
            )
            for part, gradient in zip(dense, gradients, strict=True):
                part.grad = torch.from_numpy(gradient.astype(np.float32))
            by_moved = factors.backward(moved, self._times(by_unscaled, blocks), by_log_det)
            by_rows = np.empty_like(rows)
            by_rows[..., :size] = by_y[..., None] * (_COUPLING_UNIT * reached)[:, None]
            by_rows[..., size:] = (by_moved @ self._first.T)[:, None] * (_OFFSET_UNIT / x.shape[1])
            return CoupledGradients(
                by_y + extra * by_shift * shares,
                -extra * by_shift * central_shares,
                self.table.to_rows(edges.rows, by_rows),
            )

        log_det = log_scale.sum() + log_stretch + factors.log_det
        return (y, mean + deviation, log_det, score, parameter_score), backward

    def _times(self, rows: Floats, blocks: Floats) -> Floats:
        """`rows [K, D]` times the block-diagonal matrix of `blocks [G, width, width]`."""
        if self.loadings is None:
            return rows @ blocks[0]
        grouped = (rows[:, self._members] * (self._members >= 0)).swapaxes(0, 1)
        return (grouped @ blocks).swapaxes(0, 1).reshape(len(rows), -1)[:, self._places]


class _Factors:
    """A = I + U Uᵀ on arrays of rows. Its inverse and determinant need only I + Uᵀ U."""

    def __init__(self, parameter: nn.Parameter, unit: float) -> None:
        self._parameter, self._unit = parameter, unit
        self._loadings = loadings = parameter.detach().numpy().astype(float) * unit
        small = np.eye(_RANK) + loadings.T @ loadings
        self._shrunk, self.log_det = loadings @ np.linalg.inv(small), np.linalg.slogdet(small)[1]

    def times(self, rows: Floats) -> Floats:
        return rows + rows @ self._loadings @ self._loadings.T

    def undo(self, rows: Floats) -> Floats:
        return rows - rows @ self._shrunk @ self._loadings.T

    def backward(self, rows: Floats, by_product: Floats, by_log_det: float) -> Floats:
        gradient = by_product.T @ (rows @ self._loadings) + rows.T @ (by_product @ self._loadings)
        gradient = (gradient + 2.0 * by_log_det * self._shrunk) * self._unit
        self._parameter.grad = torch.from_numpy(gradient.astype(np.float32))
        return self.times(by_product)


class _NoFactors:
    """A = I."""

    log_det = 0.0

    def times(self, rows: Floats) -> Floats:
        return rows

    undo = times

    def backward(self, rows: Floats, by_product: Floats, by_log_det: float) -> Floats:
        return by_product


def _total_and_shares(log_lengths: Floats) -> tuple[Floats, Floats]:
    lengths = np.exp(log_lengths)
    total = lengths.sum(1, keepdims=True)
    return total, lengths / total
