import dendropy
import numpy as np
import pytest
from reporting.synthetic import make_results

from vbpinf.data.write_trees import format_newick
from vbpinf.reporting.posterior_trees import consensus_of, format_consensus
from vbpinf.trees.consensus import majority_consensus


def read(newick, namespace):
    return dendropy.Tree.get(
        data=newick, schema="newick", taxon_namespace=namespace, rooting="force-unrooted"
    )


def edges(tree):
    """The length of each split's edge; DendroPy joins the two edges at a root."""
    tree.encode_bipartitions()
    return {edge.split_bitmask: edge.length for edge in tree.edges() if edge.tail_node}


@pytest.mark.parametrize("n_taxa", [3, 4, 9, 30, 70])
def test_the_consensus_and_its_mean_lengths_are_dendropys(n_taxa):
    results, namespace = make_results(n_taxa, count=41), dendropy.TaxonNamespace()
    sample = zip(results.sample.children, results.sample.lengths, strict=True)
    trees = [read(format_newick(tree, results.taxa, lengths), namespace) for tree, lengths in sample]
    expected = dendropy.TreeList(trees, taxon_namespace=namespace).consensus(
        0.5, set_edge_lengths="mean-length"
    )
    ours = read(format_consensus(consensus_of(results), results.taxa), namespace)
    assert edges(ours) == pytest.approx(edges(expected))


@pytest.mark.parametrize("seed", range(8))
def test_rooting_keeps_each_splits_length_and_support(seed):
    generator = np.random.default_rng(seed)
    results = make_results(int(generator.integers(3, 40)), count=21, seed=seed)
    tree = consensus_of(results)
    outgroup = generator.choice(tree.n_taxa, generator.integers(1, 3), replace=False).tolist()

    def described(tree):
        below, found = {node: {node} for node in range(tree.n_taxa)}, {}
        for node in reversed(list(tree.preorder())[1:]):
            below.setdefault(tree.parent[node], set()).update(below[node])
            side = frozenset(set(range(tree.n_taxa)) - below[node] if 0 in below[node] else below[node])
            found[side, tree.support[node]] = found.get((side, tree.support[node]), 0) + tree.length[node]
        return found

    for rooted in (tree.rooted_on(outgroup), tree.rooted_at_midpoint()):
        assert (rooted.parent == rooted.top).sum() == 2
        assert rooted.length.min() >= 0
        assert described(rooted) == pytest.approx(described(tree))


@pytest.mark.parametrize("n_taxa", [3, 8, 25])
def test_the_midpoint_halves_the_longest_path(n_taxa):
    results = make_results(n_taxa, count=11)
    tree = consensus_of(results)
    distances = read(format_consensus(tree, results.taxa), None).phylogenetic_distance_matrix().distances()
    assert tree.rooted_at_midpoint().depths().max() == pytest.approx(max(distances) / 2)


def test_an_outgroup_on_either_side_of_a_split_finds_it():
    tree = majority_consensus(np.array([[0, 0, 0, 1, 1]], bool), np.array([0.9]), np.array([0.2]))
    assert tree.outgroup_edge([3, 4]) == tree.outgroup_edge([0, 1, 2]) == (5, 0)
    assert tree.outgroup_edge([0]) == (0, 0)
    assert tree.outgroup_edge([1, 3])[1] == 1


def test_two_splits_of_one_half_leave_a_star():
    members = np.array([[0, 1, 1, 0], [0, 0, 1, 1]], bool)
    tree = majority_consensus(members, np.full(2, np.nextafter(0.5, 1)), np.ones(2))
    assert tree.parent.tolist() == [4, 4, 4, 4, -1]
