import itertools
import os
import subprocess
import sys

import pytest
import yaml
from tiny_runs import ROOT, TINY_WORDS, numbers_in, snapshot, summary_in, write_fasta

from vbpinf.cli import launchers
from vbpinf.train import main

SWEEPS = ROOT / "sweeps"
needs_a_shell = pytest.mark.skipif(sys.platform == "win32", reason="needs sh")


@pytest.fixture
def tiny(tmp_path):
    return [f"alignment={write_fasta(tmp_path / 'apes.fasta')}", *TINY_WORDS]


def test_a_failed_job_is_named_and_the_sweep_picks_up_where_it_was(tiny, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "bad.fasta").write_text("not an alignment")
    words = ["-m", *tiny, "alignment=bad.fasta,apes.fasta", "seed=0,1"]
    assert main(words) == 1
    failed = [line for line in capsys.readouterr().err.splitlines() if line.startswith("Failed")]
    assert len(failed) == 2 and all("alignment=bad.fasta" in line for line in failed)

    kept, unfinished = sorted((tmp_path / "outputs").iterdir())
    before, numbers = snapshot(kept), numbers_in(unfinished)
    (unfinished / "summary.json").unlink()
    write_fasta(tmp_path / "bad.fasta")
    assert main([*words, "threads=1"]) == 0
    assert f"Already finished: {kept.name}" in capsys.readouterr().err
    assert snapshot(kept) == before and numbers_in(unfinished) == numbers
    assert len(list(tmp_path.glob("outputs/*/summary.json"))) == len(list(tmp_path.glob("outputs/*"))) == 4
    assert {path.name for path in tmp_path.iterdir()} == {"apes.fasta", "bad.fasta", "outputs"}


@pytest.mark.parametrize(("launcher", "seeds"), [("joblib", "0,1"), ("submitit_local", "0")])
def test_a_launcher_gives_the_numbers_of_a_plain_sweep(launcher, seeds, tiny, tmp_path):
    pytest.importorskip(f"hydra_plugins.hydra_{launcher.partition('_')[0]}_launcher")
    words = ["-m", *tiny, f"seed={seeds}"]
    assert main([*words, f"out={tmp_path / 'plain'}"]) == 0
    launched = [*words, f"out={tmp_path / 'launched [a], é'}", f"hydra/launcher={launcher}"]
    subprocess.run([sys.executable, "-m", "vbpinf.train", *launched], check=True, cwd=tmp_path, timeout=600)
    for plain in (tmp_path / "plain").iterdir():
        assert numbers_in(tmp_path / "launched [a], é" / plain.name) == numbers_in(plain)


def test_workers_divide_the_cores_and_the_gpus(tmp_path, monkeypatch):
    monkeypatch.setattr("vbpinf.settings.machine.available_cores", lambda: 12)
    shares, job = launchers.Shares(jobs=3, gpus=3, seats=str(tmp_path)), {"threads": None, "device": "cuda"}
    other_worker = launchers._take_seat.__wrapped__(str(tmp_path))
    assert other_worker[0] == 0
    assert shares.applied_to(job) == shares.applied_to(job) == {"threads": 4, "device": "cuda:1"}
    assert shares.applied_to({"threads": 2, "device": "cuda:0"}) == {"threads": 2, "device": "cuda:0"}


def agent_commands(name):
    """What a W&B agent gives `python -m vbpinf.train` at each point of a grid, or corner of a box."""
    sweep = yaml.safe_load((SWEEPS / f"{name}.yaml").read_bytes())
    assert sweep["program"] == "vbpinf.train"
    assert sweep["command"][:4] + sweep["command"][-1:] == [
        *("${env}", "${interpreter}", "-m", "${program}", "${args_no_hyphens}")
    ]
    axes = [
        [
            f"{key}={value}"
            for value in axis.get("values") or [v for k, v in axis.items() if k != "distribution"]
        ]
        for key, axis in sweep["parameters"].items()
    ]
    return [[*sweep["command"][4:-1], *point] for point in itertools.product(*axes)]


def script_arguments(name, tmp_path):
    recorder = tmp_path / "python"
    recorder.write_text('#!/bin/sh\nprintf "%s\\n" "$@"\n')
    recorder.chmod(0o755)
    words = subprocess.check_output(
        [SWEEPS / f"{name}.sh"], env=os.environ | {"PYTHON": str(recorder)}, text=True
    )
    assert words.splitlines()[:3] == ["-m", "vbpinf.train", "-m"]
    return words.splitlines()[2:]


@pytest.mark.parametrize("name", sorted(path.stem for path in SWEEPS.glob("*.yaml")))
def test_each_sweep_file_runs_for_a_few_steps(name, tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    assert main([*agent_commands(name)[-1], *tiny, "support=search", f"out={tmp_path / 'run'}"]) == 0


@needs_a_shell
@pytest.mark.parametrize(
    ("name", "one_row"), [("paper", "data=ds1"), ("flows", "data=ds1"), ("layers_by_annealing", "layers=2")]
)
def test_each_multirun_script_is_its_sweep_file_and_runs(name, one_row, tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    words = script_arguments(name, tmp_path)
    axes = [word.split("=") for word in words if "=" in word and not word.startswith("out=")]
    grid = itertools.product(*([f"{key}={value}" for value in values.split(",")] for key, values in axes))
    points = [[word for word in command if "=" in word] for command in agent_commands(name)]
    assert sorted(map(sorted, grid)) == sorted(map(sorted, points))
    assert main([*words, one_row, *tiny, "support=search", f"out={tmp_path / 'jobs'}"]) == 0
    assert len(list(tmp_path.glob("jobs/*/summary.json"))) == sum(one_row in point for point in points)


@needs_a_shell
def test_the_shipped_search_runs_and_is_found_again(tiny, tmp_path, capsys):
    pytest.importorskip("optuna")
    words = [
        *script_arguments("step_sizes", tmp_path),
        *tiny,
        "hydra.sweeper.n_trials=2",
        f"out={tmp_path / 'a'}",
    ]
    assert main(words) == 0
    best = max(tmp_path.glob("a/*"), key=lambda folder: summary_in(folder)["elbo"]["mean"])
    assert capsys.readouterr().out.endswith(f"{best}\n")
    assert main(words) == 0 and capsys.readouterr().err.count("Already finished") == 2


@needs_a_shell
def test_each_gpu_gets_one_agent(tmp_path):
    (tmp_path / "wandb").write_text('#!/bin/sh\necho "$CUDA_VISIBLE_DEVICES $*"\n')
    (tmp_path / "wandb").chmod(0o755)

    def agents(visible):
        env = os.environ | {
            "PATH": f"{tmp_path}{os.pathsep}{os.environ['PATH']}",
            "CUDA_VISIBLE_DEVICES": visible,
        }
        return subprocess.run(
            [SWEEPS / "agent-per-gpu.sh", "me/p/id"], env=env, capture_output=True, text=True
        )

    assert sorted(agents("2,5").stdout.splitlines()) == ["2 agent me/p/id", "5 agent me/p/id"]
    assert agents("").returncode == 1
