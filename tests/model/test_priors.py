import itertools

import numpy as np
import pytest
import torch
from scipy import stats

from vbpinf.model.joint import build_model

FIVE = dict.fromkeys("abcde", "ACGT")
GTR = {"name": "gtr", "exchange_prior": [1, 3, 0.7, 2, 4, 1.5], "frequency_prior": [2, 1, 5, 3]}
HKY = {"name": "hky", "exchange_prior": [3, 1.5]}
RATES = {"name": "invgamma", "alpha_prior": [2, 3], "pinvar_prior": [1.5, 4]}
GAMMADIR = {"name": "gammadir", "shape": 2.5, "rate": 0.7, "concentration": 0.6}
PAIRS = ["r(A<->C)", "r(A<->G)", "r(A<->T)", "r(C<->G)", "r(C<->T)", "r(G<->T)"]
BASES = ["pi(A)", "pi(C)", "pi(G)", "pi(T)"]


def log_jacobian(function, point):
    steps = 1e-5 * np.eye(len(point))
    columns = [(function(point + step) - function(point - step)) / 2e-5 for step in steps]
    return np.linalg.slogdet(columns)[1]


def test_the_density_is_scipys_times_the_jacobian():
    model = build_model(FIVE, GTR, RATES, GAMMADIR)

    def usual_scale(point):
        lengths, named = np.exp(point[:7]), model.space.named(point[None, 7:])
        values = [named[name][0] for name in (*PAIRS[:-1], *BASES[:-1], "alpha", "pinvar")]
        return np.array([lengths.sum(), *lengths[:-1] / lengths.sum(), *values])

    point = np.random.default_rng(0).normal(0, 0.7, 17)
    x = usual_scale(point)
    expected = (
        stats.gamma.logpdf(x[0], 2.5, scale=1 / 0.7)
        + stats.dirichlet.logpdf(x[1:7], [0.6] * 7)
        + stats.dirichlet.logpdf(x[7:12], GTR["exchange_prior"])
        + stats.dirichlet.logpdf(x[12:15], GTR["frequency_prior"])
        + stats.gamma.logpdf(x[15], 2, scale=1 / 3)
        + stats.beta.logpdf(x[16], 1.5, 4)
        + log_jacobian(usual_scale, point)
        - np.log(15)
    )
    found = model.log_prior(torch.tensor(point[None, :7]), torch.tensor(point[None, 7:]))
    assert found.item() == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("branch_prior", ["exponential", GAMMADIR | {"concentration": 1.5}], ids=str)
def test_the_density_of_three_lengths_integrates_to_one(branch_prior):
    model = build_model(dict.fromkeys("abc", "A"), branch_prior=branch_prior)
    grid = torch.cartesian_prod(*[torch.arange(-16, 5, 0.4, dtype=torch.float64)] * 3)
    assert model.log_prior(grid, grid[:, :0]).exp().sum().item() * 0.4**3 == pytest.approx(1, abs=1e-4)


def test_the_density_of_the_rate_parameters_integrates_to_one():
    grid = np.array(list(itertools.product(np.arange(-20, 20, 0.25), repeat=2)))
    assert np.exp(build_model(FIVE, rates="invgamma").space.log_prior(grid)[0]).sum() / 16 == pytest.approx(
        1, abs=1e-6
    )


def prior_draws(model, count):
    generator = np.random.default_rng(0)
    return (
        part.sample(generator.random((count, part.n_uniforms))) for part in (model.length_prior, model.space)
    )


def test_draws_follow_the_stated_priors():
    def draws(*choices):
        model = build_model(FIVE, *choices)
        lengths, parameters = prior_draws(model, 3000)
        return lengths, model.space.named(parameters)

    (shared, gtr), (independent, hky) = draws(GTR, RATES, GAMMADIR), draws(HKY)
    marginals = [
        (shared.sum(1), stats.gamma(2.5, scale=1 / 0.7)),
        (shared[:, 6] / shared.sum(1), stats.beta(0.6, 3.6)),
        (independent[:, 0], stats.expon(scale=0.1)),
        (independent[:, 1:4].sum(1), stats.gamma(3, scale=0.1)),
        (gtr["r(A<->G)"], stats.beta(3, 9.2)),
        (gtr["pi(T)"], stats.beta(3, 8)),
        (gtr["alpha"], stats.gamma(2, scale=1 / 3)),
        (gtr["pinvar"], stats.beta(1.5, 4)),
        (hky["kappa"], stats.betaprime(3, 1.5)),
    ]
    assert min(stats.kstest(sample, law.cdf).pvalue for sample, law in marginals) > 1e-3
    assert abs(stats.spearmanr(gtr["alpha"], gtr["pinvar"]).statistic) < 0.06


def test_draws_from_very_sparse_priors_are_finite():
    sparse = {"name": "hky", "frequency_prior": [1e-4] * 4}
    model = build_model(FIVE, sparse, "equal", {"name": "gammadir", "concentration": 1e-4})
    lengths, parameters = prior_draws(model, 100)
    assert np.isfinite(np.log(lengths)).all() and np.isfinite(parameters).all()
