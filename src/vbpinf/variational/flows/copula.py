"""The copula flow: correlates neighbouring edges, and skews each toward the log of an exponential variable.

    x_e  = noise_e + a_e x_parent(e) + b_e x_sibling(e)     (b_e for the second of two siblings only)
    G(x) = log(-log Phi(-x))                                (the log of an Exp(1) variable, if x is normal)
    y_e  = x_e + s_e (G(x_e) + gamma - x_e)                 (gamma is Euler's constant: the mean stays 0)

An edge with no substitution has an exponential posterior, which s = 1 gives exactly and no lognormal fits.
The first map has a unit triangular Jacobian, and the second a diagonal one.
"""

import math
from collections.abc import Callable

import numpy as np
import torch
from numpy.polynomial.polynomial import polyder, polyval
from scipy.special import log_ndtr
from torch import Tensor

from vbpinf.errors import VbpinfError
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.variational.autograd import on_arrays
from vbpinf.variational.edges import Edges
from vbpinf.variational.flows.flow import Flow, FlowSetup
from vbpinf.variational.sparse import RowGradient

_LOGIT_SKEW, _PARENT, _SIBLING = range(3)
_LARGEST_ROW_COUPLING = 0.4
# Beyond this, Phi underflows; G goes on as a straight line.
_FAR, _SPACING = 30.0, 1 / 16
_NEWTON_STEPS, _NEWTON_TOLERANCE = 50, 1e-9
_LOG_SQRT_TAU = 0.5 * math.log(math.tau)


class Copula(Flow):
    acts_on_noise = True

    def __init__(self, setup: FlowSetup) -> None:
        super().__init__()
        if setup.layers != 1:
            raise VbpinfError(f"The copula flow has one layer, not {setup.layers}; try flow=realnvp.")
        bounds = (math.inf, _LARGEST_ROW_COUPLING, _LARGEST_ROW_COUPLING)
        self.table = setup.table(3, quadripartitions=True, bounds=bounds)
        self.compiled = setup.compiled

    def forward(self, x: Tensor, edges: Edges) -> tuple[Tensor, Tensor]:
        return self.carry(x, torch.zeros_like(x), edges)[:2]

    def inverse(self, y: Tensor, edges: Edges) -> tuple[Tensor, Tensor]:
        noise, log_det = y.numpy(force=True).copy(), np.zeros(len(y))
        _invert(edges.children, self.table(edges).numpy(force=True), noise, log_det)
        return torch.from_numpy(noise), torch.from_numpy(log_det)

    def carry(self, x: Tensor, score: Tensor, edges: Edges) -> tuple[Tensor, Tensor, Tensor]:
        if not self.compiled:
            return copula_twin(x, self.table(edges), score, edges.children)
        return on_arrays(lambda: self.carry_arrays(x.numpy(force=True), score.numpy(), edges), x, self.table)

    def carry_arrays(
        self, noise: Floats, score: Floats, edges: Edges
    ) -> tuple[Floats, Floats, Floats, Callable[[Floats, Floats], tuple[Floats, RowGradient]]]:
        """`carry` outside autograd, and the function that takes gradients by y and log |det| back."""
        y, score_y, log_det = np.empty(noise.shape), score.copy(), np.empty(len(noise))
        x, slopes, parameters = noise.copy(), np.empty((*noise.shape, 4)), self.table.sum_rows(edges.rows)
        _forward(edges.children, parameters, x, score_y, y, log_det, slopes)

        def backward(by_y: Floats, by_log_det: Floats) -> tuple[Floats, RowGradient]:
            by_noise, by_parameters = by_y.copy(), np.zeros(parameters.shape)
            _backward(edges.children, parameters, x, slopes, by_log_det.copy(), by_noise, by_parameters)
            return by_noise, self.table.to_rows(edges.rows, by_parameters)

        return y, log_det, score_y, backward


def copula_twin(
    noise: Tensor, parameters: Tensor, score: Tensor, children: Ints
) -> tuple[Tensor, Tensor, Tensor]:
    """The flow in plain PyTorch: y, log |det|, and the score at y."""
    n_trees, n_edges = noise.shape
    first, second = torch.from_numpy(children).long().unbind(-1)
    above = torch.arange(first.shape[1]).add(first.shape[1] + 2) % n_edges
    parent = first.new_zeros(n_trees, n_edges).scatter(1, first, above.expand_as(first))
    parent = parent.scatter(1, second, above.expand_as(first))
    skew, b = parameters[..., _LOGIT_SKEW].sigmoid(), parameters[..., _SIBLING].gather(1, second)
    a = torch.nn.functional.pad(parameters[:, 1:, _PARENT], (1, 0))

    # With the sibling substituted, x_e = x + gain * x_ancestor; each round doubles the ancestor's distance.
    x = noise.scatter_add(1, second, b * noise.gather(1, first))
    gain, ancestor = a.scatter_add(1, second, b * a.gather(1, first)), parent
    for _ in range(first.shape[1].bit_length()):
        x, gain = x + gain * x.gather(1, ancestor), gain * gain.gather(1, ancestor)
        ancestor = ancestor.gather(1, ancestor)

    near = x.clamp(-_FAR, _FAR)
    log_survival = torch.special.log_ndtr(-near)
    hazard = torch.exp(-0.5 * near**2 - _LOG_SQRT_TAU - log_survival)
    slope = -hazard / log_survival
    shape = torch.log(-log_survival) + slope * (x - near)
    stretch = 1 + skew * (slope - 1)
    with torch.no_grad():
        score_x = score.scatter_add(1, parent, -a * score).scatter_add(1, first, -b * score.gather(1, second))
        curve = slope * (hazard - near - slope) * (x == near)
        score_y = (score_x - skew * curve / stretch) / stretch
    return x + skew * (shape + np.euler_gamma - x), stretch.log().sum(1), score_y


def _quintics() -> Floats:
    """`[pieces, 6]`: polynomials in the distance past a knot that meet G, G' and G'' at both ends.

    With H = -log Phi(-x) and h = H': G' = h / H, and h' = h (h - x).
    """
    x = np.arange(-_FAR, _FAR + 2 * _SPACING, _SPACING)
    cumulative = -log_ndtr(-x)
    hazard = np.exp(cumulative - 0.5 * x**2 - _LOG_SQRT_TAU)
    slope = hazard / cumulative
    known = np.stack([np.log(cumulative), slope, slope * (hazard - x - slope)])
    ends = [polyval(end, polyder(np.eye(6), order)) for end in (0.0, _SPACING) for order in range(3)]
    return np.linalg.solve(ends, np.vstack([known[:, :-1], known[:, 1:]])).T.copy()


# These take half the time of the special functions, and give G to about 1e-12.
_PIECES = _quintics()


@helper
def _log_exponential(x: float) -> tuple[float, float, float]:
    """G and its first two derivatives."""
    near = min(x, _FAR) if x > -_FAR else -_FAR  # A NaN must not become an index.
    piece = int((near + _FAR) / _SPACING)
    past, value, slope, curve = near + _FAR - piece * _SPACING, 0.0, 0.0, 0.0
    for power in range(5, -1, -1):
        curve = curve * past + 2.0 * slope
        slope = slope * past + value
        value = value * past + _PIECES[piece, power]
    return value + slope * (x - near), slope, curve if x == near else 0.0


@kernel
def _forward(
    children: Ints, parameters: Floats, x: Floats, score: Floats, y: Floats, log_det: Floats, slopes: Floats
) -> None:
    """`x` comes in as the noise, and `score` as its score.

    `slopes [K, 2N-3, 4]` gets the derivatives of y and of log |det|, by x and then by logit s.
    """
    n_taxa, n_edges = children.shape[1] + 2, x.shape[1]
    for tree in range(len(children)):
        for row in range(n_taxa - 3, -1, -1):
            edge, first, second = (n_taxa + row) % n_edges, children[tree, row, 0], children[tree, row, 1]
            a_first, a_second = parameters[tree, first, _PARENT], parameters[tree, second, _PARENT]
            b = parameters[tree, second, _SIBLING]
            x[tree, first] += a_first * x[tree, edge]
            x[tree, second] += a_second * x[tree, edge] + b * x[tree, first]
            score[tree, edge] -= a_first * score[tree, first] + a_second * score[tree, second]
            score[tree, first] -= b * score[tree, second]
        log_det[tree] = 0.0
        for edge in range(n_edges):
            skew = 1.0 / (1.0 + math.exp(-parameters[tree, edge, _LOGIT_SKEW]))
            shape, slope, curve = _log_exponential(x[tree, edge])
            bend, stretch = shape + np.euler_gamma - x[tree, edge], 1.0 + skew * (slope - 1.0)
            y[tree, edge] = x[tree, edge] + skew * bend
            log_det[tree] += math.log(stretch)
            slopes[tree, edge, 0], slopes[tree, edge, 1] = stretch, skew * curve / stretch
            slopes[tree, edge, 2] = skew * (1.0 - skew) * bend
            slopes[tree, edge, 3] = skew * (1.0 - skew) * (slope - 1.0) / stretch
            score[tree, edge] = (score[tree, edge] - slopes[tree, edge, 1]) / stretch


@kernel
def _invert(children: Ints, parameters: Floats, x: Floats, log_det: Floats) -> None:
    """`x` comes in as y and ends as the noise. The skew is rising and concave: Newton's method converges."""
    n_taxa, n_edges = children.shape[1] + 2, x.shape[1]
    for tree in range(len(children)):
        for edge in range(n_edges):
            skew, y = 1.0 / (1.0 + math.exp(-parameters[tree, edge, _LOGIT_SKEW])), x[tree, edge]
            for _ in range(_NEWTON_STEPS):
                shape, slope, _ = _log_exponential(x[tree, edge])
                miss = x[tree, edge] + skew * (shape + np.euler_gamma - x[tree, edge]) - y
                stretch = 1.0 + skew * (slope - 1.0)
                x[tree, edge] -= miss / stretch
                if abs(miss) < _NEWTON_TOLERANCE:
                    break
            log_det[tree] += math.log(stretch)
        for row in range(n_taxa - 2):
            edge, first, second = (n_taxa + row) % n_edges, children[tree, row, 0], children[tree, row, 1]
            x[tree, second] -= parameters[tree, second, _SIBLING] * x[tree, first]
            for child in (first, second):
                x[tree, child] -= parameters[tree, child, _PARENT] * x[tree, edge]


@kernel
def _backward(
    children: Ints,
    parameters: Floats,
    x: Floats,
    slopes: Floats,
    by_log_det: Floats,
    by_x: Floats,
    by_parameters: Floats,
) -> None:
    """`by_x` comes in as the gradient by y, and ends as that by the noise."""
    n_taxa, n_edges = children.shape[1] + 2, x.shape[1]
    for tree in range(len(children)):
        for edge in range(n_edges):
            by_y, by_det = by_x[tree, edge], by_log_det[tree]
            by_x[tree, edge] = by_y * slopes[tree, edge, 0] + by_det * slopes[tree, edge, 1]
            by_parameters[tree, edge, _LOGIT_SKEW] = (
                by_y * slopes[tree, edge, 2] + by_det * slopes[tree, edge, 3]
            )
        for row in range(n_taxa - 2):
            edge, first, second = (n_taxa + row) % n_edges, children[tree, row, 0], children[tree, row, 1]
            by_parameters[tree, second, _SIBLING] = by_x[tree, second] * x[tree, first]
            by_x[tree, first] += by_x[tree, second] * parameters[tree, second, _SIBLING]
            for side in range(2):
                child = children[tree, row, side]
                by_parameters[tree, child, _PARENT] = by_x[tree, child] * x[tree, edge]
                by_x[tree, edge] += by_x[tree, child] * parameters[tree, child, _PARENT]
