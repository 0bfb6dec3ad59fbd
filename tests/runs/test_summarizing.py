import shutil

import dendropy
import pytest
from tiny_runs import FIXTURE, snapshot

import vbpinf
from vbpinf.cli.display import show_results
from vbpinf.errors import VbpinfError
from vbpinf.runs.summarizing import summarize_folder

NUMBERS = ("summary.json", "splits.tsv", "parameters.tsv", "metrics.csv", "checkpoint.ckpt", "run.json")


@pytest.fixture
def run(tmp_path):
    return shutil.copytree(FIXTURE, tmp_path / "run")


def summarize(run, outgroup=None, out=None):
    return summarize_folder({"run": str(run), "outgroup": outgroup, "out": out})


def distances(path):
    trees = dendropy.TreeList.get(path=path, schema="nexus")
    taxa = sorted(trees.taxon_namespace, key=lambda taxon: taxon.label)
    matrices = [tree.phylogenetic_distance_matrix() for tree in trees]
    return [matrix(one, other) for matrix in matrices for one in taxa for other in taxa]


def test_rooting_keeps_every_number_and_every_sampled_tree(run):
    summarize(run, ["Macaca,Papio"])
    assert all((run / name).read_bytes() == (FIXTURE / name).read_bytes() for name in NUMBERS)
    assert distances(run / "posterior.trees") == pytest.approx(distances(FIXTURE / "posterior.trees"))
    top = dendropy.Tree.get(path=run / "consensus.tre", schema="nexus").seed_node
    assert {"Macaca", "Papio"} in [
        {leaf.taxon.label for leaf in side.leaf_iter()} for side in top.child_nodes()
    ]


def test_the_root_is_remembered_until_it_is_taken_away(run):
    summarize(run, ["Pongo"])
    rooted = snapshot(run)
    summarize(run)
    assert snapshot(run) == rooted
    assert vbpinf.load(run).consensus() == (run / "consensus.nwk").read_text().strip()
    summarize(run, ["none"])
    assert (run / "posterior.trees").read_bytes() == (FIXTURE / "posterior.trees").read_bytes()


def test_with_out_the_run_is_only_read_and_bad_input_changes_nothing(run, tmp_path):
    before = snapshot(run)
    summarize(run, ["Pan"], tmp_path / "figures")
    assert (tmp_path / "figures" / "consensus.pdf").read_bytes().startswith(b"%PDF")
    with pytest.raises(VbpinfError, match="not an empty folder"):
        summarize(run, ["Pan"], tmp_path / "figures")
    with pytest.raises(VbpinfError, match="'Frog' is not in the alignment"):
        summarize(run, ["Frog"])
    assert snapshot(run) == before


def test_the_terminal_ends_with_verdict_tree_report_and_then_bounds(run, capsys):
    show_results(*summarize(run))
    shown = capsys.readouterr().out
    places = [
        shown.index(words) for words in ("has converged", "─ Gorilla", "report.html", "ELBO", "Pareto k")
    ]
    assert places == sorted(places)
