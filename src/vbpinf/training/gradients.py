"""The optimiser for a plan, and the gradient of the continuous part of Q."""

import torch
from torch import Tensor, nn

from vbpinf.numerics.arrays import Floats
from vbpinf.training.adam import LazyAdam
from vbpinf.training.optimizer import RowOptimizer
from vbpinf.training.plan import Plan
from vbpinf.training.rms import SparseRms
from vbpinf.variational.branches import BranchDraw, Branches
from vbpinf.variational.sbn import SBN


def make_optimizer(plan: Plan, branches: Branches, sbn: SBN | None, compiled: bool) -> RowOptimizer:
    modules: list[tuple[nn.Module | None, float]] = [
        (sbn, plan.topology_step_size),
        (branches.base, plan.base_step_size),
        (branches.model_parameters, plan.base_step_size),
        *(
            (flow, plan.base_step_size if flow.acts_on_noise else plan.flow_step_size)
            for flow in branches.flows
        ),
    ]
    optimizer = LazyAdam if plan.paper else SparseRms
    return optimizer([pair for pair in modules if pair[0] is not None], plan.step_size_factors, compiled)


def branch_loss_terms(
    draw: BranchDraw, log_likelihood: Tensor, log_prior: Tensor, beta: float, shares: Floats
) -> list[tuple[Tensor, Tensor]]:
    """Tensors, each with the gradient by it of minus the sum of `shares` times the annealed log weights.

    Where the draw has its scores, log Q enters through the draw alone. That is the path derivative
    (Roeder, Wu and Duvenaud 2017), whose noise vanishes as Q nears the posterior.
    """
    share = torch.from_numpy(shares).to(log_likelihood.device)
    terms = [(log_likelihood, -beta * share), (log_prior, -share)]
    if draw.length_score is None:
        return [*terms, (draw.log_density, share)]
    terms.append((draw.log_lengths, share[:, None] * draw.length_score))
    if draw.parameter_score is not None:
        terms.append((draw.parameters, share[:, None] * draw.parameter_score))
    return terms
