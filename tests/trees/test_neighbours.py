import pytest

from vbpinf.trees.generate import all_topologies
from vbpinf.trees.neighbours import neighbours_of
from vbpinf.trees.splits import edge_clades


def splits_of(trees):
    return [frozenset(clades.ravel().tolist()) for clades in edge_clades(trees)]


@pytest.mark.parametrize("n_taxa", [3, 4, 7])
def test_a_trees_neighbours_are_those_that_differ_in_one_split(n_taxa):
    every = all_topologies(n_taxa)
    splits, trees, each = splits_of(every), every[::37], 2 * (n_taxa - 3)
    found = neighbours_of(trees, 10**6)
    assert len(found) == each * len(trees)
    for number, own in enumerate(splits_of(trees)):
        expected = [tree.tolist() for tree, other in zip(every, splits, strict=True) if len(own - other) == 1]
        assert sorted(found[number * each : (number + 1) * each].tolist()) == sorted(expected)
    for most in (0, 11):
        assert neighbours_of(trees, most).tolist() == found[:most].tolist()
