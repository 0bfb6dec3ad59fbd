import csv
import json
import os
import re
import shutil
import subprocess
from collections import Counter
from pathlib import Path
from xml.etree import ElementTree

import dendropy
import numpy as np
import pytest
from reporting.synthetic import AWKWARD, make_config, make_curves, make_results, make_run

from vbpinf.reporting.files import write_metrics, write_results


def read_table(path, delimiter="\t"):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file, delimiter=delimiter))


def read_trees(path, schema="nexus"):
    return dendropy.TreeList.get(
        path=path,
        schema=schema,
        taxon_namespace=dendropy.TaxonNamespace(is_case_sensitive=True),
        case_sensitive_taxon_labels=True,
        preserve_underscores=True,
        store_tree_weights=True,
    )


def side(names, taxa):
    return frozenset(set(taxa) - set(names) if taxa[0] in names else names)


def leaves(node):
    return {leaf.taxon.label for leaf in node.leaf_iter()}


def inner_nodes(tree, taxa):
    return {side(leaves(node), taxa): node for node in tree if 1 < len(leaves(node)) < len(taxa) - 1}


def written_splits(folder, taxa, column="probability"):
    return {
        side(json.loads(row["taxa"]), taxa): float(row[column]) for row in read_table(folder / "splits.tsv")
    }


@pytest.mark.parametrize("outgroup", [[], [AWKWARD[3]]])
def test_dendropy_finds_the_same_splits_in_every_tree_file(tmp_path, outgroup):
    make_run(tmp_path, make_results(AWKWARD, count=61), outgroup=outgroup)
    expected = written_splits(tmp_path, AWKWARD)
    assert len(expected) > len(AWKWARD)

    for name in ("posterior.trees", "posterior.nwk", "topologies.trprobs"):
        trees, found = read_trees(tmp_path / name, "newick" if "nwk" in name else "nexus"), Counter()
        for tree in trees:
            found.update(
                dict.fromkeys(inner_nodes(tree, AWKWARD), tree.weight / sum(t.weight for t in trees))
            )
        assert found == pytest.approx(expected)

    (consensus,) = read_trees(tmp_path / "consensus.nwk", "newick")
    supports = {split: float(node.label) for split, node in inner_nodes(consensus, AWKWARD).items()}
    assert supports == pytest.approx({split: p for split, p in expected.items() if p > 0.5}, abs=1e-4)
    assert leaves(consensus.seed_node) == set(AWKWARD)


def test_an_outgroup_roots_every_tree_file(tmp_path):
    results = make_results(12, count=30)
    certain = read_table(make_run(tmp_path / "unrooted", results) / "splits.tsv")[0]
    outgroup = json.loads(certain["taxa"])
    assert certain["probability"] == "1"
    make_run(tmp_path, results, outgroup=outgroup)
    for name, schema in (
        ("posterior.trees", "nexus"),
        ("topologies.trprobs", "nexus"),
        ("consensus.nwk", "newick"),
        ("consensus.tre", "nexus"),
        ("posterior.nwk", "newick"),
    ):
        for tree in read_trees(tmp_path / name, schema):
            first, second = map(leaves, tree.seed_node.child_nodes())
            assert set(outgroup) in (first, second)


@pytest.mark.parametrize("outgroup", [[], ["taxon_5"]])
def test_mrbayes_sumt_finds_the_same_splits_and_lengths(tmp_path, mrbayes, outgroup):
    results = make_results(12, count=100)
    taxa = results.taxa
    make_run(tmp_path, results, outgroup=outgroup)
    (tmp_path / "posterior.trees").rename(tmp_path / "posterior.t")
    matrix = "\n".join(f"{name} ACGT" for name in taxa)
    (tmp_path / "sumt.nex").write_text(
        f"#NEXUS\nbegin data; dimensions ntax=12 nchar=4; format datatype=dna; matrix\n{matrix}\n; end;\n"
        "begin mrbayes; set autoclose=yes nowarn=yes;\n"
        "sumt filename=posterior nruns=1 relburnin=no burnin=0 minpartfreq=0; end;\n"
    )
    subprocess.run(
        [mrbayes, "sumt.nex"], cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, check=True
    )

    def numbered(suffix):
        rows = (line.split() for line in (tmp_path / f"posterior.{suffix}").read_text().splitlines())
        return {row[0]: row[1:] for row in rows if re.fullmatch(r"\d+|length\[\d+]", row[0])}

    clades = {
        key: side([name for name, mark in zip(taxa, marks, strict=True) if mark == "*"], taxa)
        for key, (marks,) in numbered("parts").items()
    }
    expected = written_splits(tmp_path, taxa)
    found = {clades[key]: float(row[1]) for key, row in numbered("tstat").items()}
    assert {clade: p for clade, p in found.items() if 1 < len(clade) < 11} == pytest.approx(
        expected, abs=1e-5
    )
    if not outgroup:
        lengths = {clades[re.search(r"\d+", key)[0]]: float(row[0]) for key, row in numbered("vstat").items()}
        ours = written_splits(tmp_path, taxa, "mean_length")
        assert {clade: lengths[clade] for clade in expected} == pytest.approx(ours, abs=1e-5)


@pytest.mark.parametrize("outgroup", [[], [AWKWARD[3]]])
def test_the_annotated_consensus_describes_the_sampled_branches(tmp_path, outgroup):
    make_run(tmp_path, make_results(AWKWARD, count=61), outgroup=outgroup)
    drawn, expected = {}, written_splits(tmp_path, AWKWARD)
    for tree in read_trees(
        make_run(tmp_path / "unrooted", make_results(AWKWARD, count=61)) / "posterior.trees"
    ):
        for node in tree.nodes()[1:]:
            drawn.setdefault(side(leaves(node), AWKWARD), []).append(node.edge.length)
    (consensus,) = read_trees(tmp_path / "consensus.tre")
    assert leaves(consensus.seed_node) == set(AWKWARD) and consensus.is_rooted == bool(outgroup)
    for node in consensus.nodes()[1:]:
        split, notes = side(leaves(node), AWKWARD), node.annotations.values_as_dict()
        lengths = np.sort(drawn[split]) / (2 if outgroup and node.parent_node is consensus.seed_node else 1)
        held = int(np.ceil(0.95 * len(lengths)))
        shortest = min(zip(lengths, lengths[held - 1 :], strict=False), key=lambda ends: ends[1] - ends[0])
        assert float(notes["prob"]) == pytest.approx(expected.get(split, 1))
        assert float(notes["length_median"]) == pytest.approx(np.median(lengths))
        assert list(map(float, notes["length_95%HPD"])) == pytest.approx(shortest)
        assert node.edge.length == pytest.approx(lengths.mean())


STRAINS = (*(f"A/Town/{number}/2001|X1" for number in range(5)), "B.1-x", "c_d")


@pytest.mark.parametrize("outgroup", [[], ["c_d"]])
def test_iqtree_takes_the_newick_files_with_slashes_and_pipes(tmp_path, iqtree, outgroup):
    make_run(tmp_path, make_results(STRAINS, count=5), outgroup=outgroup)
    assert "'" not in (tmp_path / "consensus.nwk").read_text() + (tmp_path / "posterior.nwk").read_text()
    rows = np.random.default_rng(0).choice(list("ACGT"), (len(STRAINS), 60))
    fasta = "".join(f">{name}\n{''.join(row)}\n" for name, row in zip(STRAINS, rows, strict=True))
    (tmp_path / "a.fasta").write_text(fasta)
    command = [iqtree, "-s", "a.fasta", "-m", "JC", "-nt", "1", "-te", "consensus.nwk", "-z", "posterior.nwk"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert len((tmp_path / "a.fasta.trees").read_text().splitlines()) == 5
    (ours,), (theirs,) = (
        read_trees(tmp_path / name, "newick") for name in ("consensus.nwk", "a.fasta.treefile")
    )
    assert inner_nodes(ours, STRAINS).keys() <= inner_nodes(theirs, STRAINS).keys()


FOR_FIGTREE = (*STRAINS, "red ant", "Bob's+@frog")


def run_program(folder, *command):
    """One of BEAST's, which start faster without Java's optimising compiler."""
    if not shutil.which(command[0]):
        pytest.skip(f"{command[0]} is not installed")
    environment = os.environ | {"JAVA_TOOL_OPTIONS": "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True, timeout=120)
    return done.stdout.decode()


def assert_figtree_draws(folder, name, results):
    run_program(make_run(folder, results), "figtree", "-graphic", "SVG", name, "drawn.svg")
    drawn = {node.text for node in ElementTree.parse(folder / "drawn.svg").findall(".//{*}text")}
    assert set(results.taxa) <= drawn


@pytest.mark.parametrize("name", ["consensus.tre", "consensus.nwk", "posterior.nwk"])
def test_figtree_draws_every_name(tmp_path, name):
    assert_figtree_draws(tmp_path, name, make_results(FOR_FIGTREE, count=3))


def test_splits_are_named_by_their_smaller_side(tmp_path):
    rows = read_table(make_run(tmp_path, make_results(70, count=10)) / "splits.tsv")
    assert list(rows[0]) == [
        "probability",
        "standard_error",
        "variational_probability",
        "mean_length",
        "taxa",
    ]
    assert all(2 <= len(json.loads(row["taxa"])) <= 35 for row in rows)
    assert sum(float(row["probability"]) for row in rows) == pytest.approx(67)


def test_parameters_follow_the_trees_in_the_layout_that_tracer_needs(tmp_path):
    results = make_results(count=15, parameters=["r(A<->C)", "alpha"])
    header, *lines = (make_run(tmp_path, results) / "parameters.tsv").read_text().splitlines()
    assert header.split("\t") == ["Gen", "LnL", "TL", "r(A<->C)", "alpha"]
    assert [line.split("\t")[0] for line in lines] == [str(index) for index in range(15)]
    table = np.loadtxt(lines, delimiter="\t")
    assert table[:, 2] == pytest.approx([tree.length() for tree in read_trees(tmp_path / "posterior.trees")])
    assert table[:, 4] == pytest.approx(results.sample.parameters["alpha"])


def test_the_summary_is_strict_json(tmp_path):
    results = make_results(count=5, pareto_k=np.float64("inf"), ess_fraction=float("nan"), draws=np.int64(7))
    text = (make_run(tmp_path, results) / "summary.json").read_text()
    summary = json.loads(text, parse_constant=pytest.fail)
    assert (summary["pareto_k"], summary["ess_fraction"], summary["draws"]) == (None, None, 7)


def test_the_summary_comes_last_and_a_killed_writers_litter_goes(tmp_path, monkeypatch):
    (tmp_path / ".splits.tsv.0123abcd.partial").touch()
    order, replace = [], Path.replace
    monkeypatch.setattr(Path, "replace", lambda self, to: order.append(replace(self, to).name))
    write_results(tmp_path, make_results(count=5), make_config(), [])
    assert order[-1] == "summary.json"
    assert sorted(order) == sorted(path.name for path in tmp_path.iterdir())
    assert len(order) == 12


def test_missing_metrics_are_empty_cells(tmp_path):
    write_metrics(tmp_path, make_curves(count=3))
    rows = read_table(tmp_path / "metrics.csv", ",")
    assert [(row["step"], row["kl_to_reference"]) for row in rows] == [("250", ""), ("500", ""), ("750", "")]


@pytest.mark.parametrize("n_taxa", [3, 4, 1000])
def test_the_smallest_and_largest_trees_are_written(tmp_path, n_taxa):
    make_run(tmp_path, make_results(n_taxa, count=1))
    assert len(read_table(tmp_path / "splits.tsv")) == n_taxa - 3
    assert (tmp_path / "consensus.nwk").read_text().count("(") == n_taxa - 2
