"""What `compare` says of constraints, of two analyses and of separate genes."""

import json
import math
from collections import Counter

import dendropy
import pytest
from reporting.synthetic import make_results, make_run

from vbpinf.cli.display import show_comparison
from vbpinf.reporting.compare import compare_runs
from vbpinf.reporting.comparison.records import read_runs
from vbpinf.reporting.comparison.shared_taxa import RunTrees, side_of

TAXA = tuple("abcdef")
ONE, OTHER = "((a,b),c,(d,(e,f)));", "((a,c),b,(d,(e,f)));"


def add(folder, trees, name="frogs", level=-100.0, facts=(), summary=(), **config):
    """A run whose sample is these trees, with their splits as DendroPy finds them."""
    sample = dendropy.TreeList.get(data="".join(trees), schema="newick")
    taxa = tuple(sorted(taxon.label for taxon in sample.taxon_namespace))
    read = {"name": name, "checksum": f"{name}{taxa}", "source_checksum": name, "sites": 9} | dict(facts)
    make_run(folder, make_results(taxa, count=2, level=level, input=read, **dict(summary)), **config)
    rows = [f"{p}\t0.001\t{json.dumps(sorted(side))}\n" for side, p in shares_of(sample, taxa).items()]
    (folder / "splits.tsv").write_text("probability\tstandard_error\ttaxa\n" + "".join(rows))
    (folder / "posterior.nwk").write_text("\n".join(trees) + "\n")


def shares_of(sample, taxa):
    counts = Counter()
    for tree in sample:
        pruned = tree.extract_tree_with_taxa_labels(taxa)
        clades = (frozenset(leaf.taxon.label for leaf in node.leaf_iter()) for node in pruned)
        counts.update({side_of(clade, frozenset(taxa)) for clade in clades} - {frozenset()})
    return {side: count / len(sample) for side, count in counts.items()}


def answered(root, capsys):
    answers, page, left_out = compare_runs(root, root)
    show_comparison(answers, page, left_out)
    rows = {one.key: [[entry.cells for entry in each.entries] for each in one.sections] for one in answers}
    return [one.key for one in answers if one.posed], rows, " ".join(capsys.readouterr().out.split())


def test_constraints_are_ranked_by_posterior_odds_and_not_by_evidence(tmp_path, capsys):
    add(tmp_path / "free", [ONE])
    for name, prior, posterior in ("pair", 1 / 7, 0.9), ("triple", 1e-3, 0.05), ("absurd", 0.1, None):
        level = -100 - math.log(prior) + (math.log(posterior) if posterior else -1000 * math.log(10))
        summary = {"log_constraint_prior": {"value": math.log(prior), "standard_error": 0.0}}
        add(tmp_path / name, [ONE], level=level, summary=summary, constraints=name)
    add(tmp_path / "old", [ONE], constraints="old")
    posed, rows, shown = answered(tmp_path, capsys)
    assert posed[0] == "constraints" and "models" not in posed
    assert "constraints=pair, by posterior odds of 18.0 to 1 over jc69 constraints=triple" in shown
    assert [row[2].split()[0] for row in rows["constraints"][0][:3]] == ["0.900", "0.0500", "1.00e-1000"]
    assert "no odds for jc69 constraints=old" in shown and "Bergsten" in shown


def test_only_clades_that_move_beyond_their_errors_are_listed(tmp_path, capsys):
    rare = "((a,b),c,(e,(d,f)));"
    add(tmp_path / "simple", [ONE] * 99 + [rare], level=-90.0)
    add(tmp_path / "rich", [ONE] * 30 + [OTHER] * 70, model={"name": "gtr"})
    _, rows, shown = answered(tmp_path, capsys)
    assert sorted(rows["changes"][0]) == [
        ["a, b", "2", ">0.999", "0.300", "-0.700"],
        ["a, c", "2", "<0.001", "0.700", "+0.700"],
    ]
    assert "From jc69 to gtr Beyond the errors, 2 clades changed: 1 fell below" in shown


def test_a_wandering_taxon_changes_nothing_among_the_others(tmp_path, capsys):
    add(tmp_path / "all", ["(((a,b),x),c,(d,(e,f)));", "(((a,x),b),c,(d,(e,f)));"] * 50)
    add(tmp_path / "cut", [ONE], facts={"deleted_taxa": 1, "excluded": {"taxa": ["x"], "sites": ""}})
    posed, _, shown = answered(tmp_path, capsys)
    assert posed == ["changes"]
    assert "From frogs to frogs (without x) No clade changed beyond the errors among the 6 shared" in shown


def test_runs_that_leave_out_equally_many_sites_get_no_bayes_factor(tmp_path, capsys):
    for sites, model in ("1-3", "hky"), ("4-6", "gtr"):
        add(tmp_path / model, [ONE], facts={"excluded": {"taxa": [], "sites": sites}}, model={"name": model})
    assert answered(tmp_path, capsys)[0] == ["changes"]


def test_splits_on_some_taxa_are_those_of_the_pruned_trees(tmp_path):
    names = ("it's", "a b", "c,d", *"efghij")
    make_run(tmp_path / "run", make_results(names, count=60))
    trees = RunTrees(read_runs(tmp_path)[0][0].runs[0], 60)
    sample = dendropy.TreeList.get(path=tmp_path / "run" / "posterior.nwk", schema="newick")
    for kept in names, names[:6], names[2:], names[::2]:
        found = {side: chance for side, (chance, _) in trees.splits_on(frozenset(kept)).items()}
        assert found == pytest.approx(shares_of(sample, kept))


def test_separate_genes_get_concordance_and_no_bayes_factor(tmp_path, capsys):
    genes = {"g1": [ONE], "g2": [OTHER], "g3": [ONE, OTHER], "g4": ["((a,b),c,e);"], "g5": ["(a,c,(e,f));"]}
    for name, trees in genes.items():
        add(tmp_path / name, trees, name)
    posed, rows, shown = answered(tmp_path, capsys)
    assert posed == ["genes"] and "Bayes" not in shown and "0.00" not in rows["models"][0][0]
    assert {row[0]: row[2:] for row in rows["genes"][0]} == {
        # The one split of g5 could be any of three.
        "e, f": ["1.00", "3", "0", "0", "2"],
        "d, e, f": ["1.00", "3", "0", "0", "2"],
        "a, b": ["0.62", "2", "1", "1", "1"],
        "a, c": ["0.38", "1", "2", "1", "1"],
    }
