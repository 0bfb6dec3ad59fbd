import numpy as np
import pytest
from enumeration import chains_from, six_taxa
from scipy import stats

from vbpinf.data.newick import parse_tree
from vbpinf.model.joint import build_model
from vbpinf.moves.chains import States
from vbpinf.moves.gammas import fit_gammas
from vbpinf.moves.jumps import Jumps
from vbpinf.moves.reference import Reference
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.streams import open_streams
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.topology import canonical

SEVEN = all_topologies(7)
NUMBERS = {tree.tobytes(): number for number, tree in enumerate(SEVEN)}
SAMPLES = {"one tree": [400] * 4, "near trees": [400, 401, 402, 400] * 3, "far trees": [0, 400, 944, 944]}


def sample_of(model, children):
    generator = np.random.default_rng(0)
    lengths = generator.gamma(2.0, 0.05, (len(children), 2 * model.n_taxa - 3))
    parameters = generator.normal(0.3, 0.2, (len(children), model.n_parameters))
    return chains_from(model, States(children, lengths, parameters))


def fitted(model, children):
    return Reference(sample_of(model, children))


def seven_taxa():
    return build_model(dict.fromkeys("abcdefg", "ACG"), rates="gamma", branch_prior="gammadir")


def assert_follow(children, probabilities):
    """Rare trees are pooled, as the chi-square test needs."""
    counts = np.bincount([NUMBERS[tree.tobytes()] for tree in children], minlength=len(SEVEN))
    expected = probabilities * len(children)
    cells = np.where(expected > 5, np.arange(len(SEVEN)) + 1, 0)
    seen, due = (np.bincount(cells, values)[np.unique(cells)] for values in (counts, expected))
    assert stats.chisquare(seen, due).pvalue > 1e-4


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_tree_has_a_probability_and_draws_follow_them(sample):
    reference = fitted(seven_taxa(), SEVEN[SAMPLES[sample]])
    probabilities = np.exp(reference.log_topology(SEVEN))
    assert probabilities.min() > 0
    assert probabilities.sum() == pytest.approx(1, abs=1e-12)
    assert probabilities.argmax() in SAMPLES[sample]
    assert_follow(reference.draw(open_streams(0, "draws", 100_000)).children, probabilities)


def test_draws_of_more_taxa_than_a_word_holds_repeat_the_sample():
    model = build_model({f"t{taxon}": "A" for taxon in range(150)})
    two = random_topologies(150, 2, np.random.default_rng(0))
    reference = fitted(model, two[[0, 1, 1, 1] * 100])
    drawn = reference.draw(open_streams(0, "draws", 2000)).children
    assert np.array_equal(canonical(drawn)[0], drawn)
    shares = [(drawn == tree).all(axis=(1, 2)).mean() for tree in two]
    assert shares == pytest.approx(np.exp(reference.log_topology(two)), abs=0.04)
    assert min(shares) > 0.1


@pytest.mark.parametrize("backwards", [False, True])
def test_passes_at_the_foot_of_the_path_keep_the_reference(backwards):
    model = seven_taxa()
    reference = fitted(model, SEVEN[SAMPLES["near trees"] + SAMPLES["far trees"]])
    starts = reference.draw(open_streams(0, "starts", 5000))
    chains = chains_from(model, starts)
    sweep(model, chains, beta=0.0, count=10, reference=reference, mix=MoveMix(backwards=backwards))

    assert (chains.children != starts.children).any(axis=(1, 2)).mean() > 0.5
    assert_follow(chains.children, np.exp(reference.log_topology(SEVEN)))
    normal = stats.norm(reference.mean[0], reference.factor[0, 0])
    assert stats.kstest(chains.parameters[:, 0], normal.cdf).pvalue > 1e-3
    numbers, clades = reference.numbers(chains.children), reference.clades
    quantiles = stats.gamma.cdf(chains.lengths * clades.rates[numbers], clades.shapes[numbers])
    assert stats.kstest(quantiles.ravel(), "uniform").pvalue > 1e-3


def test_jumps_alone_keep_the_posterior():
    exact, generator = six_taxa(), np.random.default_rng(0)
    weights = exact.weights()
    trees, draws = np.divmod(generator.choice(weights.size, 8000, p=weights.ravel()), weights.shape[1])
    starts = States(exact.topologies[trees], exact.lengths[draws], exact.parameters[draws])
    chains = chains_from(exact.model, starts)
    known = np.concatenate([exact.topologies[::2][:52], exact.topologies[trees[:200]]])
    Jumps(exact.model, sample_of(exact.model, known), 2).offer(chains, 60)

    assert (chains.children != starts.children).any(axis=(1, 2)).mean() > 0.5
    assert exact.shares(chains.children) == pytest.approx(weights.sum(axis=1), abs=0.012)
    assert chains.lengths.sum(1).mean() == pytest.approx(weights.sum(0) @ exact.lengths.sum(1), rel=0.015)
    again = exact.model.compiled.log_likelihood(chains.children, chains.lengths, chains.parameters).value
    assert chains.log_likelihood == pytest.approx(again, abs=1e-4)


def test_a_reference_from_fewer_states_than_parameters_gives_new_states_a_fair_density():
    model = build_model(dict.fromkeys("abcdefg", "ACG"), "gtr", "invgamma")
    sample = sample_of(model, SEVEN[[400] * 100])
    reference = Reference(sample.take(np.arange(8)))
    densities = reference.log_density(*sample.states)
    assert np.median(densities[8:]) > np.median(densities[:8]) - 20


def test_the_gamma_of_an_edge_that_sometimes_has_no_change_reaches_its_shortest_lengths():
    generator = np.random.default_rng(0)
    lengths = generator.gamma(np.where(generator.random((2000, 1)) < 0.7, 1.1, 0.1), 0.001)
    shapes, rates = fit_gammas(lengths, np.zeros(lengths.shape, int), least_shape=0.1)
    assert stats.gamma(shapes[0], scale=1 / rates[0]).cdf(np.quantile(lengths, 0.05)) > 0.002


def test_new_trees_keep_the_clades_that_the_whole_sample_has():
    """Ten pairs are certain, and how they join is not, so most draws divide some clade in a new way."""
    generator, names = np.random.default_rng(0), [f"t{taxon}" for taxon in range(21)]

    def tree():
        parts = [f"(t{taxon}:1,t{taxon + 1}:1):1" for taxon in range(1, 21, 2)]
        while len(parts) > 1:
            generator.shuffle(parts)
            parts = [f"({parts[0]},{parts[1]}):1", *parts[2:]]
        return parse_tree(f"(t0:1,{parts[0]});", names)[0]

    reference = fitted(build_model(dict.fromkeys(names, "ACG")), np.array([tree() for _ in range(10)]))
    drawn = reference.draw_topologies(open_streams(0, "test", 200))
    pairs = (drawn[..., 0] % 2 == 1) & (drawn[..., 1] == drawn[..., 0] + 1) & (drawn[..., 1] < 21)
    assert (pairs.sum(axis=1) == 10).mean() > 0.9
    assert len(np.unique(drawn, axis=0)) > 100
