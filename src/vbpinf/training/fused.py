"""A step's particles straight from the kernels, with the chain rule written out.

On trees of usual size, building and walking autograd's graph costs more than the likelihood. It gives what
`AutogradParticles` gives; only researchers' own flows still go through autograd.
"""

from collections.abc import Callable

import numpy as np
import torch
from torch import nn

from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.streams import normals
from vbpinf.training.gradients import AutogradParticles, Particles
from vbpinf.variational.approximation import FAMILIES, Approximation
from vbpinf.variational.branches import BranchDraw, normal_log_density
from vbpinf.variational.edges import Edges
from vbpinf.variational.flows.copula import Copula
from vbpinf.variational.flows.stacked import StackedLayers
from vbpinf.variational.psp import PspBase
from vbpinf.variational.softmax_groups import SoftmaxGroups
from vbpinf.variational.sparse import RowGradient

# A `BranchDraw` as arrays.
_Draw = tuple[Floats, Floats, Floats, Floats | None, Floats | None]
# From the gradients by a draw's log lengths, parameters and log density, to those by x, the mean and modules.
_Gradients = tuple[Floats, Floats | float, dict[nn.Module, RowGradient]]
_Backward = Callable[[Floats, Floats, Floats], _Gradients]


def particles_of(q: Approximation, model: PhyloModel, with_score: bool) -> Callable[[Words], Particles]:
    """The quickest way that this fit has to draw a step's particles."""
    return (FusedParticles if FusedParticles.fits(q) else AutogradParticles)(q, model, with_score=with_score)


class FusedParticles:
    def __init__(self, q: Approximation, model: PhyloModel, with_score: bool) -> None:
        self.q, self.model, self.with_score = q, model.batched, with_score
        assert isinstance(q.topologies, SoftmaxGroups) and isinstance(q.branches.base, PspBase)
        self.topologies, self.branches, self.base_table = q.topologies, q.branches, q.branches.base.table
        self.copula = next((flow for flow in q.branches.flows if isinstance(flow, Copula)), None)
        self.largest_log_sigma = q.branches.base.largest_log_sigma
        self.final_shift, self.n_parameters = q.branches.base.final_shift, model.n_parameters
        self.stack = next((flow for flow in q.branches.flows if isinstance(flow, StackedLayers)), None)
        self.needs_autograd = q.branches.parameter_tail is not None or any(
            not flow.acts_on_noise and flow is not self.stack for flow in q.branches.flows
        )
        self.model_parameters = q.branches.model_parameters

    @staticmethod
    def fits(q: Approximation) -> bool:
        return (
            q.compiled
            and type(q.topologies) in FAMILIES
            and type(q.branches.base) is PspBase
            and all(type(flow) is Copula or not flow.acts_on_noise for flow in q.branches.flows)
        )

    def __call__(self, streams: Words) -> Particles:
        trees = self.topologies.sample(streams)
        log_q_tree, topology_backward = self.topologies.log_prob_arrays(trees)
        edges, n_edges = self.q.layout.edges(trees), trees.splits.shape[1]
        noise = normals(streams, n_edges + self.n_parameters)
        shaped, log_density = noise[:, :n_edges], normal_log_density(noise)
        score = -shaped
        if self.copula is not None:
            shaped, log_det, score, copula_backward = self.copula.carry_arrays(shaped, score, edges)
            log_density -= log_det
        base = self.base_table.sum_rows(edges.rows)
        mean, log_sigma = base[..., 0], np.minimum(base[..., 1], self.largest_log_sigma)
        sigma = np.exp(log_sigma)
        deviation = sigma * shaped
        base_score = score / sigma if self.with_score else None
        start = mean + deviation, noise[:, n_edges:], log_density - log_sigma.sum(1), base_score, None
        draw, finish_backward = self._finish(start, mean, edges)
        log_lengths, parameters, log_density, length_score, parameter_score = draw
        lengths = np.exp(log_lengths)
        likelihood = self.model.log_likelihood(trees.children, lengths, parameters, True)
        prior = self.model.log_prior(trees.children, log_lengths, lengths, parameters)

        def backward(beta: float, shares: Floats, signal: Floats) -> dict[nn.Module, RowGradient]:
            by_lengths = beta * likelihood.by_lengths * lengths + prior.by_lengths
            by_parameters = beta * likelihood.by_parameters + prior.by_parameters
            if length_score is not None:
                by_lengths -= length_score
            if parameter_score is not None:
                by_parameters -= parameter_score
            by_density, weight = shares * (length_score is None), -shares[:, None]
            by_x, by_mean, gradients = finish_backward(
                weight * by_lengths, weight * by_parameters, by_density
            )

            by_base = np.empty_like(base)
            by_base[..., 0] = by_x + by_mean
            by_log_sigma = by_x * deviation - by_density[:, None]
            by_base[..., 1] = by_log_sigma * ((base[..., 1] <= self.largest_log_sigma) | (by_log_sigma > 0))
            gradients |= {
                self.topologies: topology_backward(-signal),
                self.base_table: self.base_table.to_rows(edges.rows, by_base),
            }
            if self.copula is not None:
                gradients[self.copula.table] = copula_backward(by_x * sigma, -by_density)[1]
            return gradients

        densities = likelihood.value, prior.value - log_q_tree - log_density
        return Particles(*densities, backward, trees.children, length_score is not None)

    def _finish(self, start: _Draw, mean: Floats, edges: Edges) -> tuple[_Draw, _Backward]:
        """`Branches.finish` on arrays."""
        if self.needs_autograd:
            return self._finish_by_autograd(start, mean, edges)
        x, noise, log_density, score, _ = start
        stack, posterior = self.stack, self.model_parameters
        if stack is not None:
            x, log_det, score, stack_backward = stack.carry_arrays(x, mean, score, edges)
            log_density = log_density - log_det
        parameters, parameter_score = noise, None
        if posterior is not None:
            coupled, posterior_backward = posterior.forward_arrays(x, mean, noise, score, edges)
            x, parameters, log_det, score, parameter_score = coupled
            log_density = log_density - log_det

        def backward(by_x: Floats, by_parameters: Floats, by_density: Floats) -> _Gradients:
            gradients: dict[nn.Module, RowGradient] = {}
            by_mean: Floats | float = 0.0
            if posterior is not None:
                by_x, by_mean, gradients[posterior.table] = posterior_backward(
                    by_x, by_parameters, -by_density.sum()
                )
            if stack is not None:
                by_x, by_centre, gradients[stack.table], by_bias = stack_backward(by_x, -by_density)
                by_mean, stack.bias.grad = by_mean + by_centre, torch.from_numpy(by_bias)
            return by_x, by_mean, gradients

        return (x - self.final_shift, parameters, log_density, score, parameter_score), backward

    def _finish_by_autograd(self, start: _Draw, mean: Floats, edges: Edges) -> tuple[_Draw, _Backward]:
        x, edges.centre = torch.from_numpy(start[0]).requires_grad_(), torch.tensor(mean, requires_grad=True)
        score = None if start[3] is None else torch.from_numpy(start[3])
        noise, log_density = torch.from_numpy(start[1]), torch.from_numpy(start[2])
        draw = self.branches.finish(BranchDraw(x, noise, log_density, score, None), edges)
        outputs = draw[:3]

        def backward(*gradients: Floats) -> _Gradients:
            # The path derivative has no gradient by the density, which spares the log-determinants' own.
            used = [part for part in range(3 if gradients[2].any() else 2) if outputs[part].requires_grad]
            torch.autograd.backward(
                [outputs[part] for part in used], [torch.from_numpy(gradients[part]) for part in used]
            )
            assert x.grad is not None
            return x.grad.numpy(), 0.0 if edges.centre.grad is None else edges.centre.grad.numpy(), {}

        lengths, parameters, density = (part.numpy(force=True) for part in outputs)
        length_score, parameter_score = (
            None if part is None else part.numpy(force=True) for part in draw[3:]
        )
        return (lengths, parameters, density, length_score, parameter_score), backward
