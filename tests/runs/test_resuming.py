"""A run that goes on from any of its checkpoints ends with the same numbers."""

import json
import shutil

import pytest
from exact_jc69 import QUARTET
from tiny_runs import FIXTURE, SEQUENCES, UNFINISHED, numbers_in, summary_in

import vbpinf
from vbpinf.folders import checkpoint
from vbpinf.inference import run
from vbpinf.training import callbacks

SMALL = {"steps": 100, "sampling.draws": 1000, "sampling.max_draws": 2000, "sampling.max_sweeps": 40}
CASES = {
    "adam": {"schedule": "paper", "flow": "realnvp", "layers": 2, "refine": "false"},
    "general model": {"model": "gtr", "rates": "invgamma", "branch_prior": "gammadir", "refine": "true"},
    "tempered path": {"sampling.evidence_error": 0.001},
}


@pytest.mark.parametrize("case", CASES)
def test_every_checkpoint_leads_to_the_same_end(case, tmp_path, monkeypatch):
    settings = SMALL | CASES[case] | {"progress": False, "threads": 1, "sampling.trees": 20}
    write, stages = checkpoint.write_checkpoint, {}

    def write_and_copy(folder, content):
        write(folder, content)
        state = content.state
        stage = sum(
            map(bool, (state.found or state.sampler, state.fit and state.fit.done, state.sampler, state.path))
        )
        copies = stages.setdefault("end" if content.results else stage, [])
        copies.append(
            shutil.copytree(folder.path, tmp_path / f"copy {stage} {len(copies)} {bool(content.results)}")
        )

    with monkeypatch.context() as patch:
        patch.setattr(callbacks, "_CHECKPOINT_SECONDS", -1)
        patch.setattr(run, "SAVE_SECONDS", -1)
        patch.setattr(run.Inference, "_publish", lambda *_: None)
        patch.setattr(checkpoint, "write_checkpoint", write_and_copy)
        vbpinf.fit(QUARTET, out=tmp_path / "whole", **settings)
    assert len(stages) >= (6 if case == "tempered path" else 4)
    for copies in stages.values():
        for copy in {copies[len(copies) * fifth // 5] for fifth in (1, 4)}:
            monkeypatch.setenv("VBPINF_CACHE", str(tmp_path / f"cache of {copy.name}"))
            vbpinf.fit(QUARTET, out=copy, **settings)
            assert numbers_in(copy) == numbers_in(tmp_path / "whole"), copy.name


def test_the_splits_are_written_before_a_slow_evidence_and_removed_at_the_end(tmp_path, monkeypatch):
    settings = SMALL | CASES["tempered path"] | {"progress": False, "out": tmp_path / "run"}

    def interrupt(*_):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(run.Path, "step", interrupt)
        vbpinf.fit(SEQUENCES, **settings)
    early = tmp_path / "run" / "provisional"
    splits = (early / "splits.tsv").read_bytes()
    assert summary_in(early)["provisional"]
    assert not vbpinf.fit(SEQUENCES, **settings).summary["provisional"]
    assert (tmp_path / "run" / "splits.tsv").read_bytes() == splits
    assert not early.exists()


@pytest.mark.parametrize("name", ["in-training", "with-stand-in"])
def test_an_unfinished_run_of_format_1_is_continued(name, tmp_path):
    folder = shutil.copytree(FIXTURE.with_name("format-1-unfinished") / name, tmp_path / "run")
    stored = json.loads((folder / "run.json").read_bytes())["config"]
    typed = {"flow": "psp", "steps": 5} if name == "with-stand-in" else {}
    posterior = vbpinf.fit(SEQUENCES, out=folder, progress=False, **typed, **{"sampling.draws": 2000})
    assert posterior.config["anneal"]["start"] == stored["anneal"]["start"]
    assert posterior.summary["steps"] == typed.get("steps", 1500)
    value, error, _ = posterior.evidence
    assert value == pytest.approx(vbpinf.load(FIXTURE).evidence.value, abs=4 * error + 0.02)


@pytest.mark.parametrize("version", [2, 3])
def test_an_unfinished_run_of_a_later_format_is_continued(version, tmp_path):
    folder = shutil.copytree(FIXTURE.with_name(f"format-{version}-unfinished"), tmp_path / "run")
    posterior, known = vbpinf.fit(SEQUENCES, out=folder, progress=False, **UNFINISHED), vbpinf.load(FIXTURE)
    assert posterior.summary["sources"]["evidence"].endswith("and a tempered path")
    for value, error in (posterior.evidence[:2], list(posterior.summary["stepping_stone"].values())[:2]):
        assert value == pytest.approx(known.evidence.value, abs=4 * error + 0.02)


def test_a_finished_run_with_a_stand_in_opens_whole():
    posterior = vbpinf.load(FIXTURE.with_name("format-1-stand-in"))
    assert posterior.summary["refinement"]["stand_in"]["ess_fraction"] > 0.5
    value, error, _ = posterior.marginal_likelihood(progress=False)
    assert value == pytest.approx(posterior.evidence.value, abs=4 * error + 0.02)
