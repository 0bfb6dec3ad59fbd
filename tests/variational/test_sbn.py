from collections import defaultdict

import numpy as np
import pytest
import torch
from scipy.stats import chisquare
from topology_checks import assert_kernels_match_plain_pytorch, probabilities

from vbpinf.numerics.streams import open_streams
from vbpinf.support.index import SupportIndex
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.topology import canonical, tally
from vbpinf.variational.sbn import SBN


def some_topologies(n_taxa, count):
    generator = np.random.default_rng(count)
    return tally(random_topologies(n_taxa, count, generator), generator.exponential(size=count))


def random_sbn(topologies, compiled=True):
    sbn = SBN(SupportIndex(topologies), compiled)
    with torch.no_grad():
        sbn.weight.normal_(generator=torch.Generator().manual_seed(0))
    return sbn


@pytest.mark.parametrize(("n_taxa", "count"), [(3, 1), (4, 2), (5, 4), (5, 200), (6, 25), (6, 2000), (7, 60)])
def test_sums_to_one_and_draws_match(n_taxa, count):
    sbn, every = random_sbn(some_topologies(n_taxa, count)), all_topologies(n_taxa)
    exact = probabilities(sbn, every)
    assert exact.sum() == pytest.approx(1, abs=1e-12)
    assert ((exact > 0) == sbn.index.covers(every)).all()

    drawn = tally(sbn.sample(open_streams(0, "test", 50_000)).children)
    expected = 50_000 * probabilities(sbn, drawn.children)
    assert expected.sum() > 49_990
    assert n_taxa == 3 or chisquare(drawn.weights, expected, sum_check=False).pvalue > 0.001


def test_draws_are_canonical_and_know_their_place_in_the_index():
    sbn = random_sbn(some_topologies(8, 150))
    drawn = sbn.sample(open_streams(0, "test", 500))
    assert (drawn.quads[:, 8:] < 0).any(), "some root edge should have an unseen quadripartition"
    assert (canonical(drawn.children)[0] == drawn.children).all()
    for sampled, located in zip(drawn, sbn.index.locate(drawn.children), strict=True):
        assert (sampled == located).all()


def rooted_choices(children):
    """For each rooting, its (parent subsplit, clade, child subsplit) choices, written with sets."""
    n_taxa, neighbours = len(children) + 2, defaultdict(set)
    links = [(n_taxa + row, child) for row, pair in enumerate(children) for child in pair] + [
        (2 * n_taxa - 3, 0)
    ]
    for one, other in links:
        neighbours[one].add(other)
        neighbours[other].add(one)

    def clade(node, origin):
        return frozenset({node} if node < n_taxa else ()).union(
            *(clade(n, node) for n in neighbours[node] - {origin})
        )

    def descend(node, origin, parent):
        onward = neighbours[node] - {origin}
        subsplit = frozenset(clade(n, node) for n in onward)
        if onward:
            yield (parent, clade(node, origin)), subsplit
        for n in onward:
            yield from descend(n, node, subsplit)

    for one, other in links:
        root = frozenset({clade(one, other), clade(other, one)})
        yield [("root", root), *descend(one, other, root), *descend(other, one, root)]


def test_counts_give_the_simple_average_estimate_of_the_definition():
    topologies, tables = some_topologies(6, 30), defaultdict(lambda: defaultdict(float))
    for children, weight in zip(topologies.children, topologies.weights, strict=True):
        for given, chosen in {choice for rooting in rooted_choices(children) for choice in rooting}:
            tables[given][chosen] += weight

    def conditional(given, chosen):
        return tables[given][chosen] / (sum(tables[given].values()) or 1)

    every = all_topologies(6)
    expected = [
        sum(np.prod([conditional(*c) for c in rooting]) for rooting in rooted_choices(t)) for t in every
    ]
    sbn = SBN(SupportIndex(topologies))
    sbn.set_counts(sbn.support_counts())
    assert probabilities(sbn, every) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("n_taxa", "count"), [(4, 5), (8, 150), (70, 5)])
def test_kernel_matches_plain_pytorch(n_taxa, count):
    topologies = some_topologies(n_taxa, count)
    assert_kernels_match_plain_pytorch(lambda compiled: random_sbn(topologies, compiled))
