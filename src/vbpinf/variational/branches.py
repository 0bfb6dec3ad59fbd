"""Q(log lengths, parameters | tree): noise, through the flows and the base, to a draw and its density."""

import math
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from vbpinf.named_classes import built, find_class
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.streams import normals
from vbpinf.variational.base import Base, moments_of
from vbpinf.variational.edges import Edges
from vbpinf.variational.flows.copula import Copula
from vbpinf.variational.flows.flow import Flow, FlowSetup, FlowStack
from vbpinf.variational.flows.tail import Tails
from vbpinf.variational.parameters import Groups, ParameterPosterior
from vbpinf.variational.psp import PspBase
from vbpinf.variational.settings import BaseSettings, FlowSettings


class BranchDraw(NamedTuple):
    """`log_lengths [K, 2N-3]`, unconstrained `parameters [K, D]` and their joint `log_density [K]`.

    The scores are the gradients of that density at the draw, where they were asked for and are known.
    """

    log_lengths: Tensor
    parameters: Tensor
    log_density: Tensor
    length_score: Tensor | None
    parameter_score: Tensor | None


def normal_log_density(noise: Floats) -> Floats:
    return -0.5 * (np.vecdot(noise, noise) + noise.shape[1] * math.log(math.tau))


class Branches(nn.Module):
    """The continuous part of Q. All its draws are reparameterised."""

    def __init__(
        self,
        setup: FlowSetup,
        flow: FlowSettings,
        start_parameters: Floats,
        groups: Groups = None,
        tails: Tails | None = None,
        base: BaseSettings | None = None,
    ) -> None:
        super().__init__()
        flows: list[Flow] = []
        if flow._target_ is not None and setup.layers > 0:
            flows.append(built(find_class(flow._target_, Flow), flow.options, setup))
        if flow.copula and not any(isinstance(other, Copula) for other in flows):
            flows.insert(0, Copula(FlowSetup(**{**vars(setup), "layers": 1})))
        # The paper's families keep the paper's base: splits and PSPs alone.
        has_copula = any(isinstance(other, Copula) for other in flows)
        self.paper = setup.paper
        self.base = (
            built(find_class(base._target_, Base), base.options, setup)
            if base and base._target_
            else PspBase(setup, has_copula if flow.quadripartitions is None else flow.quadripartitions)
        )
        self.tails = tails or Tails()
        self.flows = FlowStack([*flows, self.tails.lengths] if self.tails.lengths else flows)
        self.parameter_tail = self.tails.parameters
        self.n_parameters = len(start_parameters)
        self.model_parameters = (
            ParameterPosterior(setup, start_parameters, groups) if self.n_parameters else None
        )

    def step_sizes(
        self, usual: float, for_flows: float, for_base: float | None = None
    ) -> list[tuple[nn.Module, float]]:
        """Each part with its step size. What shapes the noise, and the parameters' part, take the usual."""
        parameters = [] if self.model_parameters is None else [(self.model_parameters, usual)]
        flows = [(flow, usual if flow.acts_on_noise else for_flows) for flow in self.flows]
        return [(self.base, for_base or usual), *parameters, *flows]

    def draw(self, edges: Edges, streams: Words, with_score: bool = False) -> BranchDraw:
        """One draw for each tree, from its own stream."""
        return self(edges, normals(streams, edges.rows.shape[1] + self.n_parameters), with_score)

    def forward(self, edges: Edges, noise: Floats, with_score: bool = False) -> BranchDraw:
        """The draw that standard normal `noise [K, 2N-3 + D]` maps to."""
        mean, log_sigma = moments_of(self.base, edges)
        edges.centre = mean
        n_edges = mean.shape[1]
        x, parameters, log_density = (
            torch.from_numpy(array)
            for array in (noise[:, :n_edges], noise[:, n_edges:], normal_log_density(noise))
        )
        x, log_density, score = self.flows(x, log_density, -x if with_score else None, edges, on_noise=True)
        sigma = log_sigma.exp()
        x, log_density = torch.addcmul(mean, sigma, x), log_density - log_sigma.sum(1)
        score = None if score is None else score / sigma.detach()
        return self.finish(BranchDraw(x, parameters, log_density, score, None), edges)

    def finish(self, base: BranchDraw, edges: Edges) -> BranchDraw:
        """All that comes after the base, whose draw has standard noise in place of the parameters."""
        x, parameters, log_density, score, _ = base
        x, log_density, score = self.flows(x, log_density, score, edges, on_noise=False)
        parameter_score = None
        if self.model_parameters is not None:
            x, parameters, log_det, score, parameter_score = self.model_parameters(
                x, parameters, score, edges
            )
            log_density = log_density - log_det
        if self.parameter_tail is not None:
            if parameter_score is None:
                parameters, log_det = self.parameter_tail(parameters, edges)
            else:
                parameters, log_det, parameter_score = self.parameter_tail.carry(
                    parameters, parameter_score, edges
                )
            log_density = log_density - log_det
        if self.base.final_shift:
            x = x - self.base.final_shift
        return BranchDraw(x, parameters, log_density, score, parameter_score)

    def log_density(self, edges: Edges, log_lengths: Tensor, parameters: Tensor) -> Tensor | None:
        """The density `[K]` at given values, by undoing `forward`; None if a flow has no inverse."""
        mean, log_sigma = moments_of(self.base, edges)
        edges.centre = mean
        x, noise, log_det = log_lengths + self.base.final_shift, parameters, log_sigma.sum(1)
        if self.parameter_tail is not None:
            parameters, stretched = self.parameter_tail.inverse(parameters)
            log_det = log_det + stretched
        if self.model_parameters is not None:
            x, noise, coupled = self.model_parameters.inverse(x, parameters, edges)
            log_det = log_det + coupled
        if (based := self.flows.undo(x, edges, on_noise=False)) is None:
            return None
        if (plain := self.flows.undo((based[0] - mean) / log_sigma.exp(), edges, on_noise=True)) is None:
            return None
        of_noise = normal_log_density(torch.cat([plain[0], noise], 1).numpy(force=True))
        return torch.from_numpy(of_noise) - log_det - based[1] - plain[1]
