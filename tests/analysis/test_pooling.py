import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import genpareto

from vbpinf.analysis import tallies
from vbpinf.analysis.bounds import bounds_of
from vbpinf.analysis.pareto import pareto_k
from vbpinf.analysis.pooling import Pool
from vbpinf.analysis.tallies import Tally, Totals, combine
from vbpinf.moves.chains import Chains
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import tally

EVERY, CATALOGUE = all_topologies(5), SplitCatalogue(5)
TRUTH = np.arange(1.0, 16) ** 3 / (np.arange(1.0, 16) ** 3).sum()
TRUE_SPLITS = np.bincount(CATALOGUE.add(EVERY).ravel(), TRUTH.repeat(7))
# The proposal lacks the best tree and all but lacks the next.
PROPOSAL = np.array([1.0] * 13 + [0.01, 0.0]) / 13.01
CAP, MASS = 3.0, 7.0


def states(children):
    lengths = np.ones((len(children), 2 * children.shape[1] + 1))
    return Chains(children, lengths, lengths[:, :0], np.zeros(len(children), np.uint64), lengths[:, 0])


def pooled(count, generator):
    def totals(which, weights):
        return Totals.of(states(EVERY[which]), weights, 16)

    visited, drawn = (generator.choice(15, count, p=p) for p in (TRUTH, PROPOSAL))
    held = np.minimum(CAP * PROPOSAL / (MASS * TRUTH), 1)[visited]
    capped = np.minimum(MASS * TRUTH[drawn] / PROPOSAL[drawn] / CAP, 1)
    return Pool([totals(visited, held)], [totals(visited, 1 - held)], totals(drawn, capped))


def split_misses(pool, trust):
    totals = combine(pool.parts(trust))
    found = np.bincount(CATALOGUE.find_clades(totals.clades), totals.weights.sum(axis=1))
    return (found - TRUE_SPLITS)[CATALOGUE.find_clades(pool.clades)], totals


@pytest.mark.parametrize("trust", [0.0, 0.5, 1.0])
def test_chains_supply_what_the_cap_and_the_support_cut_off(trust):
    generator = np.random.default_rng(0)
    pool = pooled(64_000, generator)
    misses, totals = split_misses(pool, trust)
    assert abs(misses).max() < 0.008
    assert totals.topologies.weights == pytest.approx(TRUTH[::-1], abs=0.008)
    sample = totals.resampled(4000, generator)
    assert tally(sample.children).weights[:4] / 4000 == pytest.approx(TRUTH[:-5:-1], abs=0.025)


def test_standard_errors_are_the_size_of_the_errors():
    generator, splits = np.random.default_rng(1), []
    for _ in range(150):
        pool = pooled(1600, generator)
        splits.append(split_misses(pool, 1.0)[0][5:] / pool.split_errors(1.0)[5:])
    assert np.sqrt(np.mean(np.square(splits))) == pytest.approx(1.07, abs=0.12)  # Student's t, of 15 degrees


def test_a_tally_stays_bounded_and_keeps_the_heaviest(monkeypatch):
    generator, running = np.random.default_rng(0), Tally()
    common = random_topologies(20, 1, generator)
    for name, value in {"_MOST_SPLITS": 300, "_TOPOLOGY_NODES": 90, "_EDGES_AT_ONCE": 500}.items():
        monkeypatch.setattr(tallies, name, value)
    for _ in range(40):
        trees = np.concatenate([common.repeat(4, 0), random_topologies(20, 4, generator)])
        if running.add(states(trees), np.ones(8)):
            running.count(8, 10, generator)
    totals = running.counted
    assert 300 <= len(totals.clades) < 320
    assert len(totals.topologies) == 5
    assert 10 <= len(totals.sample) <= 25
    assert totals.sample_weights.sum() == pytest.approx(320)
    assert totals.topologies.weights[0] == 160
    assert totals.weights[20:37].sum(axis=1) / 320 == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("shape", [-0.3, 0.2, 0.9])
def test_pareto_k_matches_scipy(shape):
    weights = np.sort(genpareto.rvs(shape, scale=2, size=1_000_000, random_state=0))
    expected = genpareto.fit(weights[-3000:] - weights[-3001], floc=0)[0]
    assert pareto_k(np.log(weights) - 900) == pytest.approx(expected, abs=0.03)
    assert pareto_k(np.arange(100) * 1000.0) == np.inf


def test_bounds_match_their_definitions():
    log_weights = np.random.default_rng(2).normal(-7000, 1.2, 50_000)
    tens, thousands = (logsumexp(log_weights.reshape(-1, k), 1) - np.log(k) for k in (10, 1000))
    expected = {
        "elbo": (log_weights.mean(), log_weights.std(ddof=1) / np.sqrt(1000)),
        "bound_10": (tens.mean(), tens.std(ddof=1) / np.sqrt(1000)),
        "log_marginal_likelihood": (logsumexp(log_weights) - np.log(50_000), thousands.std(ddof=1)),
    }
    for name, figure in bounds_of(log_weights).items():
        assert (figure["mean"], figure["sd"]) == pytest.approx(expected[name], abs=1e-7)


def test_independent_states_have_an_autocorrelation_time_of_four_p_q():
    generator = np.random.default_rng(2)
    pools = [pooled(6400, generator) for _ in range(100)]
    times = [
        pool.autocorrelation_times(0.0)[np.argsort(CATALOGUE.find_clades(pool.clades))] for pool in pools
    ]
    assert np.mean(times, axis=0) == pytest.approx(4 * TRUE_SPLITS * (1 - TRUE_SPLITS), rel=0.15, abs=1e-6)


def test_tallies_share_one_sample_that_favours_no_time():
    """The length of a state's edges is its time."""
    means, sizes = [], []
    for seed in range(40):
        generator, early, late = np.random.default_rng(seed), Tally(), Tally()
        for time in range(30):
            new = states(EVERY[:8])
            new.lengths[:] = time
            (early if time < 10 else late).add(new, np.linspace(0.25, 1.75, 8))
            for one in (early, late):
                one.count(8, 16, generator, whole=8 * (time + 1))
        totals = combine([(early.counted, 1.0), (late.counted, 1.0)])
        sizes.append(len(totals.sample))
        means.append(totals.resampled(16, generator).lengths.mean())
    assert 16 <= np.mean(sizes) <= 28
    assert np.mean(means) == pytest.approx(14.5, abs=3.5 * np.std(means) / np.sqrt(40))


def test_a_split_that_is_found_late_is_kept(monkeypatch):
    generator, running = np.random.default_rng(0), Tally()
    monkeypatch.setattr(tallies, "_MOST_SPLITS", 300)
    late, catalogue = random_topologies(20, 1, generator), SplitCatalogue(20)
    for trees in [random_topologies(20, 40, generator).repeat(8, 0), *[late.repeat(4, 0)] * 10]:
        running.add(states(trees), np.ones(len(trees)))
        running.count(4, 10, generator)
    catalogue.add(late)
    found = catalogue.find_clades(running.counted.clades) >= 20
    assert found.sum() == 17
    assert running.counted.weights[found].sum(axis=1).min() >= 40


def test_a_part_that_is_not_trusted_lists_no_tree():
    visited, drawn = (Totals.of(states(trees), np.ones(4), 2) for trees in (EVERY[:4], EVERY[4:8]))
    assert combine(Pool([visited], [], drawn).parts(0.0)).topologies.weights.tolist() == [0.25] * 4
