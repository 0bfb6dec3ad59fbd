import json

import numpy as np
import pytest
from reporting.synthetic import AWKWARD, make_run
from reporting.synthetic_dated import make_dated
from reporting.test_files import (
    FOR_FIGTREE,
    STRAINS,
    assert_figtree_draws,
    leaves,
    read_table,
    read_trees,
    run_program,
)

from vbpinf.reporting.intervals import highest_density_interval


def heights_in(tree):
    """By clade, back from the youngest tip."""
    tree.calc_node_root_distances(return_leaf_distances_only=False)
    youngest = max(node.root_distance for node in tree)
    return {frozenset(leaves(node)): youngest - node.root_distance for node in tree}


def notes_in(tree):
    return {frozenset(leaves(node)): node.annotations.values_as_dict() for node in tree}


@pytest.mark.parametrize(("name", "schema"), [("posterior.trees", "nexus"), ("posterior.nwk", "newick")])
def test_dendropy_finds_the_clades_heights_and_rates_of_the_sample(tmp_path, name, schema):
    results = make_dated(AWKWARD, count=60, relaxed=True)
    trees, found = read_trees(make_run(tmp_path, results) / name, schema), {}
    for tree, rates in zip(trees, results.dated.rates, strict=True):
        written = [float(node.annotations.get_value("rate")) for node in tree.nodes()[1:]]
        assert sorted(written) == pytest.approx(np.sort(rates[:-1]), rel=1e-6)
        assert tree.is_rooted or schema == "newick"
        for clade, height in heights_in(tree).items():
            found.setdefault(clade, []).append(height)
    rows = read_table(tmp_path / "clades.tsv")
    heights = [f"height_{part}" for part in ("mean", "sd", "lower", "upper")]
    assert list(rows[0]) == ["probability", "standard_error", *heights, "date", "taxa"]
    assert len(rows) == len(found) - len(AWKWARD) > len(AWKWARD)
    for row in rows:
        heights = np.array(found[frozenset(json.loads(row.pop("taxa")))])
        share, _, mean, _, lower, upper, date = map(float, row.values())
        assert [share, mean, 2014.5 - date] == pytest.approx(
            [len(heights) / 60, *[heights.mean()] * 2], abs=1e-5
        )
        assert lower <= mean <= upper
        if len(heights) >= 20:
            assert (lower, upper) == pytest.approx(highest_density_interval(heights))


def test_treeannotator_makes_the_same_summary_tree(tmp_path):
    make_run(tmp_path, make_dated((*STRAINS, "red ant", "x", "y", "z"), count=100, relaxed=True))
    run_program(tmp_path, "treeannotator", "-heights", "ca", "posterior.trees", "theirs.tre")
    (ours,), (theirs,) = (read_trees(tmp_path / name) for name in ("mcc.tre", "theirs.tre"))
    assert heights_in(ours) == pytest.approx(heights_in(theirs), abs=1e-8)
    our_notes, shares = notes_in(ours), []
    for clade, notes in notes_in(theirs).items():
        shares.append(float(notes.get("posterior", 1)))
        # The two round 95% of a count differently, unless it is whole.
        compared = [key for key in notes if "HPD" not in key or round(100 * shares[-1]) % 20 == 0]
        for key in compared if len(clade) < 11 else set(compared) - {"length"}:
            expected = np.array(notes[key], float)
            assert np.array(our_notes[clade][key], float) == pytest.approx(expected, rel=1e-6, abs=1e-9), key
    assert min(shares) < 0.9


def test_no_branch_is_negative_where_mean_heights_would_cross(tmp_path):
    (tree,) = read_trees(make_run(tmp_path, make_dated(70, count=8)) / "mcc.tre")
    means = {node: float(node.annotations.get_value("height")) for node in tree}
    assert any(means[node] > means[node.parent_node] for node in tree.nodes()[1:])
    assert min(node.edge.length for node in tree.nodes()[1:]) > 0


def test_heights_count_from_the_youngest_tip_even_if_its_date_is_uncertain(tmp_path):
    (tree,) = read_trees(make_run(tmp_path, make_dated(5, count=30, loose=[0])) / "mcc.tre")
    heights = heights_in(tree)
    for clade, notes in notes_in(tree).items():
        assert float(notes.get("CAheight", notes["height"])) == pytest.approx(heights[clade], abs=1e-6)


def test_beasts_log_reader_finds_the_parameters(tmp_path):
    results = make_dated(5, count=200, tree_prior="yule", date_zero=None)
    make_run(tmp_path, results)
    lines = run_program(tmp_path, "loganalyser", "-burnin", "0", "parameters.tsv").splitlines()
    means = {cells[0].strip(): cells[1] for line in lines if len(cells := line.split("\t")) > 2}
    for name, values in results.sample.parameters.items():
        assert float(means[name]) == pytest.approx(values.mean(), rel=1e-3)


@pytest.mark.parametrize("name", ["mcc.tre", "posterior.trees"])
def test_figtree_draws_every_name(tmp_path, name):
    assert_figtree_draws(tmp_path, name, make_dated(FOR_FIGTREE, count=3, relaxed=True))


@pytest.mark.parametrize(("date_zero", "key", "sign"), [(2014.5, "num_date", -1), (None, "age", 1)])
def test_auspice_gets_the_summary_tree(tmp_path, date_zero, key, sign):
    taxa = (*AWKWARD, "NODE_0000000")
    results = make_dated(taxa, count=30, date_zero=date_zero)
    (tree,) = read_trees(make_run(tmp_path, results) / "mcc.tre")
    names, found = [], {}

    def visit(node):
        names.append(node["name"])
        clade = frozenset().union(*map(visit, node.get("children", ()))) or frozenset([node["name"]])
        found[clade] = node["node_attrs"]
        return clade

    visit(json.loads((tmp_path / "auspice.json").read_text())["tree"])
    heights, rate = heights_in(tree), results.sample.parameters["clock_rate"].mean() if date_zero else 1
    assert len(set(names)) == len(heights)
    for clade, height in heights.items():
        assert found[clade][key]["value"] == pytest.approx((date_zero or 0) + sign * height, abs=1e-7)
        assert found[clade]["div"] == pytest.approx(rate * (max(heights.values()) - height), rel=0.05)
        assert ("confidence" in found[clade][key]) == (len(clade) > 1)


@pytest.mark.parametrize("tree_prior", ["constant", "exponential", "skygrid"])
def test_the_population_follows_its_definition(tmp_path, tree_prior):
    results = make_dated(5, count=41, tree_prior=tree_prior)
    rows, drawn = read_table(make_run(tmp_path, results) / "population.tsv"), results.sample.parameters
    assert float(rows[-1]["height"]) == pytest.approx(np.median(drawn["root_height"]))
    for row in rows:
        height, date, mean, median, lower, upper = map(float, row.values())
        if tree_prior == "skygrid":
            sizes = drawn[f"population_size{{{min(int(height / 2), 3) + 1}}}"]
        else:
            sizes = drawn["population_size"] / np.exp(drawn.get("growth_rate", 0) * height)
        expected = [2014.5 - height, sizes.mean(), np.median(sizes), *highest_density_interval(sizes)]
        assert [date, mean, median, lower, upper] == pytest.approx(expected)


def test_an_outgroup_leaves_the_dated_trees_alone(tmp_path):
    results = make_dated(6, count=5, tree_prior="yule", date_zero=None)
    one, other = make_run(tmp_path / "a", results), make_run(tmp_path / "b", results, outgroup=["taxon_3"])
    for name in ("posterior.trees", "posterior.nwk", "mcc.tre", "mcc.svg"):
        assert (one / name).read_bytes() == (other / name).read_bytes()
    assert not (one / "population.tsv").exists()
    assert {row["date"] for row in read_table(one / "clades.tsv")} == {""}


@pytest.mark.parametrize("n_taxa", [3, 1000])
def test_the_smallest_and_largest_trees_are_written(tmp_path, n_taxa):
    make_run(tmp_path, make_dated(n_taxa, count=1))
    assert len(read_table(tmp_path / "clades.tsv")) == n_taxa - 1
