import numpy as np
import pytest
from enumeration import chains_from, four_taxa_with_parameters, identical_starts, six_taxa

from vbpinf.analysis import tallies
from vbpinf.analysis.chains import outside_share, run_chains
from vbpinf.model.joint import build_model
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import SplitCatalogue


def exact_splits(exact):
    """The catalogue of all splits, their probabilities and their mean lengths."""
    catalogue, weights = SplitCatalogue(exact.model.n_taxa), exact.weights()
    splits = catalogue.add(exact.topologies)
    probability = np.bincount(splits.ravel(), np.repeat(weights.sum(axis=1), splits.shape[1]))
    return (
        catalogue,
        probability,
        np.bincount(splits.ravel(), (weights @ exact.lengths).ravel()) / probability,
    )


def test_the_share_outside_matches_enumeration():
    exact = six_taxa()
    posterior = exact.weights().sum(axis=1)
    best = exact.topologies[posterior.argmax()]
    starts = identical_starts(exact.model, 256, best)
    found = outside_share(exact.model, starts, lambda trees: (trees == best).all(axis=(1, 2)), seed=0)
    assert found.levelled
    assert 0 < found.standard_error < 0.02
    assert found.share == pytest.approx(1 - posterior.max(), abs=3 * found.standard_error)
    assert exact.shares(found.visited.children, found.visited.weights) == pytest.approx(posterior, abs=0.03)


def test_a_share_that_keeps_rising_has_not_levelled():
    model, calls = six_taxa().model, []

    def covers_fewer_each_time(trees):
        calls.append(None)
        return np.arange(len(trees)) >= len(calls)

    assert not outside_share(model, identical_starts(model, 70), covers_fewer_each_time, seed=0).levelled


def test_chains_match_enumeration():
    exact = six_taxa()
    catalogue, probability, mean_length = exact_splits(exact)
    run = run_chains(exact.model, identical_starts(exact.model, 32), seed=0, target_error=0.004, n_trees=700)
    rows = catalogue.find_clades(run.splits.clades)
    assert run.reached
    assert run.splits.standard_error.max() <= 0.004
    assert run.splits.probability == pytest.approx(probability[rows], abs=0.015)
    assert run.splits.mean_length[:8] == pytest.approx(mean_length[rows[:8]], rel=0.05)
    assert run.topologies.weights.sum() == pytest.approx(1.0)
    posterior = exact.weights().sum(axis=1)
    assert exact.shares(run.topologies.children, run.topologies.weights) == pytest.approx(posterior, abs=0.01)
    assert len(run.sample.children) == 700
    assert exact.shares(run.sample.children) == pytest.approx(posterior, abs=0.05)


def test_standard_errors_are_the_size_of_the_errors():
    exact = six_taxa()
    catalogue, probability, _ = exact_splits(exact)
    scores = []
    for seed in range(10):
        splits = run_chains(exact.model, identical_starts(exact.model, 16), seed, 0.03, n_trees=10).splits
        errors = splits.probability - probability[catalogue.find_clades(splits.clades)]
        uncertain = (splits.probability > 0.03) & (splits.probability < 0.97)
        scores.extend(errors[uncertain] / splits.standard_error[uncertain])
    assert 0.8 < np.sqrt(np.mean(np.square(scores))) < 1.3


@pytest.mark.parametrize("budget", [2, 50])
def test_a_spent_budget_is_reported(budget):
    model = four_taxa_with_parameters().model
    run = run_chains(model, identical_starts(model, 4), 0, target_error=1e-4, max_sweeps=budget, n_trees=100)
    assert (run.sweeps, run.reached) == (budget, False)
    assert run.sample.parameters["kappa"].shape == (100,)


def test_one_chain_is_refused():
    with pytest.raises(ValueError, match="two starts"):
        run_chains(six_taxa().model, identical_starts(six_taxa().model, 1), 0)


def test_tallies_stay_bounded_and_keep_the_heaviest(monkeypatch):
    model, generator = build_model({f"t{taxon}": "A" for taxon in range(20)}), np.random.default_rng(0)
    common = random_topologies(20, 1, generator)[0]
    for name, value in {"_MOST_SPLITS": 100, "_MOST_TOPOLOGIES": 5, "_EDGES_AT_ONCE": 500}.items():
        monkeypatch.setattr(tallies, name, value)
    recorder = tallies.StretchRecorder(0, 40, 40, 8, 10, generator)
    for _ in range(40):
        starts = identical_starts(model, 8, common)
        starts.children[4:] = random_topologies(20, 4, generator)
        recorder.record(chains_from(model, starts))
    stretch = recorder.finish()
    assert (len(stretch.splits.clades), len(stretch.topologies), len(stretch.draws)) == (100, 5, 10)
    assert stretch.topologies.weights[0] == pytest.approx(20)
    assert stretch.splits.table().probability[20:37] == pytest.approx(0.5, abs=0.05)
