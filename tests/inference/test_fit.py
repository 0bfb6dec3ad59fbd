"""How much the fit spends, and how near its topologies come to a reference."""

import pytest

import vbpinf

QUIET = {"progress": False, "threads": 1}


def test_the_topologies_of_ds1_are_nearer_to_the_reference_than_artrees(shared, monkeypatch):
    monkeypatch.setenv("VBPINF_DATA", str(shared / "data"))
    assert vbpinf.fit(data="ds1", fit_only=True, **QUIET).summary["kl_to_reference"] < 0.0097


def test_training_is_brief_where_a_closed_support_cannot_hold_the_posterior():
    identical = {f"t{taxon}": "ACGT" * 10 for taxon in range(24)}
    closed, opened = (
        vbpinf.VbpiModule(identical, topology=name, **QUIET, **{"support.effort": 0.1}).plan.steps
        for name in ("sbn", "clades")
    )
    assert closed == pytest.approx(opened / 10, abs=1)
