import numpy as np
import pytest
from enumeration import six_taxa
from tiny_runs import two_peaks

from vbpinf.data.read_alignment import as_alignment
from vbpinf.data.read_trees import read_topologies
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_alignment
from vbpinf.moves.chains import Chains
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.threads import using_threads
from vbpinf.support.index import SupportIndex
from vbpinf.support.search import parsimony_chains, result_of, search_topologies
from vbpinf.trees.generate import random_topologies


def clear_signal(n_taxa, n_sites, **options):
    tree = random_topologies(n_taxa, 1, np.random.default_rng(n_taxa))[0]
    return tree, simulate_alignment(tree, np.full(2 * n_taxa - 3, 0.03), n_sites, **options)


def test_parsimony_recovers_a_clear_tree_and_the_size_of_its_lengths():
    tree, alignment = clear_signal(70, 3000)
    chains = parsimony_chains(build_model(alignment), 0, "test", 3)
    assert (chains.children == tree).all()
    assert chains.lengths.mean() == pytest.approx(0.03, rel=0.15)


def test_parsimony_breaks_ties_at_random():
    chains = parsimony_chains(build_model(dict.fromkeys("abcde", "ACGT")), 0, "test", 200)
    assert len(np.unique(chains.children, axis=0)) == 15


def test_the_search_finds_nearly_all_of_an_enumerated_posterior():
    exact = six_taxa()
    found = search_topologies(exact.model, seed=0, effort=4).topologies
    shares, posterior = exact.shares(found.children, found.weights), exact.weights().sum(axis=1)
    assert found.weights.sum() == pytest.approx(1.0)
    assert posterior[shares == 0].sum() < 0.002
    assert np.corrcoef(shares, posterior)[0, 1] > 0.9


@pytest.mark.parametrize("n_taxa", [3, 4, 12])
def test_the_search_recovers_the_true_tree_and_parameters(n_taxa):
    tree, alignment = clear_signal(n_taxa, 2000, model="hky", kappa=6.0, frequencies=[0.4, 0.1, 0.2, 0.3])
    model = build_model(alignment, "hky")
    result = search_topologies(model, seed=0, effort=0.1)
    assert np.array_equal(result.topologies.children[0], tree)
    assert (result.finals.children == tree).all()
    assert model.space.named(result.finals.parameters.mean(0)[None])["kappa"] == pytest.approx(6.0, rel=0.3)


def test_only_the_seed_and_the_purpose_change_a_search():
    model = six_taxa().model
    first = search_topologies(model, 1, effort=0.1)
    with using_threads(2):
        assert np.array_equal(search_topologies(model, 1, effort=0.1).log_joint, first.log_joint)
    assert not np.array_equal(search_topologies(model, 1, "check", 0.1).log_joint, first.log_joint)


def test_half_the_usual_effort_covers_the_modes_of_ds1(shared):
    alignment = as_alignment(shared / "data/hohna_datasets_fasta/DS1.fasta")
    reference = read_topologies([shared / "data/raw_data_DS1-11/DS1/rep_1/DS1.trprobs"], alignment.taxa)
    result = search_topologies(build_model(alignment), seed=0, effort=0.5)
    assert reference.weights[~SupportIndex(result.topologies).covers(reference.children)].sum() < 0.002
    assert result.plausibility[result.log_joint.argmax()] == 1
    assert result.plausibility[result.log_joint.argmin()] < 0.5


def test_only_restarts_that_differ_are_followed_by_more():
    def restarts(alignment):
        return len(search_topologies(build_model(alignment), seed=0).log_joint)

    one_mode, no_signal = clear_signal(8, 1000)[1], dict.fromkeys("abcdefghijkl", "ACGT" * 50)
    assert [restarts(each) for each in (one_mode, two_peaks()[0], no_signal)] == [16, 64, 64]


def test_restarts_on_a_lower_peak_jump_to_the_highest():
    """One peak's half of the sites is a little shorter, which a bootstrap often hides."""
    model = build_model({name: row[:-60] for name, row in two_peaks()[0].items()})
    starts = parsimony_chains(model, 0, "search", 64)
    sweep(model, starts, count=20)
    best, found = starts.log_likelihood.max(), search_topologies(model, seed=0).finals
    assert (starts.log_likelihood > best - 30).mean() < 0.8
    assert (found.log_likelihood > best - 30).mean() > 0.9


def test_the_trees_of_a_restart_far_below_the_best_stay_out_of_the_support():
    tree, alignment = clear_signal(8, 1000)
    model = build_model(alignment)
    settled = search_topologies(model, seed=0, effort=0.25).settled
    wrong = random_topologies(8, 1, np.random.default_rng(0))[0]
    settled.children[::4] = wrong
    result = result_of(model, Chains.start(model, settled.states, settled.streams), 4)
    assert result.topologies.children.tolist() == [tree.tolist()]
    assert (result.plausible_states(4).children == tree).all()
