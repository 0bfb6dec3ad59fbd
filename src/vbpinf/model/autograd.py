"""The densities on NumPy arrays as nodes of PyTorch's graph."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from vbpinf.model.compiled import CompiledModel
from vbpinf.model.geometry import Density, Geometry
from vbpinf.numerics.arrays import Floats, Ints


def branch_lengths(geometry: Geometry, children: Ints, coordinates: Tensor, own: Tensor) -> Tensor:
    return _Node.apply(partial(geometry.branches, children), coordinates, own)[0]


def log_likelihood(model: CompiledModel, children: Ints, lengths: Tensor, parameters: Tensor) -> Tensor:
    gradient = _is_tracked(lengths, parameters)

    def form(coordinates: Floats, unconstrained: Floats) -> tuple[Any, ...]:
        return _with_pull_back(model.log_likelihood(children, coordinates, unconstrained, gradient))

    return _Node.apply(form, lengths, parameters)[0]


def log_prior(model: CompiledModel, children: Ints, log_lengths: Tensor, parameters: Tensor) -> Tensor:
    def form(logs: Floats, unconstrained: Floats) -> tuple[Any, ...]:
        return _with_pull_back(model.log_prior(children, logs, np.exp(logs), unconstrained))

    return _Node.apply(form, log_lengths, parameters)[0]


def log_densities(
    model: CompiledModel, children: Ints, log_lengths: Tensor, parameters: Tensor
) -> tuple[Tensor, Tensor]:
    gradient = _is_tracked(log_lengths, parameters)

    @np.errstate(all="ignore")  # A wild draw gives a non-finite density, which the caller counts and skips.
    def form(logs: Floats, unconstrained: Floats) -> tuple[Any, ...]:
        return _with_pull_back(*model.log_densities(children, logs, unconstrained, gradient))

    return _Node.apply(form, log_lengths, parameters)


def _is_tracked(lengths: Tensor, parameters: Tensor) -> bool:
    return torch.is_grad_enabled() and (lengths.requires_grad or parameters.requires_grad)


def _with_pull_back(*densities: Density) -> tuple[Any, ...]:
    """Their values, and the function from a gradient by each of those to the gradients by the inputs."""
    values, *slopes = zip(*densities, strict=True)

    @np.errstate(all="ignore")
    def pull_back(*seeds: Floats) -> list[Any]:
        return [sum(seed[:, None] * one for seed, one in zip(seeds, by, strict=True)) for by in slopes]

    return *values, pull_back


class _Node(torch.autograd.Function):
    """`form` takes the inputs as arrays. It returns arrays, and last their pull-back to the inputs."""

    @staticmethod
    def forward(ctx: Any, form: Callable[..., tuple[Any, ...]], *inputs: Tensor) -> tuple[Tensor, ...]:
        *results, ctx.pull_back = form(*(part.numpy(force=True) for part in inputs))
        return tuple(torch.from_numpy(result).to(inputs[0].device) for result in results)

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, *seeds: Tensor) -> tuple[Tensor | None, ...]:
        gradients = ctx.pull_back(*(seed.numpy(force=True) for seed in seeds))
        return None, *(torch.from_numpy(gradient).to(seeds[0].device) for gradient in gradients)
