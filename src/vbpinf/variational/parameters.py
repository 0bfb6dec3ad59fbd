"""Q for the substitution model's parameters, and how the branch lengths follow them."""

from collections.abc import Callable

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


class ParameterPosterior(nn.Module):
    """A normal distribution with full covariance on the unconstrained scale, coupled to the lengths.

    With standard noise u, the parameters are mean + L u for a lower triangular L, and edge e's log length
    moves by B_e . u. B_e is a part that all edges share, which carries the tree length's correlation with
    the rate parameters, plus the edge's own rows. The Jacobian is triangular.
    """

    def __init__(self, setup: FlowSetup, start: Floats) -> None:
        super().__init__()
        size = len(start)
        self.mean = nn.Parameter(torch.tensor(start, dtype=torch.float32))
        self.log_scale = nn.Parameter(torch.full((size,), _START_LOG_SCALE))
        self.mixing = nn.Parameter(torch.zeros(size, size))
        self.shared_coupling = nn.Parameter(torch.zeros(size))
        self.coupling = setup.table(size)
        self._unit, self._below = np.eye(size), np.tri(size, k=-1)

    def forward(
        self, noise: Tensor, length_score: Tensor | None, edges: Edges
    ) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
        """The parameters `[K, D]`, the log lengths' shifts `[K, 2N-3]`, log det L, and the first's score."""
        log_scale = self.log_scale.double()
        unit = torch.eye(len(log_scale), dtype=noise.dtype, device=noise.device)
        factor = log_scale.exp()[:, None] * (unit + self.mixing.tril(-1))
        coupling = self.coupling(edges) * _COUPLING_UNIT + self.shared_coupling
        score = None
        if length_score is not None:
            with torch.no_grad():
                by_noise = -noise - (length_score[:, None] @ coupling)[:, 0]
                score = torch.linalg.solve_triangular(factor, by_noise, upper=False, left=False)
        return self.mean + noise @ factor.T, (coupling @ noise[..., None])[..., 0], log_scale.sum(), score

    def forward_arrays(
        self, noise: Floats, length_score: Floats | None, edges: Edges
    ) -> tuple[Floats, Floats, float, Floats | None, Callable[[Floats, Floats, float], RowGradient]]:
        """`forward` outside autograd, and a function that takes gradients by its first three results back.

        That function returns the coupling table's gradient, and leaves the others in `grad`.
        """
        dense = self.mean, self.log_scale, self.mixing, self.shared_coupling
        mean, log_scale, mixing, shared = (part.detach().numpy().astype(np.float64) for part in dense)
        scale = np.exp(log_scale)[:, None]
        unscaled = self._unit + mixing * self._below
        factor = scale * unscaled
        coupling = self.coupling.sum_rows(edges.rows) * _COUPLING_UNIT + shared
        score = None
        if length_score is not None:
            by_noise = -noise - (length_score[:, None] @ coupling)[:, 0]
            score = by_noise @ np.linalg.inv(unscaled) / scale.T

        def backward(by_parameters: Floats, by_shifts: Floats, by_log_det: float) -> RowGradient:
            by_factor = by_parameters.T @ noise
            gradients = (
                by_parameters.sum(0),
                (by_factor * factor).sum(1) + by_log_det,
                by_factor * scale * self._below,
                by_shifts.sum(1) @ noise,
            )
            for part, gradient in zip(dense, gradients, strict=True):
                part.grad = torch.from_numpy(gradient.astype(np.float32))
            return self.coupling.to_rows(edges.rows, by_shifts[..., None] * (_COUPLING_UNIT * noise)[:, None])

        shifts = (coupling @ noise[..., None])[..., 0]
        return mean + noise @ factor.T, shifts, log_scale.sum(), score, backward
