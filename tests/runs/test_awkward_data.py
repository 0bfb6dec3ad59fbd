"""Whole runs on alignments at the edge of what makes sense, against what symmetry or the prior demands."""

import dendropy
import numpy as np
import pytest
from tiny_runs import SEQUENCES, TINY

import vbpinf

QUICK = {"progress": False, "threads": 1, "sampling.trees": 50}
NAMES = ["Bob's (1)", "=2+2", "a:b,c;", "A:b,c;", "<b>熊猫</b>", "007 [x]/y"]


def test_three_taxa_and_one_site():
    posterior = vbpinf.fit(dict.fromkeys("abc", "A"), **QUICK)
    same = 0.25 + 0.75 * 10 / (10 + 4 / 3)
    assert posterior.evidence.value == pytest.approx(
        np.log((same**3 + 3 * ((1 - same) / 3) ** 3) / 4), abs=0.01
    )
    assert (posterior.splits, posterior.summary["warnings"]) == ([], [])


def test_no_variable_site_and_columns_of_gaps():
    posterior = vbpinf.fit(dict.fromkeys("abcd", "AC--GT?N" * 5), **QUICK)
    assert [split.probability for split in posterior.splits] == pytest.approx([1 / 3] * 3, abs=0.02)
    assert posterior.summary["warnings"] == []


def test_a_sequence_with_no_data_goes_anywhere_and_gets_a_warning():
    posterior = vbpinf.fit(
        {name: SEQUENCES[name] for name in ("Homo", "Pan", "Papio")} | {"Lost": "-" * 40}, **QUICK
    )
    assert len(posterior.splits) == 3
    assert ["Lost" in warning for warning in posterior.summary["warnings"]] == [True]


@pytest.mark.parametrize(
    "general", [{}, {"model": "gtr", "rates": "invgamma", "branch_prior": "gammadir"}], ids=len
)
def test_names_survive_iqtree_and_every_tree_file(tmp_path, iqtree, general):
    out, support = tmp_path / "résultat [1]", {"name": "ufboot", "runs": 1, "replicates": 1000}
    alignment = dict(zip(NAMES, SEQUENCES.values(), strict=True))
    vbpinf.fit(alignment, out=out, support=support, outgroup=NAMES[-2:], progress=False, **TINY, **general)
    for name, schema in (
        ("posterior.trees", "nexus"),
        ("topologies.trprobs", "nexus"),
        ("consensus.nwk", "newick"),
    ):
        taxa = dendropy.TaxonNamespace(is_case_sensitive=True)
        text = (out / name).read_text(encoding="utf-8")
        tree = dendropy.Tree.get(
            data=text, schema=schema, taxon_namespace=taxa, case_sensitive_taxon_labels=True
        )
        assert sorted(leaf.taxon.label for leaf in tree.leaf_node_iter()) == sorted(NAMES)
    assert NAMES[4] not in (out / "report.html").read_text(encoding="utf-8")
    assert vbpinf.load(out).taxa == tuple(NAMES)
