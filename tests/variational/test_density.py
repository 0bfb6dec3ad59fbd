import numpy as np
import pytest
import torch

from vbpinf.numerics.streams import open_streams
from vbpinf.support.index import SupportIndex
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.flows.planar import Planar
from vbpinf.variational.settings import FlowSettings

FLOWS = {
    "psp": FlowSettings("psp", None, 0),
    "copula": FlowSettings("copula", "vbpinf.variational.flows.copula.Copula", 1),
    "planar": FlowSettings("planar", "vbpinf.variational.flows.planar.Planar", 3, copula=True),
    "realnvp": FlowSettings("realnvp", "vbpinf.variational.flows.realnvp.RealNVP", 3, options={"hidden": 5}),
}
TREES = random_topologies(9, 12, np.random.default_rng(0))


@torch.no_grad()
def shaken_draws(flow, n_parameters, paper=False):
    q = Approximation(SupportIndex(tally(TREES[:6])), FLOWS[flow], np.zeros(n_parameters), 0, paper)
    generator, streams = torch.Generator().manual_seed(0), open_streams(0, "test", 40)
    for parameter in q.parameters():
        parameter += 0.08 * torch.randn(parameter.shape, generator=generator)
    trees = q.topologies.sample(streams)
    draw = q.branches.draw(q.layout.edges(trees), streams)
    states = trees.children, draw.log_lengths.exp().numpy(), draw.parameters.numpy()
    return q, states, (draw.log_density + q.topologies.log_prob(trees)).numpy()


@pytest.mark.parametrize(("n_parameters", "paper"), [(0, True), (3, False)])
@pytest.mark.parametrize("flow", FLOWS)
def test_the_density_at_a_draw_is_the_one_that_it_was_drawn_with(flow, n_parameters, paper):
    q, states, expected = shaken_draws(flow, n_parameters, paper)
    assert q.log_densities(*states) == pytest.approx(expected, abs=2e-3)


def test_the_density_is_zero_outside_the_support_and_without_an_inverse(monkeypatch):
    q, (_, lengths, parameters), _ = shaken_draws("planar", 0)
    states = TREES, lengths[:12], parameters[:12]
    assert np.isfinite(q.log_densities(*states)).tolist() == [True] * 6 + [False] * 6
    monkeypatch.setattr(Planar, "inverse", lambda *_: None)
    assert np.isneginf(q.log_densities(*states)).all()
