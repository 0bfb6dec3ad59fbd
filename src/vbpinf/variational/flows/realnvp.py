"""The permutation-equivariant RealNVP (Zhang 2020, equations 9 to 11).

Layers take turns: the first changes the pendant edges given the internal ones, the next the reverse.

    h   = ELU(sum of x_e' w_e' over the given edges + b)
    y_e = x_e sigmoid(alpha_e . h + a_e + 2) + beta_e . h + b_e

The sigmoid in place of the paper's exponential follows the code published with it. Under the fast schedule
the layers act on the log lengths minus their centres, and the scale is divided by sigmoid(2), so that the
flow starts as the identity.
"""

import math
from collections.abc import Iterator

import torch
from torch import Tensor, nn

from vbpinf.errors import VbpinfError
from vbpinf.numerics.lanes import WIDTH
from vbpinf.variational.edges import Edges
from vbpinf.variational.flows.flow import Flow, FlowSetup
from vbpinf.variational.flows.realnvp_kernels import GATE_BIAS, INPUT, SCALE, compiled_realnvp

_FAST_START_SD = 0.03


class RealNVP(Flow):
    """In a pair of layers an edge is given once and changed once, so its row is `[pairs, 3, width]`.

    The three parts are w, alpha and beta. After the `hidden` units comes one that is always 1, whose weights
    are a_e and b_e; units that are always 0 fill the last SIMD vector.
    """

    def __init__(self, setup: FlowSetup, hidden: int = 100) -> None:
        super().__init__()
        if not isinstance(hidden, int) or hidden < 1:
            raise VbpinfError(f"flow.options.hidden must be a whole number, at least 1, not {hidden!r}.")
        self.row_shape = (setup.layers + 1) // 2, 3, (hidden // WIDTH + 1) * WIDTH
        self.table = setup.table(math.prod(self.row_shape))
        self.bias = nn.Parameter(torch.zeros(setup.layers, hidden))
        self.compiled, self.centred = setup.compiled, not setup.paper
        self.largest_scale = 1.0 if setup.paper else 1 + math.exp(-GATE_BIAS)
        rows = self.table.weight.data.view(-1, *self.row_shape)
        if setup.paper:
            by_rows, by_hidden = (len(rows) - 1) ** -0.5, hidden**-0.5
            rows[1:, :, INPUT, :hidden].uniform_(-by_rows, by_rows, generator=setup.generator)
            rows[1:, :, SCALE:, : hidden + 1].uniform_(-by_hidden, by_hidden, generator=setup.generator)
            self.bias.data.uniform_(-by_rows, by_rows, generator=setup.generator)
        else:
            rows[self.table.split_rows, :, INPUT, :hidden].normal_(
                0, _FAST_START_SD, generator=setup.generator
            )

    def forward(self, x: Tensor, edges: Edges) -> tuple[Tensor, Tensor]:
        if self.compiled:
            return self._run_kernel(x, None, edges)[:2]
        sides, log_det = self._split(x, edges), x.new_zeros(len(x))
        for changed, weights in self._layers(x, edges):
            scale, shift = self._scale_and_shift(sides[1 - changed], *weights)
            sides[changed], log_det = sides[changed] * scale + shift, log_det + scale.log().sum(1)
        return self._join(sides, edges), log_det

    def inverse(self, y: Tensor, edges: Edges) -> tuple[Tensor, Tensor]:
        sides, log_det = self._split(y, edges), y.new_zeros(len(y))
        for changed, weights in self._layers(y, edges, backward=True):
            scale, shift = self._scale_and_shift(sides[1 - changed], *weights)
            sides[changed], log_det = (sides[changed] - shift) / scale, log_det + scale.log().sum(1)
        return self._join(sides, edges), log_det

    def carry(self, x: Tensor, score: Tensor, edges: Edges) -> tuple[Tensor, Tensor, Tensor | None]:
        return self._run_kernel(x, score, edges) if self.compiled else super().carry(x, score, edges)

    def _run_kernel(
        self, x: Tensor, score: Tensor | None, edges: Edges
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        x = x - edges.centre if self.centred else x
        weights = self.table.distinct(edges)
        y, log_det, score = compiled_realnvp(x, score, weights, self.bias, edges, self.largest_scale)
        return y + edges.centre if self.centred else y, log_det, score

    def _split(self, x: Tensor, edges: Edges) -> list[Tensor]:
        return list((x - edges.centre if self.centred else x).tensor_split([edges.n_taxa], 1))

    def _join(self, sides: list[Tensor], edges: Edges) -> Tensor:
        return torch.cat(sides, 1) + edges.centre if self.centred else torch.cat(sides, 1)

    def _layers(
        self, like: Tensor, edges: Edges, backward: bool = False
    ) -> Iterator[tuple[int, list[Tensor]]]:
        """The side that each layer changes (0: pendant); its b; its w, alpha and beta `[K, edges, width]`."""
        parts = self.table.distinct(edges).unflatten(1, (-1, self.row_shape[2])).to(like.dtype).unbind(1)
        which = torch.from_numpy(edges.distinct[1]).to(like.device).tensor_split([edges.n_taxa], 1)
        for layer in range(len(self.bias))[:: -1 if backward else 1]:
            pair, changed = divmod(layer, 2)
            w, alpha, beta = parts[3 * pair : 3 * pair + 3]
            yield (
                changed,
                [self.bias[layer], w[which[1 - changed]], alpha[which[changed]], beta[which[changed]]],
            )

    def _scale_and_shift(
        self, given: Tensor, b: Tensor, w: Tensor, alpha: Tensor, beta: Tensor
    ) -> tuple[Tensor, Tensor]:
        n_hidden = len(b)
        hidden = nn.functional.elu(torch.einsum("ke,keh->kh", given, w[..., :n_hidden]) + b)
        logit, shift = (
            torch.einsum("keh,kh->ke", part[..., :n_hidden], hidden) + part[..., n_hidden]
            for part in (alpha, beta)
        )
        return self.largest_scale * torch.sigmoid(logit + GATE_BIAS), shift
