"""Warnings come when they should, and go when later work has settled them."""

import json
import shutil
from dataclasses import replace

import pytest
from reporting.synthetic import make_results
from tiny_runs import FIXTURE, SEQUENCES, TINY, summary_in

import vbpinf
from vbpinf.__main__ import main
from vbpinf.analysis.settings import Sampling
from vbpinf.data.read_alignment import as_alignment
from vbpinf.inference.advice import fit_warnings, precision_warnings, with_shortfalls
from vbpinf.model.joint import build_model

# As release 0.1 worded them.
OLD_WARNINGS = [
    "The largest standard error of a split probability is 0.020, above the target of 0.01.",
    "There is no trustworthy marginal likelihood: the diagnostics reject importance sampling.",
]
ABOUT_A_TAXON = "The sequence of 'The marginal likelihood, error above the target' looks reversed."


@pytest.mark.parametrize(("skipped", "count"), [(1, 0), (50, 1)])
def test_only_many_skipped_steps_draw_a_warning(skipped, count):
    assert (
        len(fit_warnings(make_results(count=3, steps=1000, skipped_steps=skipped).summary, "auto")) == count
    )


def test_warnings_on_precision_follow_the_targets_and_leave_the_others_alone():
    results = make_results(count=50, warnings=[*OLD_WARNINGS, ABOUT_A_TAXON])
    results = with_shortfalls(results, Sampling(evidence_error=0.01), "auto")
    other, splits, evidence = results.summary["warnings"]
    assert other == ABOUT_A_TAXON and "splits.tsv" in splits and "standard error of 0.03" in evidence
    stored = replace(results, summary=json.loads(json.dumps(results.summary)))
    assert with_shortfalls(stored, Sampling(split_error=0.5), "auto").summary["warnings"] == [ABOUT_A_TAXON]


def test_an_evidence_that_is_added_later_is_no_longer_said_to_be_left_out(tmp_path):
    keys = TINY | {"sampling.evidence": "false"}
    (note,) = vbpinf.fit(SEQUENCES, out=tmp_path, threads=1, progress=False, **keys).summary["notes"]
    assert "left out, as asked" in note
    assert main(["evaluate", f"run={tmp_path}", "method=stepping_stone", "max_sweeps=500", "threads=1"]) == 0
    assert summary_in(tmp_path)["evidence"]["value"] and not summary_in(tmp_path)["notes"]
    assert "left out" not in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_released_summary_without_its_warnings_is_refused(tmp_path):
    folder = shutil.copytree(FIXTURE, tmp_path / "run")
    (folder / "summary.json").write_text('{"format_version": 1}')
    with pytest.raises(vbpinf.VbpinfError, match=r"summary\.json is incomplete"):
        vbpinf.load(folder)


@pytest.mark.parametrize(
    ("states", "weight", "options", "warns"),
    [
        ("AC", 10**7, {"backend": "triton"}, True),
        ("AC", 1000, {"backend": "triton"}, False),
        ("AC", 10**7, {"backend": "triton", "prior_only": True}, False),
        ("AC", 10**7, {}, False),
        ("EF", 10**7, {}, True),
    ],
)
def test_millions_of_sites_draw_a_warning_where_their_rounding_adds_up(states, weight, options, warns):
    alignment = replace(as_alignment({"a": states, "b": states, "c": states[0] * 2}), weights=(weight, 1))
    assert ("rounding" in " ".join(precision_warnings(build_model(alignment, **options)))) == warns
