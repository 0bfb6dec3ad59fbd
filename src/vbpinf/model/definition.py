"""The joint density in plain batched PyTorch: its definition, the GPU path and the kernels' oracle."""

import math

import numpy as np
import torch
from torch import Tensor, nn

from vbpinf.model import gamma_rates
from vbpinf.model.parameters import LARGEST_LOG_RATIO, ParameterSpace
from vbpinf.model.patterns import SitePatterns, allowed_states
from vbpinf.model.priors import LengthPrior, LogGamma
from vbpinf.model.process import PAIR_CELLS
from vbpinf.model.pruning import log_pattern_likelihoods
from vbpinf.model.reversible import N_STATES
from vbpinf.numerics.arrays import Ints
from vbpinf.trees.topology import log_topology_count

# Trees are pruned in groups with about this many partial likelihoods, which bounds the memory of many draws.
_PARTIALS_IN_A_GROUP = 2**23
# Long past equilibrium, and short enough that the repeated squaring in matrix_exp stays accurate.
_LONGEST_TIME = 1e6


class TorchLikelihood(nn.Module):
    tips: Tensor
    constants: Tensor
    weights: Tensor
    pair_classes: Tensor
    pair_cells: Tensor
    spline: Tensor

    def __init__(self, patterns: SitePatterns, space: ParameterSpace) -> None:
        super().__init__()
        self.space = space
        tables = {
            "tips": allowed_states(patterns.state_sets),
            "constants": allowed_states(patterns.constant_sets),
            "weights": patterns.weights,
            "pair_classes": space.pair_classes,
            "pair_cells": PAIR_CELLS,
        }
        if "alpha" in space.priors:
            tables["spline"] = gamma_rates.spline_table(space.categories)
        for name, table in tables.items():
            self.register_buffer(name, torch.from_numpy(np.array(table, np.float64)), persistent=False)

    def forward(self, children: Ints, lengths: Tensor, parameters: Tensor) -> Tensor:
        """log p(alignment | tree, lengths, parameters), `[K]`."""
        size = max(1, _PARTIALS_IN_A_GROUP // (self.tips.numel() * self.space.categories))
        groups = [slice(start, start + size) for start in range(0, len(children), size)]
        values = [self._of_group(children[group], lengths[group], parameters[group]) for group in groups]
        return torch.cat(values) if values else lengths.sum(1)

    def _of_group(self, children: Ints, lengths: Tensor, parameters: Tensor) -> Tensor:
        ratios = parameters.clamp(-LARGEST_LOG_RATIO, LARGEST_LOG_RATIO)
        exchange, frequencies, alpha, pinvar = (ratios[:, block] for block in self.space.blocks.values())
        frequencies = nn.functional.pad(frequencies, (0, N_STATES - frequencies.shape[1])).softmax(1)
        odds = pinvar.exp().sum(1, keepdim=True)
        rates = (self._gamma_rates(alpha[:, 0]) if alpha.shape[1] else 1.0) * (1.0 + odds)
        matrices = self._transitions(exchange, frequencies, lengths[:, :, None] * rates[:, None])
        by_category = log_pattern_likelihoods(children, matrices, frequencies, self.tips)
        sites = by_category.logsumexp(1) - math.log(self.space.categories)
        if pinvar.shape[1]:
            possible = self.constants.any(1)
            unchanged = torch.where(possible, frequencies @ self.constants.T, 1.0).log() + pinvar
            sites = torch.where(possible, torch.logaddexp(sites, unchanged), sites) - odds.log1p()
        return sites @ self.weights

    def _gamma_rates(self, log_shapes: Tensor) -> Tensor:
        lowest, highest = gamma_rates.LOWEST_LOG_SHAPE, gamma_rates.HIGHEST_LOG_SHAPE
        distance = log_shapes.clamp(lowest, highest) - lowest
        knot = (distance.detach().nan_to_num() / gamma_rates.KNOT_SPACING).floor()
        past = (distance - knot * gamma_rates.KNOT_SPACING)[:, None]
        cubic, square, linear, constant = self.spline[:, knot.long()]
        return (((cubic * past + square) * past + linear) * past + constant).exp()

    def _transitions(self, exchange: Tensor, frequencies: Tensor, times: Tensor) -> Tensor:
        """exp(Q t), `[K, E, C, S, S]`. With no eigenvectors, equal eigenvalues do its gradient no harm."""
        times = times.clamp(max=_LONGEST_TIME)[..., None, None]
        identity = torch.eye(N_STATES, dtype=times.dtype, device=times.device)
        if self.space.substitution.n_classes == 1 and not self.space.substitution.free_frequencies:
            return identity + torch.expm1(-times * N_STATES / (N_STATES - 1)) * (identity - 1 / N_STATES)
        symmetric = ((exchange @ self.pair_classes.T).exp() @ self.pair_cells).unflatten(1, (N_STATES, -1))
        entering = symmetric * frequencies[:, None, :]
        leaving = entering.sum(2, keepdim=True)
        mean_rate = (frequencies[:, :, None] * leaving).sum(1, keepdim=True)
        return torch.linalg.matrix_exp(((entering - leaving * identity) / mean_rate)[:, None, None] * times)


def log_prior(
    space: ParameterSpace, of_lengths: LengthPrior, log_lengths: Tensor, parameters: Tensor
) -> Tensor:
    """The density `[K]` of a topology, its log lengths and the unconstrained parameters."""
    log_total = log_lengths.logsumexp(1)
    value = of_lengths.concentration * log_lengths.sum(1) + of_lengths.log_constant
    value = value + of_lengths.power * log_total - of_lengths.rate * log_total.exp()
    for name, prior in space.priors.items():
        block = parameters[:, space.blocks[name]]
        if isinstance(prior, LogGamma):
            value = value + (prior.shape * block - prior.rate * block.exp()).sum(1)
        else:
            log_shares = nn.functional.pad(block, (0, 1)).log_softmax(1)
            value = value + log_shares @ block.new_tensor(prior.concentrations)
        value = value + prior.log_constant
    return value - log_topology_count((of_lengths.n_edges + 3) // 2)
