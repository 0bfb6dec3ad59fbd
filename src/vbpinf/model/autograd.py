"""The densities on NumPy arrays as nodes of PyTorch's graph."""

from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from vbpinf.model.compiled import CompiledModel
from vbpinf.model.geometry import Geometry
from vbpinf.numerics.arrays import Floats, Ints


def is_tracked(lengths: Tensor, parameters: Tensor) -> bool:
    return torch.is_grad_enabled() and (lengths.requires_grad or parameters.requires_grad)


def _array(tensor: Tensor) -> Floats:
    return tensor.numpy(force=True)


def _tensor(array: Floats, like: Tensor) -> Tensor:
    return torch.from_numpy(array) if like.is_cpu else torch.from_numpy(array).to(like.device)


class Likelihood(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, model: CompiledModel, children: Ints, lengths: Tensor, parameters: Tensor, gradient: bool
    ) -> Tensor:
        value, *ctx.gradients = model.log_likelihood(children, _array(lengths), _array(parameters), gradient)
        return _tensor(value, lengths)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, seed: Tensor) -> tuple[Tensor | None, ...]:
        weights = _array(seed)[:, None]
        return None, None, *(_tensor(weights * part, seed) for part in ctx.gradients), None


class Densities(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        model: CompiledModel,
        children: Ints,
        log_lengths: Tensor,
        parameters: Tensor,
        gradient: bool,
    ) -> tuple[Tensor, Tensor]:
        logs, unconstrained = _array(log_lengths), _array(parameters)
        # A wild draw gives a non-finite density, which the caller counts and skips.
        with np.errstate(all="ignore"):
            lengths = np.exp(logs)
            likelihood = model.log_likelihood(children, lengths, unconstrained, gradient)
            prior = model.log_prior(children, logs, lengths, unconstrained)
            if gradient:
                by_log_lengths = likelihood.by_lengths * lengths
                ctx.gradients = (
                    (by_log_lengths, prior.by_lengths),
                    (likelihood.by_parameters, prior.by_parameters),
                )
        return _tensor(likelihood.value, log_lengths), _tensor(prior.value, log_lengths)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, likelihood_seed: Tensor, prior_seed: Tensor) -> tuple[Tensor | None, ...]:
        first, second = _array(likelihood_seed)[:, None], _array(prior_seed)[:, None]
        with np.errstate(all="ignore"):
            sums = [first * of_likelihood + second * of_prior for of_likelihood, of_prior in ctx.gradients]
        return None, None, *(_tensor(part, prior_seed) for part in sums), None


class BranchLengths(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, geometry: Geometry, children: Ints, coordinates: Tensor, own: Tensor) -> Tensor:
        lengths, ctx.pull_back = geometry.branches(children, _array(coordinates), _array(own))
        return _tensor(lengths, coordinates)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, seed: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *(_tensor(part, seed) for part in ctx.pull_back(_array(seed)))


class LogPrior(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, model: CompiledModel, children: Ints, log_lengths: Tensor, parameters: Tensor
    ) -> Tensor:
        logs = _array(log_lengths)
        value, *ctx.gradients = model.log_prior(children, logs, np.exp(logs), _array(parameters))
        return _tensor(value, log_lengths)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, seed: Tensor) -> tuple[Tensor | None, ...]:
        return None, None, *(_tensor(_array(seed)[:, None] * part, seed) for part in ctx.gradients)
