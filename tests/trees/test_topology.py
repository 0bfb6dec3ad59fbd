import math

import dendropy
import numpy as np
import pytest
from scipy.stats import chisquare

from vbpinf.data.write_trees import format_newick
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.splits import (
    SplitCatalogue,
    as_splits,
    clade_members,
    edge_clades,
    packed,
    split_probabilities,
    without_origin,
)
from vbpinf.trees.topology import canonical, log_topology_count, tally


@pytest.mark.parametrize(("n_taxa", "count"), [(3, 1), (4, 3), (5, 15), (7, 945)])
def test_enumeration_gives_each_topology_once(n_taxa, count):
    every = all_topologies(n_taxa)
    assert len({frozenset(clades.ravel()) for clades in edge_clades(every)}) == len(every) == count
    assert log_topology_count(n_taxa) == pytest.approx(math.log(count))


def test_random_topologies_are_uniform():
    counts = tally(random_topologies(6, 20_000, np.random.default_rng(0))).weights
    assert len(counts) == 105
    assert chisquare(counts).pvalue > 0.001


def shuffled(children, generator):
    """The same topology with its internal nodes in another valid order and its children swapped at random."""
    n_taxa = len(children) + 2
    names, rows, waiting = {taxon: taxon for taxon in range(n_taxa)}, [], list(range(len(children)))
    while waiting:
        row = generator.choice([row for row in waiting if all(child in names for child in children[row])])
        waiting.remove(row)
        names[n_taxa + row] = n_taxa + len(rows)
        rows.append(generator.permutation([names[child] for child in children[row]]))
    return np.array(rows, np.int32)


def test_canonical_form_forgets_storage_order_and_carries_edges_along():
    generator = np.random.default_rng(1)
    trees = random_topologies(14, 20, generator)
    mixed = np.array([shuffled(tree, generator) for tree in trees])
    assert (mixed != trees).any()
    restored, order = canonical(mixed)
    assert (restored == trees).all()
    assert (np.take_along_axis(edge_clades(mixed), order[..., None], 1) == edge_clades(trees)).all()


@pytest.mark.parametrize("n_taxa", [5, 64, 65, 200])
def test_clades_match_dendropy(n_taxa):
    tree = random_topologies(n_taxa, 1, np.random.default_rng(n_taxa))
    text = format_newick(tree[0], [f"t{taxon}" for taxon in range(n_taxa)])
    expected = set()
    for node in dendropy.Tree.get(data=text, schema="newick").nodes()[1:]:
        side = frozenset(int(leaf.taxon.label[1:]) for leaf in node.leaf_iter())
        expected.add(frozenset(range(n_taxa)) - side if 0 in side else side)
    assert {frozenset(np.flatnonzero(row)) for row in clade_members(edge_clades(tree)[0], n_taxa)} == expected


def test_catalogue_keeps_its_numbers_as_it_grows():
    first, second = np.split(random_topologies(130, 400, np.random.default_rng(2)), 2)
    catalogue = SplitCatalogue(130)
    numbers = catalogue.add(first)
    assert (numbers[:, :130] == np.arange(130)).all()
    assert (catalogue.find(second) == -1).any()
    later = catalogue.add(second)
    assert (catalogue.clades[later] == edge_clades(second)).all()
    assert (catalogue.find(first) == numbers).all()
    assert len(catalogue) == len(np.unique(catalogue.clades, axis=0))


def test_split_probabilities_under_the_uniform_prior():
    _, probability = split_probabilities(tally(all_topologies(5)))
    assert probability == pytest.approx([1] * 5 + [3 / 15] * 10)


@pytest.mark.parametrize("n_taxa", [5, 64, 65, 66, 200])
def test_the_origin_leaves_packed_clades(n_taxa):
    members = np.random.default_rng(0).random((20, n_taxa)) < 0.5
    clades, real = packed(members), members[:, 1:]
    assert np.array_equal(without_origin(clades, n_taxa), packed(real))
    assert np.array_equal(as_splits(clades, n_taxa), packed(real ^ real[:, :1]))
