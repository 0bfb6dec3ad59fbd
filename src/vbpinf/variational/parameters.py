"""Q for the substitution model's parameters, and how the branch lengths follow them."""

import torch
from torch import Tensor, nn

from vbpinf.numerics.arrays import Floats
from vbpinf.variational.edges import Edges
from vbpinf.variational.flows.flow import FlowSetup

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
