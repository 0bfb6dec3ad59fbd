"""One contract over every flow, and what the paper's two stacks must be beyond it."""

import math
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from vbpinf.errors import VbpinfError
from vbpinf.support.index import SupportIndex
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.branches import Branches
from vbpinf.variational.edges import TableLayout
from vbpinf.variational.flows.contract import check_flow
from vbpinf.variational.flows.copula import Copula
from vbpinf.variational.flows.flow import FlowSetup
from vbpinf.variational.flows.planar import Planar
from vbpinf.variational.flows.realnvp import RealNVP
from vbpinf.variational.settings import FlowSettings

CONFIGURATIONS = {
    path.stem: yaml.safe_load(path.read_text("utf-8"))
    for path in sorted((Path(__file__).parents[2] / "conf" / "flow").glob("*.yaml"))
}
CONFIGURATIONS["realnvp on copula"] = CONFIGURATIONS["realnvp"] | {"copula": True}

both_forms = pytest.mark.parametrize("compiled", [True, False], ids=["kernel", "twin"])
both_schedules = pytest.mark.parametrize("paper", [False, True], ids=["fast", "paper"])


def small_problem(n_taxa=7, layers=3, paper=False, compiled=True):
    children = random_topologies(n_taxa, 5, np.random.default_rng(1))
    index = SupportIndex(tally(children))
    setup = FlowSetup(TableLayout(index), layers, paper, compiled, torch.Generator().manual_seed(0))
    edges = setup.layout.edges(index.locate(children))
    x, edges.centre = torch.randn(2, 5, 2 * n_taxa - 3, dtype=torch.float64, generator=setup.generator)
    return setup, edges, x


def perturbed(module, sd):
    generator = torch.Generator().manual_seed(2)
    for parameter in module.parameters():
        parameter.data += sd * torch.randn(parameter.shape, generator=generator)
    return module


@pytest.mark.parametrize(
    ("flow_class", "layers", "options"),
    [
        (Copula, 1, {}),
        (Planar, 1, {}),
        (Planar, 32, {}),
        (RealNVP, 1, {"hidden": 1}),
        (RealNVP, 3, {"hidden": 8}),
        (RealNVP, 2, {"hidden": 15}),
        (RealNVP, 10, {}),
    ],
)
def test_flow_keeps_the_contract(flow_class, layers, options):
    check_flow(flow_class, layers, **options)


@both_forms
@both_schedules
@pytest.mark.parametrize("n_taxa", [3, 4, 7])
@pytest.mark.parametrize("name", CONFIGURATIONS)
def test_draws_have_the_density_and_score_that_finite_differences_give(name, n_taxa, paper, compiled):
    settings = FlowSettings(**CONFIGURATIONS[name])
    setup, edges, noise = small_problem(n_taxa, settings.layers, paper, compiled)
    branches = perturbed(Branches(setup, settings, np.zeros(0)), 0.02)
    noise, step = noise.numpy(), 0.004
    draw = branches(edges, noise, with_score=True)

    with torch.no_grad():
        pairs = [
            (branches(edges, noise + h), branches(edges, noise - h)) for h in step * np.eye(noise.shape[1])
        ]
    moves = torch.stack([up.log_lengths - down.log_lengths for up, down in pairs], 1) / (2 * step)
    rises = torch.stack([up.log_density - down.log_density for up, down in pairs], 1) / (2 * step)
    normal = torch.distributions.Normal(0.0, 1.0).log_prob(torch.from_numpy(noise)).sum(1)
    torch.testing.assert_close(draw.log_density, normal - moves.slogdet()[1], atol=2e-3, rtol=0)
    torch.testing.assert_close(draw.length_score, torch.linalg.solve(moves, rises), atol=5e-3, rtol=2e-3)

    (draw.log_density.sum() + draw.log_lengths.sum()).backward()
    assert all(parameter.grad.to_dense().any() for parameter in branches.parameters())


@both_forms
@pytest.mark.parametrize("flow_class", [Planar, RealNVP])
def test_fast_schedule_starts_at_the_identity_and_can_leave_it(flow_class, compiled):
    setup, edges, x = small_problem(compiled=compiled)
    flow = flow_class(setup)
    y, log_det = flow(x, edges)
    torch.testing.assert_close(y, x, atol=1e-5, rtol=0)
    assert log_det.abs().max() < 1e-5
    y.square().sum().backward()
    assert flow.table.weight.grad.to_dense().abs().max() > 1e-3


@both_forms
def test_planar_stays_invertible_where_gamma_opposes_w(compiled):
    setup, edges, x = small_problem(layers=1, paper=True, compiled=compiled)
    flow = Planar(setup)
    flow.table.weight.data[:] = torch.tensor([0.3, -0.3])
    line = torch.linspace(-1, 1, 201, dtype=torch.float64)
    images = torch.stack([flow(position * torch.ones_like(x), edges)[0].sum(1) for position in line])
    assert (images.diff(dim=0) > 0).all()


def summed_rows(flow, edges, tree):
    weight = flow.table.weight.detach().double().numpy()
    return np.array([sum(weight[row] for row in rows[:3] if row) for rows in edges.rows[tree]])


def test_planar_is_the_papers_equation_6_edge_by_edge():
    setup, edges, x = small_problem(paper=True)
    flow = perturbed(Planar(setup), 0.2)
    for tree, found in enumerate(flow(x, edges)[0].detach()):
        z, rows = x[tree].numpy(), summed_rows(flow, edges, tree)
        for layer, b in enumerate(flow.bias.tolist()):
            w, gamma = rows[:, layer], rows[:, setup.layers + layer]
            gamma = gamma + (math.log(1 + math.exp(gamma @ w)) - 1 - gamma @ w) * w / (w @ w)
            z = z + gamma * math.tanh(w @ z + b)
        np.testing.assert_allclose(found, z, atol=1e-5)


def test_realnvp_is_the_papers_equation_10_edge_by_edge():
    setup, edges, x = small_problem(paper=True)
    flow = perturbed(RealNVP(setup, hidden=5), 0.2)
    for tree, found in enumerate(flow(x, edges)[0].detach()):
        z, rows = x[tree].numpy().copy(), summed_rows(flow, edges, tree).reshape(-1, *flow.row_shape)
        changed, given = range(edges.n_taxa), range(edges.n_taxa, len(z))
        for layer, b in enumerate(flow.bias.detach().numpy()):
            total = b + sum(z[edge] * rows[edge, layer // 2, 0, :5] for edge in given)
            hidden = np.where(total > 0, total, np.expm1(total))
            for edge in changed:
                logit, shift = rows[edge, layer // 2, 1:, :5] @ hidden + rows[edge, layer // 2, 1:, 5]
                z[edge] = z[edge] / (1 + math.exp(-logit - 2)) + shift
            changed, given = given, changed
        np.testing.assert_allclose(found, z, atol=1e-5)


def test_realnvp_kernel_keeps_a_determinant_below_the_range_of_floats():
    log_dets = []
    for compiled in (True, False):
        setup, edges, x = small_problem(n_taxa=300, layers=2, compiled=compiled)
        flow = RealNVP(setup, hidden=3)
        flow.table.weight.data.view(-1, *flow.row_shape)[:, :, 1, 3] = -3.0
        with torch.no_grad():
            log_dets.append(flow(x, edges)[1])
    assert log_dets[1].max() < -2000
    torch.testing.assert_close(*log_dets, atol=1e-3, rtol=0)


def test_paper_schedule_has_the_published_start_values():
    setup, _, _ = small_problem(n_taxa=20, layers=10, paper=True)
    assert Planar(setup).table.weight[1:].std().item() == pytest.approx(0.01, rel=0.05)
    flow = RealNVP(setup)
    rows = flow.table.weight[1:].view(-1, *flow.row_shape)
    for values, bound in [
        (rows[:, :, 0], len(rows) ** -0.5),
        (flow.bias, len(rows) ** -0.5),
        (rows[:, :, 1:], 0.1),
    ]:
        assert values.abs().max().item() == pytest.approx(bound, rel=0.02)
    assert rows[:, :, 1:, 100].all()


@pytest.mark.parametrize("hidden", [0, 2.5, "many"])
def test_realnvp_refuses_a_bad_number_of_hidden_units(hidden):
    with pytest.raises(VbpinfError, match="hidden"):
        RealNVP(small_problem()[0], hidden=hidden)
