"""p(alignment, topology, lengths, parameters) as a PyTorch module, on either backend."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from vbpinf.data.alignment import as_alignment
from vbpinf.errors import VbpinfError
from vbpinf.model import definition
from vbpinf.model.compiled import CompiledModel
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.patterns import SitePatterns
from vbpinf.model.priors import LengthPrior
from vbpinf.model.process import SiteProcess
from vbpinf.model.settings import Choice, branch_prior_settings
from vbpinf.numerics.arrays import Floats, Ints

BACKENDS = ("numba", "torch")


def build_model(
    alignment: Any,
    model: Choice = "jc69",
    rates: Choice = "equal",
    branch_prior: Choice = "exponential",
    backend: str = "numba",
) -> "PhyloModel":
    """Each choice is a name, or the settings of its configuration group."""
    if backend not in BACKENDS:
        raise VbpinfError(f"backend={backend} is not known. Choose from {', '.join(BACKENDS)}.")
    patterns = SitePatterns.of(as_alignment(alignment))
    length_prior = LengthPrior(branch_prior_settings(branch_prior), 2 * patterns.n_taxa - 3)
    return PhyloModel(patterns, ParameterSpace(model, rates), length_prior, backend)


class PhyloModel(nn.Module):
    """Tensors are float64: lengths `[K, E]` and unconstrained parameters `[K, D]`. `children` is NumPy.

    `compiled` gives the same densities and their gradients on NumPy arrays, whatever the backend.
    """

    def __init__(
        self, patterns: SitePatterns, space: ParameterSpace, length_prior: LengthPrior, backend: str
    ) -> None:
        super().__init__()
        self.patterns = patterns
        self.space = space
        self.length_prior = length_prior
        self.n_taxa = patterns.n_taxa
        self.n_parameters = space.size
        self.work = float(len(patterns) * space.categories)
        self.iqtree_name = space.iqtree_name
        self.description = f"{space}, a uniform prior on topologies, and {length_prior}"
        self.compiled = CompiledModel(patterns, space, length_prior)
        self.plain = definition.TorchLikelihood(patterns, space) if backend == "torch" else None

    def initial_parameters(self) -> Floats:
        return self.space.initial(self.patterns)

    def named_parameters_of(self, parameters: Floats) -> dict[str, Floats]:
        return self.space.named(parameters)

    def process(self, parameters: Floats) -> SiteProcess:
        return self.space.process(parameters)

    def log_likelihood(self, children: Ints, lengths: Tensor, parameters: Tensor) -> Tensor:
        if self.plain is not None:
            return self.plain(children, lengths, parameters)
        return _Likelihood.apply(self.compiled, children, lengths, parameters, _tracked(lengths, parameters))

    def log_prior(self, log_lengths: Tensor, parameters: Tensor) -> Tensor:
        """The density of the topology, the log lengths and the unconstrained parameters."""
        return definition.log_prior(self.space, self.length_prior, log_lengths, parameters)

    def log_densities(self, children: Ints, log_lengths: Tensor, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The log-likelihood and the log prior together: on the kernels, one node of the autograd graph."""
        if self.plain is not None:
            return self.plain(children, log_lengths.exp(), parameters), self.log_prior(
                log_lengths, parameters
            )
        gradient = _tracked(log_lengths, parameters)
        return _Densities.apply(self.compiled, children, log_lengths, parameters, gradient)


def _tracked(lengths: Tensor, parameters: Tensor) -> bool:
    return torch.is_grad_enabled() and (lengths.requires_grad or parameters.requires_grad)


def _array(tensor: Tensor) -> Floats:
    return tensor.numpy(force=True)


def _tensor(array: Floats, like: Tensor) -> Tensor:
    return torch.from_numpy(array) if like.is_cpu else torch.from_numpy(array).to(like.device)


class _Likelihood(torch.autograd.Function):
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


class _Densities(torch.autograd.Function):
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
            prior = model.log_prior(logs, lengths, unconstrained)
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
