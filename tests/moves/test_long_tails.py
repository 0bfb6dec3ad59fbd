"""Priors that span many orders of magnitude, against the priors themselves and against enumeration."""

import numpy as np
import pytest
import torch
from enumeration import FOUR, Enumeration, chains_from, identical_starts
from model import samples
from scipy import stats

import vbpinf
from vbpinf.model.joint import build_model
from vbpinf.moves.chains import States, concatenate
from vbpinf.moves.leaps import leap_alone, prior_spreads
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.trees.generate import random_topologies
from vbpinf.variational.flows.tail import LongTail

UNLIKELY = 1e-3
VAGUE = {"name": "gamma", "alpha_prior": [0.01, 0.01]}
UNEVEN = {"name": "gammadir", "shape": 3, "rate": 4, "concentration": 0.1}


@pytest.mark.parametrize("regrafting_alone", [False, True])
def test_without_data_lengths_span_their_prior(regrafting_alone):
    model, generator = (
        build_model(dict.fromkeys("abcdef", "AC"), branch_prior=UNEVEN),
        np.random.default_rng(0),
    )
    states, mix = identical_starts(model, 1000), MoveMix()
    if regrafting_alone:
        lengths = model.length_prior.sample(generator.random((1000, 10)))
        states = States(random_topologies(6, 1000, generator), lengths, states.parameters)
        mix = MoveMix(lengths=0, nni=0.0, spr=1.0, parameters=False)
    chains = chains_from(model, states)
    sweep(model, chains, beta=0.0, count=40, mix=mix)
    assert (chains.children != states.children).any(axis=(1, 2)).mean() > 0.95
    for edge in 0, 8:
        shares = chains.lengths[:, edge] / chains.lengths.sum(axis=1)
        assert stats.kstest(shares, stats.beta(0.1, 0.8).cdf).pvalue > UNLIKELY


def test_usual_priors_are_not_vague():
    assert not prior_spreads(build_model(FOUR, "gtr", "invgamma").space).any()


@pytest.mark.parametrize("n_partitions", [1, 2])
def test_parameters_reach_the_tails_of_vague_priors(n_partitions):
    alignment, layout = samples.sample(4, *[("dna", 4, None)] * n_partitions, seed=1)
    model = build_model(alignment, {"name": "k80", "exchange_prior": [0.05, 0.1]}, VAGUE, layout=layout)
    exact, chains, states = Enumeration(model, 1 << 14), chains_from(model, identical_starts(model, 300)), []
    for _ in range(25):
        sweep(model, chains)
        states.append(chains.copy())
    found = concatenate(states[10:]).parameters
    for cut in -100, -10, 0:
        expected = exact.weights().sum(axis=0) @ (exact.parameters < cut)
        assert (found < cut).mean(axis=0) == pytest.approx(expected, abs=0.05)


def test_leaps_alone_reach_the_posterior_on_a_fixed_tree():
    model = build_model(FOUR, rates=VAGUE)
    chains = chains_from(model, identical_starts(model, 2000))
    grid = chains_from(
        model,
        identical_starts(model, 2000)._replace(
            parameters=model.space.sample((np.arange(2000)[:, None] + 0.5) / 2000)
        ),
    )
    for _ in range(15):
        leap_alone(model, chains, 1.0)
    weights = np.exp(grid.log_likelihood)
    for cut in -100, -3, 1:
        expected = np.average(grid.parameters[:, 0] < cut, weights=weights)
        assert 0.05 < expected < 0.95
        assert (chains.parameters < cut).mean() == pytest.approx(expected, abs=0.035)


@pytest.mark.parametrize("shape", [0.01, 0.3])
def test_the_tail_map_has_its_inverse_and_its_jacobian(shape):
    flow = LongTail([shape, 1.0], [50.0, 1.0])
    x = torch.linspace(-40, 6, 47, dtype=torch.float64)[:, None].repeat(1, 2).requires_grad_()
    y, log_det = flow(x, None)
    assert torch.equal(y[:, 1], x[:, 1])
    assert torch.allclose(torch.autograd.grad(y.sum(), x)[0].log().sum(1), log_det, atol=1e-7)
    assert all(map(torch.allclose, flow.inverse(y), (x, log_det)))
    flow.load_state_dict({})  # As a fit of release 0.2 is stored.
    assert torch.equal(flow(x, None)[0], x)


@pytest.mark.parametrize("prior", [{"rates": VAGUE}, {"branch_prior": UNEVEN}], ids=["shape", "lengths"])
def test_a_run_matches_enumeration_in_few_passes(prior):
    exact = Enumeration(build_model(FOUR, **prior), 1 << 17)
    posterior = vbpinf.fit(FOUR, progress=False, threads=1, **prior, **{"support.effort": 0.3})
    summary, (value, error, _) = posterior.summary, posterior.evidence
    assert value == pytest.approx(exact.log_evidence, abs=3 * error + 0.02)
    assert summary["refinement"]["sweeps"] < 500
    assert summary["elbo"]["mean"] > value - 1
    columns = {"TL": exact.lengths.sum(axis=1)} | exact.model.space.named(exact.parameters)
    for name, values in columns.items():
        found = summary["parameters"][name]
        expected = exact.weights().sum(axis=0) @ values
        assert found["mean"] == pytest.approx(expected, abs=3.5 * found["standard_error"])


def test_a_prior_beyond_floating_point_draws_a_warning():
    prior = UNEVEN | {"concentration": 0.002}
    summary = vbpinf.fit(FOUR, progress=False, branch_prior=prior, steps=20, fit_only=True).summary
    assert any("25.1% of each branch" in warning for warning in summary["warnings"])
