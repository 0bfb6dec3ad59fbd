"""The optimiser for a plan, and a step's particles with their gradient by autograd."""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor, nn

from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.training.adam import LazyAdam
from vbpinf.training.optimizer import RowOptimizer
from vbpinf.training.plan import Plan
from vbpinf.training.rms import SparseRms
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.branches import BranchDraw
from vbpinf.variational.sparse import RowGradient

_OPTIMIZERS: dict[str, type[RowOptimizer]] = {"adam": LazyAdam, "rms": SparseRms}


def make_optimizer(plan: Plan, q: Approximation) -> RowOptimizer:
    groups = [
        (q.topologies, plan.schedule.topology_step_size),
        *q.branches.step_sizes(plan.base_step_size, plan.flow_step_size, plan.own_base_step_size),
    ]
    return _OPTIMIZERS[plan.schedule.optimizer](groups, plan.step_size_factors, q.compiled)


class Particles(NamedTuple):
    """K draws. `log_prior_ratio` is log prior - log Q, so a log weight is that plus the log-likelihood.

    `backward(beta, shares, signal)` finds the gradient of minus the sum of `shares` times the annealed log
    weights for the branches, and of minus `signal` times log Q(tree) for the topologies. It returns the
    gradients that it did not leave in `grad`. `by_path` says whether the branches' is the path derivative.
    """

    log_likelihood: Floats
    log_prior_ratio: Floats
    backward: Callable[[float, Floats, Floats], dict[nn.Module, RowGradient]]
    children: Ints
    by_path: bool


class AutogradParticles:
    """Draws a particle from each stream, with any flow."""

    def __init__(self, q: Approximation, model: PhyloModel, with_score: bool) -> None:
        self.q, self.model, self.with_score = q, model, with_score

    def __call__(self, streams: Words) -> Particles:
        trees = self.q.topologies.sample(streams)
        log_q_tree = self.q.topologies.log_prob(trees)
        draw = self.q.branches.draw(self.q.layout.edges(trees), streams, self.with_score)
        log_likelihood, log_prior = self.model.log_densities(
            trees.children, draw.log_lengths, draw.parameters
        )

        def backward(beta: float, shares: Floats, signal: Floats) -> dict[nn.Module, RowGradient]:
            terms = branch_loss_terms(draw, log_likelihood, log_prior, beta, shares)
            terms.append((log_q_tree, torch.from_numpy(-signal)))
            terms = [term for term in terms if term[0].requires_grad]
            torch.autograd.backward([value for value, _ in terms], [gradient for _, gradient in terms])
            return {}

        log_prior_ratio = log_prior - log_q_tree - draw.log_density
        densities = log_likelihood.numpy(force=True), log_prior_ratio.numpy(force=True)
        return Particles(*densities, backward, trees.children, draw.length_score is not None)


def branch_loss_terms(
    draw: BranchDraw, log_likelihood: Tensor, log_prior: Tensor, beta: float, shares: Floats
) -> list[tuple[Tensor, Tensor]]:
    """Tensors, each with the gradient by it of minus the sum of `shares` times the annealed log weights.

    Where the draw has its scores, log Q enters through the draw alone. That is the path derivative
    (Roeder, Wu and Duvenaud 2017), whose noise vanishes as Q nears the posterior.
    """
    share = torch.from_numpy(shares)
    terms = [(log_likelihood, -beta * share), (log_prior, -share)]
    if draw.length_score is None:
        return [*terms, (draw.log_density, share)]
    terms.append((draw.log_lengths, share[:, None] * draw.length_score))
    if draw.parameter_score is not None:
        terms.append((draw.parameters, share[:, None] * draw.parameter_score))
    return terms
