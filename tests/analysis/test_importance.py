import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import genpareto

from vbpinf.analysis.bounds import Bounds
from vbpinf.analysis.draws import Draws
from vbpinf.analysis.importance import ImportanceSampler
from vbpinf.analysis.pareto import fit_generalised_pareto, smooth_tail
from vbpinf.trees.generate import all_topologies
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import tally

EVERY = all_topologies(5)
SPLITS = SplitCatalogue(5).add(EVERY)
TRUTH = np.arange(1.0, 16) ** 3 / (np.arange(1.0, 16) ** 3).sum()
TRUE_SPLITS = np.bincount(SPLITS.ravel(), TRUTH.repeat(7))


def draws(count, generator):
    """Uniform topologies and an Exp(1) length, for a target of mass e^-900 whose length is Exp(2)."""
    which, length = generator.integers(15, size=count), generator.exponential(size=count)
    log_weights = np.log(15 * TRUTH[which]) + np.log(2) - length - 900
    lengths = length[:, None].repeat(7, 1)
    return Draws(EVERY[which], SPLITS[which], lengths, np.empty((count, 0)), log_weights, log_weights)


def estimate(pool, pieces, seed=0):
    sampler = ImportanceSampler(15, len(pool), 4000, np.random.default_rng(seed))
    for piece in np.array_split(np.arange(len(pool)), pieces):
        sampler.add(pool[piece])
    return sampler.estimate()


def test_a_known_posterior_is_recovered_in_pieces_of_any_size():
    pool = draws(60_000, np.random.default_rng(0))
    whole, pieces = estimate(pool, 1), estimate(pool, 23)
    np.testing.assert_allclose(whole.probability, pieces.probability, rtol=1e-9)
    np.testing.assert_allclose(pieces.probability, TRUE_SPLITS, atol=0.01)
    np.testing.assert_allclose(pieces.mean_length, 0.5, atol=0.03)
    assert pieces.log_mass == pytest.approx(-900, abs=0.02)
    assert pieces.pareto_k < 0.3
    assert (pieces.topologies.children[0] == EVERY[-1]).all()
    np.testing.assert_allclose(pieces.topologies.weights, TRUTH[::-1], atol=0.01)
    np.testing.assert_allclose(tally(pieces.resampled.children).weights[:4] / 4000, TRUTH[:-5:-1], atol=0.025)
    assert pieces.resampled.lengths.mean() == pytest.approx(0.5, abs=0.03)


def test_standard_errors_are_the_size_of_the_real_errors():
    generator = np.random.default_rng(1)
    runs = [estimate(draws(2000, generator), 2) for _ in range(150)]
    splits = np.array([(run.probability - TRUE_SPLITS)[5:] / run.standard_error[5:] for run in runs])
    masses = np.array([(run.log_mass + 900) / run.log_mass_error for run in runs])
    assert np.sqrt((splits**2).mean()) == pytest.approx(1, abs=0.12)
    assert np.sqrt((masses**2).mean()) == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_fit_matches_scipy(shape):
    excess = np.sort(genpareto.rvs(shape, scale=2, size=3000, random_state=0))
    expected_shape, _, expected_scale = genpareto.fit(excess, floc=0)
    assert fit_generalised_pareto(excess) == pytest.approx((expected_shape, expected_scale), abs=0.03)


def test_smoothing_tames_an_outlier_and_gives_up_on_a_single_draw():
    log_weights = np.sort(np.random.default_rng(0).normal(size=10_000))[-300:]
    log_weights[-1] += 3
    smoothed, _ = smooth_tail(log_weights)
    assert smoothed[-1] < log_weights[-1] - 2
    assert (np.diff(smoothed) >= 0).all()
    assert smooth_tail(np.arange(20) * 1000.0)[1] == np.inf


def test_bounds_match_their_definitions():
    log_weights, bounds = np.random.default_rng(2).normal(-7000, 1.2, 50_000), Bounds()
    for piece in np.array_split(log_weights, 17):
        bounds.add(piece)
    tens, thousands = (logsumexp(log_weights.reshape(-1, k), 1) - np.log(k) for k in (10, 1000))
    expected = {
        "elbo": (log_weights.mean(), log_weights.std(ddof=1) / np.sqrt(1000)),
        "bound_10": (tens.mean(), tens.std(ddof=1) / np.sqrt(1000)),
        "log_marginal_likelihood": (logsumexp(log_weights) - np.log(50_000), thousands.std(ddof=1)),
    }
    for name, figure in bounds.summary().items():
        assert (figure["mean"], figure["sd"]) == pytest.approx(expected[name], abs=1e-7)
