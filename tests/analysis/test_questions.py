"""The answers of every run, each against a computation that shares nothing with it."""

import subprocess
from collections import Counter
from dataclasses import replace

import dendropy
import numpy as np
import pytest
from enumeration import SIX, Enumeration, six_taxa
from reporting.synthetic import make_config, make_results
from reporting.synthetic_dated import make_dated

from vbpinf.analysis.predictive import predictive_check
from vbpinf.analysis.questions import pruned
from vbpinf.analysis.questions.answers import with_answers
from vbpinf.analysis.questions.genes import Genes
from vbpinf.analysis.questions.priors import prior_sensitivity
from vbpinf.analysis.questions.rogues import find_rogues
from vbpinf.analysis.questions.sites import site_table
from vbpinf.analysis.questions.uncertain import uncertain_splits
from vbpinf.analysis.results import TreeSample
from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout, Partition
from vbpinf.data.newick import parse_tree
from vbpinf.data.write_trees import format_newick
from vbpinf.model.analysis import Analysis
from vbpinf.model.joint import build_model, model_for
from vbpinf.model.simulate import simulate_alignment
from vbpinf.reporting.dated.tree_files import dated_newicks
from vbpinf.reporting.files import write_results
from vbpinf.reporting.methods import describe_methods
from vbpinf.reporting.questions.wording import replies_of
from vbpinf.reporting.tables import read_rows
from vbpinf.trees.generate import random_topologies


def results_of(taxa, children, lengths):
    """With the splits of that very sample."""
    sample = TreeSample(children, lengths, np.zeros(len(children)), {})
    base = make_results(tuple(taxa), count=2, largest_split_error=0.0)
    results = pruned.without(replace(base, sample=sample), [])
    results.splits.standard_error[:] = 0.0
    return results


def from_newicks(taxa, newicks):
    return results_of(taxa, *map(np.array, zip(*(parse_tree(text, taxa) for text in newicks), strict=True)))


def newicks_of(results):
    if results.dated:
        return dated_newicks(results.dated, results.taxa, range(len(results.dated.children)))
    pairs = zip(results.sample.children, results.sample.lengths, strict=True)
    return [format_newick(children, results.taxa, lengths) for children, lengths in pairs]


def read(newick):
    return dendropy.Tree.get(data=newick, schema="newick", preserve_underscores=True)


def shares_of(results, gone=()):
    """Of the non-trivial splits or clades among the other taxa, as sets of names."""
    left, counts, newicks = frozenset(results.taxa) - set(gone), Counter(), newicks_of(results)
    for newick in newicks:
        sides = {left & {leaf.taxon.label for leaf in node.leaf_iter()} for node in read(newick)}
        if not results.dated:
            sides = {left - side if min(left) in side else side for side in sides}
        counts.update(side for side in sides if 1 < len(side) < len(left) - (not results.dated))
    return {side: count / len(newicks) for side, count in counts.items()}


def changes_from_root(trees):
    """To each taxon of the first tree."""
    children, heights, rates = trees.children[0], trees.heights[0], trees.rates[0]
    sums = np.zeros(len(heights))
    for node, pair in reversed(list(enumerate(children, len(children) + 1))):
        sums[pair] = sums[node] + rates[pair] * (heights[node] - heights[pair])
    return sums[: len(children) + 1]


def two_genes(first, second, **keys):
    rows = tuple(a + b for a, b in zip(first.sequences, second.sequences, strict=True))
    sites = range(first.n_sites), range(first.n_sites, len(rows[0]))
    layout = Layout(tuple(Partition(n, tuple(s), "dna") for n, s in zip(("<a>", "b"), sites, strict=True)))
    return Analysis.of(keys | {"link": ["rate"]}, Alignment(first.taxa, rows), layout)


@pytest.fixture(scope="module", params=["unrooted", "dated"])
def varied(request):
    return make_results(9, count=20) if request.param == "unrooted" else make_dated(9, 20, relaxed=True)


def test_a_gain_is_what_pruning_the_taxon_does_to_the_consensus(varied):
    def worth(gone):
        return sum(max(2 * share - 1, 0) for share in shares_of(varied, gone).values())

    expected = np.array([worth([taxon]) for taxon in varied.taxa]) - worth([])
    assert np.ptp(expected) > 0.1
    assert find_rogues(varied)[0] == pytest.approx(expected)


def test_two_planted_rogues_are_found_and_no_other_taxon():
    stable, generator, newicks = [f"t{number:02}" for number in range(12)], np.random.default_rng(0), []
    for _ in range(200):
        order = list(stable)
        for rogue in "xy":
            order.insert(generator.integers(len(order) + 1), rogue)
        newicks.append("(" * 13 + f"{order[0]}:1" + "".join(f",{name}:1):1" for name in order[1:]) + ";")
    results = from_newicks([*stable, "x", "y"], newicks)
    found = find_rogues(results)[1]
    assert (sorted(found["taxa"]), found["supported_before"], found["supported_after"]) == (["x", "y"], 0, 9)
    assert find_rogues(pruned.without(results, found["taxa"]))[1]["taxa"] == []


@pytest.mark.parametrize("gone", [(0,), (0, 1, 8), (2, 3, 4, 5, 6)])
def test_pruned_trees_keep_the_distances_and_groups_of_the_rest(varied, gone):
    names = [varied.taxa[taxon] for taxon in gone]
    smaller = pruned.without(varied, names)

    def distances(newick):
        tree = read(newick)
        matrix, taxa = tree.phylogenetic_distance_matrix(), map(tree.taxon_namespace.get_taxon, smaller.taxa)
        first, *others = taxa
        return [matrix.distance(one, other) for one in (first, others[-1]) for other in others]

    for whole, cut in zip(newicks_of(varied), newicks_of(smaller), strict=True):
        assert distances(cut) == pytest.approx(distances(whole), rel=1e-5)
    expected = shares_of(varied, names)
    assert shares_of(smaller) == expected
    sizes = [len(smaller.group_names(row)) for row in range(len(smaller.groups.clades))]
    listed = [
        p for p, size in zip(smaller.groups.probability, sizes, strict=True) if 1 < size < len(smaller.taxa)
    ]
    assert listed == pytest.approx(sorted(expected.values(), reverse=True))
    if varied.dated:
        assert (
            np.ptp(np.delete(changes_from_root(varied.dated), gone) - changes_from_root(smaller.dated))
            < 1e-12
        )


def reweighted(exact, generator):
    """By their keys, the other priors' rows for a sample of an enumerated posterior."""
    weights = exact.weights()
    trees, draws = np.unravel_index(generator.choice(weights.size, 2000, p=weights.ravel()), weights.shape)
    results = results_of(SIX, exact.topologies[trees], exact.lengths[draws])
    return {row["prior"]: row for row in prior_sensitivity(exact.model, results, uncertain_splits(results))}


def test_reweighting_gives_what_enumeration_does_under_the_other_prior():
    own, generator = six_taxa(), np.random.default_rng(0)
    rows = reweighted(own, generator)
    assert (
        not rows["branch_prior.rate=100"]["reliable"]
        and "evidence_change" not in rows["branch_prior.rate=100"]
    )
    assert "fails for" in replies_of({"prior_sensitivity": list(rows.values())})["priors"].answer

    # Under a rate of 12 the usual rate of 10 is among the others.
    near = Enumeration(build_model(SIX, branch_prior={"name": "exponential", "rate": 12}), 1 << 12)
    found = reweighted(near, generator)["branch_prior.rate=10"]
    lengths = [one.weights().sum(0) @ one.lengths.sum(1) for one in (own, near)]
    assert found["evidence_change"]["value"] == pytest.approx(own.log_evidence - near.log_evidence, abs=0.05)
    assert found["relative_changes"]["TL"] == pytest.approx(lengths[0] / lengths[1] - 1, abs=0.02)


def test_a_sample_is_moved_to_a_prior_beyond_its_reach():
    """With no data the posterior is the prior, so the evidence stays and the length is in inverse ratio."""
    taxa, generator = [f"t{number:02}" for number in range(40)], np.random.default_rng(0)
    model = build_model(
        dict.fromkeys(taxa, "A"), branch_prior={"name": "exponential", "rate": 13}, prior_only=True
    )
    results = results_of(
        taxa, random_topologies(40, 1000, generator), generator.exponential(1 / 13, (1000, 77))
    )
    rows = {row["prior"]: row for row in prior_sensitivity(model, results, uncertain_splits(results))}
    found = rows["branch_prior.rate=10"]
    assert found["effective_trees"] > 700 and found["matters"]
    assert found["evidence_change"]["value"] == pytest.approx(0, abs=0.05)
    assert found["relative_changes"]["TL"] == pytest.approx(0.3, abs=0.02)


@pytest.mark.parametrize("merged", [False, True])
def test_genes_from_rival_trees_take_their_own_sides(merged, tmp_path):
    taxa, rivals = (
        list("abcde"),
        ["((a:.1,b:.1):.05,c:.1,(d:.1,e:.1):.1);", "((a:.1,c:.1):.05,b:.1,(d:.1,e:.1):.1);"],
    )
    genes = [
        simulate_alignment(*parse_tree(text, taxa), 300, seed, taxa=taxa) for seed, text in enumerate(rivals)
    ]
    analysis = two_genes(*genes)
    if merged:
        layout = Layout((Partition("both", tuple(range(600)), "dna"),), unmerged=analysis.layout.partitions)
        analysis = replace(analysis, layout=layout)
    results = with_answers(from_newicks(taxa, rivals * 30), analysis, model_for(analysis), 0)
    write_results(tmp_path, results, make_config(), [])
    rows = {row["taxa"]: row for row in read_rows(tmp_path / "partition_support.tsv")}
    assert rows.keys() == {'["a", "b"]', '["a", "c"]'}
    for gene, name in zip(genes, ("<a>", "b"), strict=True):
        trees = results.sample.children[:2], results.sample.lengths[:2], np.empty((2, 0))
        first, second = build_model(gene).compiled.log_likelihood(*trees).value
        assert rows['["a", "b"]'][f"support({name})"] == pytest.approx(first - second, abs=0.01)
    assert results.summary["partition_support"]["conflicts"] == 2
    assert [row["partition"] for row in read_rows(tmp_path / "sites.tsv")] == ["<a>"] * 300 + ["b"] * 300
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Partitions disagree on 2 of 2" in page and "&lt;a&gt;" in page and "<a>" not in page
    assert results.summary["seconds"]["total"] == 30 + results.summary["seconds"]["questions"]


def test_the_sites_are_those_of_iqtree(iqtree, tmp_path):
    children, lengths = random_topologies(30, 1, np.random.default_rng(0)), np.full((1, 57), 0.1)
    data = simulate_alignment(children[0], lengths[0], 200, rates="gamma", alpha=0.3)
    (tmp_path / "a.fa").write_text(
        "".join(f">{n}\n{s}\n" for n, s in zip(data.taxa, data.sequences, strict=True))
    )
    (tmp_path / "a.nwk").write_text(format_newick(children[0], data.taxa, lengths[0]))
    words = "-s a.fa -te a.nwk -blfix -m K80{3}+I{0.2}+G4{0.5} -wsl -wsr -quiet -nt 1 -keep-ident"
    subprocess.run([iqtree, *words.split()], cwd=tmp_path, check=True)
    analysis = Analysis.of({"model": "k80", "rates": "invgamma"}, data)
    values = {"kappa": np.array([3.0]), "alpha": np.array([0.5]), "pinvar": np.array([0.2])}
    model = model_for(analysis)
    found = site_table(model, Genes.of(analysis, model), TreeSample(children, lengths, np.zeros(1), values))
    logs = np.array((tmp_path / "a.fa.sitelh").read_text().split()[3:], float)
    rates = [
        line.split()[1] for line in (tmp_path / "a.fa.rate").read_text().splitlines() if line[:1].isdigit()
    ]
    assert found.log_likelihood == pytest.approx(logs, abs=2e-3)
    assert found.mean_rate == pytest.approx(np.array(rates, float), abs=2e-3)


def test_sites_that_a_coding_drops_have_no_row_and_the_others_sum_to_the_likelihood():
    data = Alignment(tuple("abcde"), ("00120", "0011?", "01201", "01011", "00201"), (), "standard")
    analysis, trees = (
        Analysis.of({}, data),
        (random_topologies(5, 1, np.random.default_rng(0)), np.full((1, 7), 0.2)),
    )
    model = model_for(analysis)
    found = site_table(model, Genes.of(analysis, model), TreeSample(*trees, np.zeros(1), {}))
    assert found.site.tolist() == [1, 2, 3, 4]
    whole = model.compiled.log_likelihood(*trees, np.empty((1, 0))).value[0]
    assert found.log_likelihood.sum() == pytest.approx(whole, abs=1e-4)


@pytest.mark.parametrize(
    ("rows", "keys", "count"),
    [
        (("ACGT", "ACGA", "AC-T"), {"rates": "invgamma"}, 1),
        (("ACG",) * 5, {"model": "gtr_mixed", "rates": "gamma"}, 150),
        (("MKLVE", "MKLIE", "MRLVQ", "M?LVX"), {"model": "wag", "rates": "gamma"}, 150),
    ],
)
def test_the_sites_sum_to_the_likelihood_and_awkward_runs_get_a_report(rows, keys, count, tmp_path):
    analysis, generator = (
        Analysis.of(keys, Alignment(tuple("abcde")[: len(rows)], rows)),
        np.random.default_rng(0),
    )
    model, children = model_for(analysis), random_topologies(len(rows), count, generator)
    lengths = generator.exponential(0.1, (count, 2 * len(rows) - 3))
    parameters = model.space.sample(generator.random((count, model.space.n_uniforms)))
    sample = TreeSample(children, lengths, np.zeros(count), model.space.named(parameters))
    results = replace(results_of(analysis.alignment.taxa, children, lengths), sample=sample)
    write_results(tmp_path, with_answers(results, analysis, model, 0), make_config(), [])
    one = TreeSample(children[:1], lengths[:1], np.zeros(1), model.space.named(parameters[:1]))
    whole = model.compiled.log_likelihood(children[:1], lengths[:1], parameters[:1]).value[0]
    assert site_table(model, Genes.of(analysis, model), one).log_likelihood.sum() == pytest.approx(
        whole, abs=1e-3
    )
    assert len(read_rows(tmp_path / "sites.tsv")) == len(rows[0])


def test_the_predictive_check_names_the_partition_that_fails_and_thins_a_long_one():
    children, lengths = random_topologies(8, 1, np.random.default_rng(0)), np.full((1, 13), 0.15)
    plain = simulate_alignment(children[0], lengths[0], 200_000)
    varied = simulate_alignment(children[0], lengths[0], 300, rates="gamma", alpha=0.3)
    check = predictive_check(
        model_for(two_genes(varied, plain)), TreeSample(children, lengths, np.zeros(1), {}), 0
    )
    assert check["partitions"][0]["sites"] == 300 and check["sites"] < 100_000
    line = replies_of({"predictive_check": check, "prior_only": False})["predictive"]
    assert line.stands_out and ("in <a>," in line.answer or "in <a>." in line.answer)
    methods = describe_methods(make_results(4, count=1, predictive_check=check).summary, make_config(), 4, 1)
    assert "failed this check in the partition <a>." in methods.paragraph
