import numpy as np
import pytest
from enumeration import chains_from, four_taxa_with_parameters, identical_starts, six_taxa
from scipy import stats

from vbpinf.model.joint import build_model
from vbpinf.moves.chains import States, concatenate
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import tally

MIXES = {"all": MoveMix(), "nni": MoveMix(spr=0.0), "spr": MoveMix(nni=0.0, spr=0.5)}
LENGTH_PRIORS = {
    "exponential": ("exponential", stats.gamma(9, scale=0.1), 1.0),
    "gammadir": ("gammadir", stats.gamma(1, scale=10), 1.0),
    "uneven": (
        {"name": "gammadir", "shape": 3, "rate": 2, "concentration": 0.6},
        stats.gamma(3, scale=0.5),
        0.6,
    ),
}
UNLIKELY = 1e-3


def assert_prior(chains, tree_length, concentration):
    counts = tally(chains.children).weights
    assert len(counts) == 105
    assert stats.chisquare(counts).pvalue > UNLIKELY
    totals = chains.lengths.sum(axis=1)
    assert stats.kstest(totals, tree_length.cdf).pvalue > UNLIKELY
    for edge in 0, 3, 6, 8:
        share = stats.beta(concentration, 8 * concentration)
        assert stats.kstest(chains.lengths[:, edge] / totals, share.cdf).pvalue > UNLIKELY


@pytest.mark.parametrize("prior", LENGTH_PRIORS)
def test_without_data_sweeps_reach_the_prior(prior):
    choice, tree_length, concentration = LENGTH_PRIORS[prior]
    model = build_model(dict.fromkeys("abcdef", "AC"), branch_prior=choice)
    chains = chains_from(model, identical_starts(model, 2000))
    sweep(model, chains, beta=0.0, count=40)
    assert_prior(chains, tree_length, concentration)


@pytest.mark.parametrize("prior", ["exponential", "uneven"])
def test_regrafting_alone_keeps_the_prior_on_lengths(prior):
    choice, tree_length, concentration = LENGTH_PRIORS[prior]
    model = build_model(dict.fromkeys("abcdef", "AC"), branch_prior=choice)
    generator = np.random.default_rng(0)
    shares = generator.dirichlet(np.full(9, concentration), 4000)
    lengths = shares * tree_length.rvs((4000, 1), random_state=generator)
    chains = chains_from(model, identical_starts(model, 4000)._replace(lengths=lengths))
    sweep(model, chains, beta=0.0, count=6, mix=MoveMix(lengths=0, nni=0.0, spr=1.0, parameters=False))
    assert_prior(chains, tree_length, concentration)


@pytest.mark.parametrize("mix", ["nni", "spr"])
def test_without_data_a_large_tree_has_the_uniform_number_of_cherries(mix):
    """Large enough for regrafting to give up on some basins."""
    n_taxa, count = 60, 150
    model = build_model({f"t{taxon}": "AC" for taxon in range(n_taxa)})
    generator = np.random.default_rng(0)
    lengths = generator.exponential(0.1, (count, 2 * n_taxa - 3))
    chains = chains_from(
        model, States(random_topologies(n_taxa, count, generator), lengths, np.empty((count, 0)))
    )
    sweep(model, chains, beta=0.0, count=10, mix=MIXES[mix])
    cherries = (chains.children < n_taxa).all(axis=2).sum(axis=1) + (chains.children[:, -1] < n_taxa).any(
        axis=1
    )
    expected = n_taxa * (n_taxa - 1) / (2 * (2 * n_taxa - 5))
    assert stats.ttest_1samp(cherries, expected).pvalue > UNLIKELY


def sample(model, n_chains, burn_in, looks, **options):
    chains, states = chains_from(model, identical_starts(model, n_chains)), []
    sweep(model, chains, count=burn_in, **options)
    for _ in range(looks):
        sweep(model, chains, count=2, **options)
        states.append(chains.copy())
    return concatenate(states)


@pytest.mark.parametrize(("mix", "beta"), [("all", 1.0), ("all", 0.4), ("nni", 1.0), ("spr", 1.0)])
def test_six_taxa_match_enumeration(mix, beta):
    exact = six_taxa()
    weights = exact.weights(beta)
    states = sample(exact.model, 200, 30, 100, beta=beta, mix=MIXES[mix])
    assert np.abs(exact.shares(states.children) - weights.sum(axis=1)).sum() / 2 < 0.04
    assert exact.shares(states.children) == pytest.approx(weights.sum(axis=1), abs=0.01)
    pendant_means = weights.sum(axis=0) @ exact.lengths[:, :6]
    assert states.lengths[:, :6].mean(axis=0) == pytest.approx(pendant_means, rel=0.04)
    assert states.log_likelihood.mean() == pytest.approx((weights * exact.log_likelihoods).sum(), abs=0.1)


@pytest.mark.parametrize("beta", [1.0, 0.0])
def test_parameters_match_integration(beta):
    exact = four_taxa_with_parameters()
    weights = exact.weights(beta)
    states = sample(exact.model, 200, 30, 25, beta=beta)
    assert exact.shares(states.children) == pytest.approx(weights.sum(axis=1), abs=0.02)
    values = np.column_stack([exact.parameters, exact.lengths.sum(axis=1)])
    drawn = np.column_stack([states.parameters, states.lengths.sum(axis=1)])
    mean = weights.sum(axis=0) @ values
    deviation = np.sqrt(weights.sum(axis=0) @ (values - mean) ** 2)
    assert np.abs((drawn.mean(axis=0) - mean) / deviation).max() < 0.1
    assert drawn.std(axis=0) == pytest.approx(deviation, rel=0.1)
