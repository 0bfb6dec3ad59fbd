"""The clade network against enumeration, and its kernels against plain PyTorch."""

import numpy as np
import pytest
import torch
from scipy.stats import chisquare
from tiny_runs import two_peaks
from topology_checks import assert_kernels_match_plain_pytorch, probabilities

import vbpinf
from vbpinf.data.newick import parse_topology
from vbpinf.model.joint import build_model
from vbpinf.numerics.streams import open_streams
from vbpinf.support.index import SupportIndex
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.topology import WeightedTopologies, canonical, tally
from vbpinf.variational.clades.network import CladeNetwork


def random_model(n_taxa, n_sites):
    """Few sites leave edges without a change, which the network collapses."""
    rows = np.random.default_rng(n_sites).choice(list("ACGT"), (n_taxa, n_sites), p=[0.7, 0.1, 0.1, 0.1])
    return build_model({f"t{taxon}": "".join(row) for taxon, row in enumerate(rows)})


def random_network(n_taxa, count, n_sites, compiled=True):
    generator = np.random.default_rng(count)
    trees = tally(random_topologies(n_taxa, count, generator), generator.exponential(size=count))
    network = CladeNetwork(SupportIndex(trees), random_model(n_taxa, n_sites), compiled)
    network.fit_to(WeightedTopologies(trees.children, 30 * trees.weights**2))
    with torch.no_grad():
        network.weight.normal_(generator=torch.Generator().manual_seed(0))
    return network


@pytest.mark.parametrize("n_sites", [2, 200])
@pytest.mark.parametrize(("n_taxa", "count"), [(3, 1), (4, 1), (5, 4), (6, 25), (6, 2000), (7, 60)])
def test_every_tree_is_possible_and_draws_follow_probabilities_that_sum_to_one(n_taxa, count, n_sites):
    network, every = random_network(n_taxa, count, n_sites), all_topologies(n_taxa)
    exact = probabilities(network, every)
    assert exact.sum() == pytest.approx(1, abs=1e-12)
    assert exact.min() > 0

    drawn = tally(np.concatenate([every, network.sample(open_streams(0, "test", 200_000)).children]))
    expected = 200_000 * probabilities(network, drawn.children)
    assert n_taxa == 3 or chisquare(drawn.weights - 1, expected).pvalue > 0.001


def test_draws_are_canonical_and_know_their_place_in_the_index():
    network = random_network(9, 40, 30)
    drawn = network.sample(open_streams(0, "test", 500))
    assert (drawn.splits < 0).any()
    assert (canonical(drawn.children)[0] == drawn.children).all()
    for sampled, located in zip(drawn, network.index.locate(drawn.children), strict=True):
        assert (sampled == located).all()


@pytest.mark.parametrize(("n_taxa", "count", "n_sites"), [(4, 5, 50), (8, 150, 10), (70, 5, 20)])
def test_kernels_match_plain_pytorch(n_taxa, count, n_sites):
    assert_kernels_match_plain_pytorch(lambda compiled: random_network(n_taxa, count, n_sites, compiled))


def test_it_holds_a_dependence_between_distant_parts():
    """Two clades, each two edges from the middle, are resolved alike or not at all."""
    names, ways = list("oabcdefghij"), ("(({},{}),{})", "({},({},{}))")
    newicks = [
        f"(o,(({one.format(*'abc')},d),e),(({other.format(*'fgh')},i),j));" for one in ways for other in ways
    ]
    trees = np.stack([parse_topology(newick, names) for newick in newicks])
    network = CladeNetwork(SupportIndex(tally(trees)), random_model(11, 500))
    assert probabilities(network, trees) == pytest.approx([0.25] * 4, abs=0.01)
    network.fit_to(WeightedTopologies(trees[[0, 3]], np.array([3000.0, 7000.0])))
    assert probabilities(network, trees) == pytest.approx([0.3, 0, 0, 0.7], abs=0.01)


def test_a_polytomys_resolutions_are_equally_likely_until_they_have_been_seen_often():
    trees, shares = all_topologies(4), np.array([0.45, 0.4, 0.15])
    network = CladeNetwork(SupportIndex(tally(trees)), build_model(dict.fromkeys("abcd", "ACGT")))
    for count, expected in ((20, [1 / 3] * 3), (2000, shares)):
        network.fit_to(WeightedTopologies(trees, count * shares))
        assert probabilities(network, trees) == pytest.approx(expected, abs=0.01)


def test_a_refitted_network_is_restored_from_its_state():
    fitted, every = random_network(6, 25, 200), all_topologies(6)
    fresh = CladeNetwork(fitted.index, random_model(6, 200))
    assert len(fresh.weight) != len(fitted.weight)
    fresh.load_state_dict(fitted.state_dict())
    assert (probabilities(fresh, every) == probabilities(fitted, every)).all()


def test_no_result_depends_on_the_order_of_the_taxa():
    sequences = {name: row[::12] for name, row in two_peaks()[0].items()}
    one, other = (
        vbpinf.fit(dict(rows), progress=False, threads=1)
        for rows in (sequences.items(), reversed(sequences.items()))
    )
    errors = np.hypot(one.evidence.standard_error, other.evidence.standard_error)
    assert one.evidence.value == pytest.approx(other.evidence.value, abs=4 * errors)
    assert one.summary["elbo"]["mean"] == pytest.approx(other.summary["elbo"]["mean"], abs=0.2)
    theirs = {
        side: split for split in other.splits for side in (split.taxa, frozenset(sequences) - split.taxa)
    }
    uncertain = [split for split in one.splits if 0.05 < split.probability < 0.95]
    assert uncertain
    for split in uncertain:
        error = np.hypot(split.standard_error, theirs[split.taxa].standard_error)
        assert split.probability == pytest.approx(theirs[split.taxa].probability, abs=4 * error)
