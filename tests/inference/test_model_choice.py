import shutil

import numpy as np
import pytest
from tiny_runs import numbers_in, write_fasta

import vbpinf
from vbpinf.data.newick import parse_tree
from vbpinf.folders import checkpoint
from vbpinf.inference import signal
from vbpinf.inference.run import Inference
from vbpinf.model.joint import build_model
from vbpinf.model.laplace import find_peak
from vbpinf.model.simulate import simulate_alignment

NAMES = tuple("abcde")
TREE = parse_tree("((a:.1,b:.2):.1,c:.15,(d:.1,e:.2):.1);", NAMES)
TRUTH = {"model": "hky", "rates": "gamma", "kappa": 8, "frequencies": [0.4, 0.1, 0.15, 0.35], "alpha": 0.3}
ALIGNMENT = simulate_alignment(*TREE, 3000, taxa=NAMES, **TRUTH)
QUICK = {"steps": 300, "sampling.draws": 4000, "support.effort": 0.2, "progress": False, "threads": 1}


def test_laplace_comes_near_the_evidence_where_one_tree_holds_it_all():
    peak = find_peak(build_model(ALIGNMENT, "hky", "gamma"), TREE[0], np.full(7, 0.05))
    evidence = vbpinf.fit(ALIGNMENT, model="hky", rates="gamma", **QUICK).evidence
    assert peak.log_mass == pytest.approx(evidence.value, abs=0.5)


def test_auto_ranks_by_evidence_runs_the_best_and_can_be_continued(tmp_path, monkeypatch):
    write = checkpoint.write_checkpoint

    def write_and_copy(folder, content):
        write(folder, content)
        ranking = content.state.ranking
        if ranking and len(ranking.evidences) == 1 and not (tmp_path / "copy").exists():
            shutil.copytree(folder.path, tmp_path / "copy")

    monkeypatch.setattr(checkpoint, "write_checkpoint", write_and_copy)
    posterior = vbpinf.fit(ALIGNMENT, model="auto", out=tmp_path / "run", **QUICK)
    best, second, *_, worst = rows = posterior.summary["model_ranking"]
    assert best["model"].startswith("HKY") and best["chosen"]
    assert best["value"] == posterior.evidence.value
    assert (worst["model"], worst["method"]) == ("JC", "laplace")
    assert sum(row["probability"] for row in rows) == pytest.approx(1)
    assert any(f"{second['model']} has" in note for note in posterior.summary["notes"])
    assert second["value"] == pytest.approx(
        vbpinf.fit(ALIGNMENT, model=second["model"], **QUICK).evidence.value, abs=0.4
    )
    assert posterior.parameters["kappa"].mean() == pytest.approx(8, rel=0.3)
    assert posterior.marginal_likelihood(progress=False).value == pytest.approx(best["value"], abs=0.2)

    vbpinf.fit(ALIGNMENT, model="auto", out=tmp_path / "copy", **QUICK)
    assert numbers_in(tmp_path / "copy") == numbers_in(tmp_path / "run")


def test_the_rivals_get_briefer_runs_than_the_best(monkeypatch):
    run, summaries = Inference.run, []

    def run_and_note(self, candidates):
        summaries.append((results := run(self, candidates)).summary)
        return results

    monkeypatch.setattr(Inference, "run", run_and_note)
    keys = {"steps": 600, "sampling.draws": 6000, "sampling.split_error": 0.002}
    vbpinf.fit(ALIGNMENT, model="auto", **QUICK | keys)
    *rivals, best = summaries
    assert rivals and all(one["steps"] < best["steps"] and one["draws"] < 6000 for one in rivals)


def test_genes_get_their_own_models_are_merged_and_can_be_continued(tmp_path, monkeypatch):
    (tmp_path / "genes").mkdir()
    for seed, truth in enumerate([TRUTH, {}, TRUTH]):
        gene = simulate_alignment(*TREE, 600, seed, taxa=NAMES, **truth)
        write_fasta(tmp_path / "genes" / f"g{seed}.fasta", dict(zip(NAMES, gene.sequences, strict=True)))
    write = checkpoint.write_checkpoint

    def write_and_copy(folder, content):
        write(folder, content)
        if content.state.ranking and content.state.fit and not (tmp_path / "copy").exists():
            shutil.copytree(folder.path, tmp_path / "copy")

    monkeypatch.setattr(checkpoint, "write_checkpoint", write_and_copy)
    keys = {"partitions": tmp_path / "genes", "model": "MFP+MERGE", **QUICK}
    posterior = vbpinf.fit(out=tmp_path / "run", **keys)
    summary = posterior.summary
    assert [(one["name"], one["spelling"]) for one in summary["model"]["partitions"]] == [
        ("g0+g2", "HKY+G4"),
        ("g1", "JC"),
    ]
    assert not any("run it too" in note for note in summary["notes"])
    assert [one["members"] for one in summary["partition_models"]] == [[1, 3], [2]]
    assert [row["model"][:12] for row in summary["model_ranking"]] == [
        *("2 partitions", "3 partitions", "All in one p")
    ]
    assert posterior.marginal_likelihood(progress=False).value == pytest.approx(
        posterior.evidence.value, abs=0.3
    )
    vbpinf.fit(out=tmp_path / "copy", **keys)
    assert numbers_in(tmp_path / "copy") == numbers_in(tmp_path / "run")
    with pytest.raises(vbpinf.VbpinfError, match="merge is True there and False here"):
        vbpinf.fit(out=tmp_path / "run", **keys | {"model": "auto"})


@pytest.mark.parametrize(
    ("keys", "cause"),
    [({"model": "gtr"}, "Add model=auto"), ({"model": "auto", "link": "alpha"}, "link=alpha")],
)
def test_a_merger_that_cannot_be_chosen_is_refused(keys, cause):
    with pytest.raises(vbpinf.VbpinfError, match=cause):
        vbpinf.fit(ALIGNMENT, partitions="codon", merge=True, **keys)


def test_the_run_without_the_dates_is_briefer_and_keeps_to_the_budgets_given(tmp_path, monkeypatch):
    class Undated(Exception):
        def __init__(self, problem, state, hooks):
            self.settings = problem.settings
            raise self

    monkeypatch.setattr(signal, "Inference", Undated)
    (table := tmp_path / "dates.tsv").write_text(
        "".join(f"{name}\t{2000 + at}\n" for at, name in enumerate(NAMES))
    )
    sampling = {"max_sweeps": 70, "max_draws": 1500, "split_error": 0.2, "evidence_error": 9}
    rows = {name: row[:40] for name, row in zip(NAMES, ALIGNMENT.sequences, strict=True)}
    with pytest.raises(Undated) as caught:
        vbpinf.fit(rows, dates=table, model="jc69", steps=100, sampling=sampling, progress=False, threads=1)
    given = caught.value.settings.sampling
    assert (given.max_sweeps, given.max_draws, given.draws) == (70, 1500, 1500)
    assert given.split_error > 0.2 and caught.value.settings.search_effort < 1
