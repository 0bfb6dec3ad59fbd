import numpy as np
import pytest
import torch
from omegaconf import OmegaConf

from vbpinf.analysis.draws import draw_many
from vbpinf.conf_files import CONF
from vbpinf.data.benchmark import alignment_path
from vbpinf.errors import VbpinfError
from vbpinf.model.joint import build_model
from vbpinf.numerics.streams import normals, open_streams
from vbpinf.numerics.threads import using_threads
from vbpinf.support.index import SupportIndex
from vbpinf.training.fused import FusedParticles
from vbpinf.training.gradients import AutogradParticles
from vbpinf.training.module import TrainingModule
from vbpinf.training.plan import make_plan
from vbpinf.training.schedule import Anneal, Schedule
from vbpinf.training.trainer import train
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.settings import FlowSettings


def problem(flow="copula", paper=False, backend="numba", general=False, spread=0.03):
    choices = {"model": "hky", "rates": "gamma"} if general else {}
    model = build_model(alignment_path("example"), backend=backend, **choices)
    index = SupportIndex(tally(random_topologies(model.n_taxa, 8, np.random.default_rng(0))))
    settings = FlowSettings(**OmegaConf.to_container(OmegaConf.load(CONF / "flow" / f"{flow}.yaml")))
    settings.layers = min(settings.layers, 2)
    q = Approximation(index, settings, model.initial_parameters(), 0, paper, backend == "numba")
    generator = torch.Generator().manual_seed(0)
    with torch.no_grad():
        for parameter in q.parameters():
            parameter += spread * torch.randn(parameter.shape, generator=generator)
    return q, model, settings


def as_for_a_new_flow(q, model, with_score):
    drawer = FusedParticles(q, model, with_score)
    drawer.needs_autograd = True
    return drawer


@pytest.mark.parametrize("paper", [False, True])
@pytest.mark.parametrize(
    ("flow", "general"),
    [
        ("copula", False),
        ("psp", False),
        ("planar", False),
        ("realnvp", False),
        ("realnvp", True),
        ("copula", True),
    ],
)
def test_the_fused_step_matches_plain_pytorch(flow, general, paper):
    outcomes = []
    for backend, drawer in (
        ("torch", AutogradParticles),
        ("numba", FusedParticles),
        ("numba", as_for_a_new_flow),
    ):
        q, model, _ = problem(flow, paper, backend, general)
        with torch.no_grad():
            q.branches.base.table.weight[1:4, 1] += 2  # Past the cap on log sigma.
        particles = drawer(q, model, with_score=not paper)(open_streams(0, "test", 4))
        given = particles.backward(0.01, np.array([0.1, 0.2, 0.3, 0.4]), np.array([1.0, -2.0, 0.5, 0.0]))
        for table, gradient in given.items():
            table.weight.grad = table.row_gradient(*gradient)
        outcomes.append((particles[:2], {name: p.grad.to_dense() for name, p in q.named_parameters()}))
    for values, gradients in outcomes[1:]:
        np.testing.assert_allclose(values, outcomes[0][0], rtol=1e-5)
        torch.testing.assert_close(gradients, outcomes[0][1], rtol=2e-3, atol=2e-3)


def test_density_and_scores_of_lengths_and_parameters_follow_from_the_jacobian():
    q, _, _ = problem(backend="torch", general=True, spread=0.1)
    streams = open_streams(0, "test", 1)
    edges = q.layout.edges(q.topologies.sample(streams))
    noise = normals(streams, edges.rows.shape[1] + 5)
    draw, step = q.branches(edges, noise, with_score=True), 1e-5

    def nearby(sign):
        moved = [q.branches(edges, noise + sign * step * unit) for unit in np.eye(noise.shape[1])]
        return torch.cat([torch.cat([d.log_lengths, d.parameters, d.log_density[:, None]], 1) for d in moved])

    slopes = ((nearby(1) - nearby(-1)) / (2 * step)).detach()
    base = torch.distributions.Normal(0.0, 1.0).log_prob(torch.tensor(noise)).sum()
    assert draw.log_density.item() == pytest.approx((base - slopes[:, :-1].slogdet()[1]).item(), abs=1e-5)
    scores = torch.cat([draw.length_score, draw.parameter_score], 1)[0]
    torch.testing.assert_close(
        scores, torch.linalg.solve(slopes[:, :-1], slopes[:, -1]), rtol=1e-4, atol=1e-4
    )


def failing_module(monkeypatch, fails):
    q, model, flow = problem()
    honest, calls = model.compiled.log_likelihood, iter(range(10**6))

    def sometimes_nan(*arguments):
        found = honest(*arguments)
        found.value[0] += np.nan if fails(next(calls)) else 0
        return found

    monkeypatch.setattr(model.compiled, "log_likelihood", sometimes_nan)
    return TrainingModule(q, model, make_plan(Schedule(), Anneal(), flow, steps=120, seed=0))


def test_non_finite_steps_are_skipped_and_counted(monkeypatch):
    module = failing_module(monkeypatch, lambda step: step % 2)
    train(module)
    assert module.skipped_steps == 60
    assert all(parameter.isfinite().all() for parameter in module.parameters())
    assert {"sbn", "base", "flows", "likelihood"} == dict(module.named_children()).keys()


def test_persistent_non_finite_steps_stop_the_run(monkeypatch):
    with pytest.raises(VbpinfError, match="diverged.*step 60"):
        train(failing_module(monkeypatch, lambda step: step >= 10))


@pytest.mark.parametrize(("flow", "general"), [("copula", True), ("realnvp", False)])
def test_threads_change_no_draw(flow, general):
    q, model, _ = problem(flow, general=general)
    alone = draw_many(q, model, open_streams(0, "draws", 4500))
    with using_threads(3):
        shared = draw_many(q, model, open_streams(0, "draws", 4500))
    assert len(np.unique(alone.log_weights)) == 4500
    np.testing.assert_array_equal(shared.log_weights, alone.log_weights)
