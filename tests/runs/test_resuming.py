"""A run that goes on from any of its checkpoints ends with the same numbers."""

import shutil

import pytest
from exact_jc69 import QUARTET
from tiny_runs import numbers_in

import vbpinf
from vbpinf.folders import checkpoint
from vbpinf.runs.stages import rules
from vbpinf.training import callbacks, schedule

SMALL = {"steps": 100, "sampling.draws": 1000, "sampling.max_draws": 1000, "sampling.max_sweeps": 10}
CASES = {
    "adam": {"schedule": "paper", "flow": "realnvp", "layers": 2, "refine": "false"},
    "general model": {"model": "gtr", "rates": "invgamma", "branch_prior": "gammadir", "refine": "true"},
    "polishing": {},
    "growth and stand-in": {"flow": "psp", "support": "trees"},
}


@pytest.mark.parametrize("case", CASES)
def test_every_checkpoint_leads_to_the_same_end(case, tmp_path, monkeypatch):
    settings = SMALL | CASES[case] | {"progress": False, "threads": 1, "sampling.trees": 20}
    if "support" in settings:
        (tmp_path / "wrong.nwk").write_text("((a,d),b,c);")
        settings["support.files"] = tmp_path / "wrong.nwk"
    monkeypatch.setattr(schedule, "_FEWEST_STEPS", 0)
    monkeypatch.setattr(schedule, "_STEPS_PER_TAXON", 25)
    monkeypatch.setattr(rules, "POLISH_BELOW", (1.0, 0.0) if case == "polishing" else ())
    write, copies = checkpoint.write_checkpoint, []

    def write_and_copy(folder, content):
        write(folder, content)
        copies.append(shutil.copytree(folder.path, tmp_path / f"copy {len(copies)}"))

    with monkeypatch.context() as patch:
        patch.setattr(callbacks, "_CHECKPOINT_SECONDS", -1)
        patch.setattr(checkpoint, "write_checkpoint", write_and_copy)
        refinement = vbpinf.fit(QUARTET, out=tmp_path / "whole", **settings).summary["refinement"]
    assert len(copies) >= 8
    assert refinement["polishing_rounds"] == (case == "polishing")
    if "support" in settings:
        assert refinement["support_growths"] and refinement["stand_in"]
    for copy in copies[2 :: 2 if case == "polishing" else 1]:
        vbpinf.fit(QUARTET, out=copy, **settings)
        assert numbers_in(copy) == numbers_in(tmp_path / "whole"), copy.name
