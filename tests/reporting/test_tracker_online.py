"""The real W&B client and agent, against a server on loopback."""

import json
import os
import shutil
import subprocess
import sys

import pytest
from reporting.synthetic import make_config, make_curves, make_gap_rows, make_results, make_run
from reporting.wandb_server import ENTITY, Server
from tiny_runs import FIXTURE, TINY, write_fasta

from vbpinf.folders.folder import RunFolder
from vbpinf.reporting.gaps import write_gaps
from vbpinf.reporting.tracker import open_tracker
from vbpinf.runs.later_tracking import track_later
from vbpinf.runs.pooled_evidence import with_evaluation


@pytest.fixture
def server(tmp_path, monkeypatch):
    for name in [name for name in os.environ if name.startswith("WANDB_") or name.upper().endswith("_PROXY")]:
        monkeypatch.delenv(name)
    with Server() as server:
        monkeypatch.setenv("WANDB_BASE_URL", server.url)
        monkeypatch.setenv("WANDB_ERROR_REPORTING", "false")
        monkeypatch.setenv("WANDB_API_KEY", "0" * 40)
        monkeypatch.setenv("WANDB_INIT_TIMEOUT", "60")
        monkeypatch.setenv("WANDB_FINISH_TIMEOUT", "60")
        for name in ("WANDB_CONFIG_DIR", "WANDB_CACHE_DIR", "NETRC"):
            monkeypatch.setenv(name, str(tmp_path / name))
        yield server
        server.shutdown()


def test_one_run_holds_a_continued_job_its_evaluations_and_its_gaps(server, tmp_path):
    folder, curves = RunFolder(shutil.copytree(FIXTURE, tmp_path / "frogs")), make_curves(count=4)
    summary, settings = folder.read_summary(), {"out": None, "tracker": "wandb"}
    for rows in (curves[:2], curves):
        tracker = open_tracker("wandb", make_config(), folder.path, "frogs")
        for row in rows:
            tracker.log(row)
        if rows is curves:
            tracker.log_summary(summary)
        tracker.finish()
    new = summary | {"seed": 9, "evidence": summary["evidence"] | {"value": -143.0}}
    pooled = with_evaluation(summary, new, "evaluations/1", 0)
    folder.summary.write_text(json.dumps(pooled))
    write_gaps(folder.path, make_gap_rows())
    track_later("evaluate", settings, folder, new)

    (run,) = server.runs.values()
    assert [row["step"] for row in run.history if "elbo" in row] == [250, 500, 750, 1000]
    assert (run.exit_code, run.fields["displayName"], run.config["flow"]["name"]) == (0, "frogs", "copula")
    assert run.summary["final/elbo"] == summary["elbo"]["mean"]
    assert (run.summary["final/evidence"], run.summary["evaluation/evidence"]) == (
        pooled["evidence"]["value"],
        -143,
    )
    assert run.summary["final/sources/evidence"].startswith("2 pooled")
    assert (run.summary["gaps/trees"], run.summary["evaluations"]["nrows"]) == (12, 1)

    track_later("gaps", settings, RunFolder(shutil.copytree(folder.path, tmp_path / "copy")))
    _, copy = server.runs.values()
    assert copy.fields["groupName"] == run.fields["groupName"] == "frogs"
    assert {"final/elbo", "final/evidence", "gaps/inference"} < copy.summary.keys()


def test_the_jobs_of_a_multirun_do_not_share_an_id_and_a_slow_server_loses_nothing(
    server, tmp_path, monkeypatch
):
    monkeypatch.setenv("WANDB_RUN_ID", "shared")
    server.delay, jobs = 10.0, []
    for level in (-1.0, -2.0):
        results = make_results(count=3, level=level)
        folder = make_run(tmp_path / str(level), results)
        jobs.append((open_tracker("wandb", make_config(), folder, folder.name, "sweep"), results))
    for tracker, results in jobs:
        tracker.finish(results)
    assert sorted(run.summary["final/evidence"] for run in server.runs.values()) == [-2, -1]


def test_a_server_that_does_not_answer_in_time_leaves_a_record_to_sync(server, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("WANDB_INIT_TIMEOUT", "1")
    server.delay, results = 8.0, make_results(count=3)
    open_tracker("wandb", {}, make_run(tmp_path / "run", results), "late").finish(results)
    (offline,) = (tmp_path / "run" / "wandb").glob("offline-run-*")
    assert caplog.messages[-1].endswith(f"wandb sync {offline}")


def test_an_agent_gets_its_metric_and_the_swept_flow_keeps_its_settings(server, tmp_path):
    command = ["${env}", "${interpreter}", "-m", "${program}", "${args_no_hyphens}"]
    server.sweep = json.dumps({"program": "vbpinf.train", "command": command})
    alignment = str(write_fasta(tmp_path / "apes.fasta"))
    swept = TINY | {"alignment": alignment, "tracker": "wandb", "flow": "psp", "fit_only": True, "out": "job"}
    arguments = {key: {"value": value} for key, value in swept.items()}
    server.commands = [{"type": "run", "run_id": "chosen", "program": "vbpinf.train", "args": arguments}]
    path = os.pathsep.join([os.path.dirname(sys.executable), os.environ["PATH"]])  # noqa: PTH120
    agent = [sys.executable, "-m", "wandb", "agent", "--count", "1", f"{ENTITY}/frogs/sweep"]
    subprocess.run(agent, cwd=tmp_path, env=os.environ | {"PATH": path}, check=True, timeout=1200)

    run, summary = server.runs["chosen"], json.loads((tmp_path / "job" / "summary.json").read_bytes())
    assert (run.fields["sweep"], run.fields["project"], run.exit_code) == ("sweep", "frogs", 0)
    assert run.summary["final/elbo"] == summary["elbo"]["mean"] and run.summary["final/fit_only"]
    assert (run.config["flow"], run.config["flow.name"], run.config["flow.layers"]) == ("psp", "psp", 0)
