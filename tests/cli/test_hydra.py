"""Hydra's habits, with a task that notes its job and fits nothing."""

import json
from pathlib import Path

import pytest
import yaml
from hypothesis import example, given, settings
from hypothesis import strategies as st
from tiny_runs import FIXTURE, ROOT, SEQUENCES, write_fasta

from vbpinf.__main__ import main
from vbpinf.cli.entry import run_command
from vbpinf.settings.compose import Composer


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def jobs_of(*words, status=0, score=lambda config: 0.0):
    configs = []

    def task(job):
        configs.append(job.config)
        if job.group:
            Path(job.config["out"]).mkdir(parents=True)
            summary = {"format_version": 3, "topics": {}, "elbo": {"mean": score(job.config)}}
            (Path(job.config["out"]) / "summary.json").write_text(json.dumps(summary))

    assert run_command("train", task, words) == status
    return configs


def write(path, text):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Path(path).write_text(text)


def shown(capsys, *words):
    assert main(words) == 0
    return capsys.readouterr().out


def test_no_private_part_of_hydra_is_used():
    assert not [file for file in (ROOT / "src").rglob("*.py") if b"hydra._internal" in file.read_bytes()]


def test_a_job_gets_what_python_composes_and_hydra_leaves_nothing(tmp_path):
    words = [
        "flow=RealNVP",
        "layers=3",
        "steps=1e3",
        "+seed=4",
        "+flow.options.bins=8",
        "refine=TRUE",
        "out=x",
    ]
    keys = {"flow": "realnvp", "layers": 3, "steps": 1000, "seed": 4, "+flow.options.bins": 8, "refine": True}
    assert jobs_of(*words, "+experiment=paper") == [
        Composer("train").compose(keys | {"out": "x", "experiment": "paper"})
    ]
    assert not list(tmp_path.iterdir())


@settings(max_examples=8, deadline=None, derandomize=True)
@given(st.text("a é'\"\\${}=,()[]~?:#", min_size=1, max_size=8).map("f{}".format))
@example("???")
@example("\\${a}\\")
def test_any_text_passes_through_hydra(text):
    (config,) = jobs_of(f"constraints={text}", f"outgroup={text}", "data=example", "out=x")
    assert (config["constraints"], config["outgroup"]) == (text, [text])


def test_a_bare_file_and_other_programs_flags_get_their_keys(tmp_path):
    write_fasta(tmp_path / "a=b.fa")
    assert jobs_of("a=b.fa")[0]["alignment"] == "a=b.fa"
    line = "-s a=b.fa -m HKY -T 2 --seed=7 -o Homo --prefix run -st AA"
    (config,) = jobs_of(*line.split())
    assert [config[key] for key in ("alignment", "threads", "seed", "outgroup", "out", "datatype")] == [
        *("a=b.fa", 2, 7, ["Homo"], "run", "protein")
    ]
    assert config["model"]["name"] == "hky" and config["defaulted"] == ["rates", "topology"]


@pytest.mark.parametrize("header", ["", "# @package _global_\n"])
def test_a_data_set_of_ones_own(header):
    write("mine/data/mine.yaml", f"{header}alignment: a.fa\nreference: a.trprobs\npartitions: codon\n")
    (config,) = jobs_of("--config-dir", "mine", "data=mine", "partitions=own")
    assert [config[key] for key in ("data", "alignment", "reference", "partitions")] == [
        *(None, "a.fa", ["a.trprobs"], "own")
    ]


def test_an_experiment_names_its_data_in_either_way_and_gives_way():
    write("mine/experiment/plain.yaml", "# @package _global_\ndata: ds2\n")
    write("mine/experiment/group.yaml", "# @package _global_\ndefaults:\n  - override /data: ds2\n")
    for name in ("plain", "group"):
        words = ["--config-dir", "mine", f"experiment={name}"]
        assert [jobs_of(*words, *more)[0]["data"] for more in ([], ["data=DS4"])] == ["ds2", "ds4"]


def test_hydras_own_views(capsys):
    assert "flow/copula" in shown(capsys, "train", "--info", "defaults")
    assert yaml.safe_load(shown(capsys, "train", "--cfg", "hydra"))["hydra"]["job"]["name"] == "vbpinf"
    assert "n_jobs" in shown(capsys, "train", "hydra/launcher=joblib", "-c", "hydra", "-p", "hydra.launcher")
    assert "--shell-completion" in shown(capsys, "train", "--hydra-help")
    flow = shown(
        capsys, "train", "flow=planar", "seed=3", "layers=${seed}", "--cfg", "job", "--resolve", "-p", "flow"
    )
    assert yaml.safe_load(flow)["layers"] == 3


def test_a_primary_file_of_ones_own_and_a_runs_stored_one(tmp_path):
    write("mine/study.yaml", "defaults: [train, {override flow: planar}, _self_]\nseed: 9\n")
    for flag in ("--config-dir", "--config-path"):
        (config,) = jobs_of(flag, "mine", "--config-name", "study", "particles=5")
        assert (config["flow"]["name"], config["seed"], config["particles"]) == ("planar", 9, 5)
    (config,) = jobs_of("-cd", str(FIXTURE), "-cn", "config", "seed=5", "out=again")
    stored = yaml.safe_load((FIXTURE / "config.yaml").read_bytes())
    assert (config["seed"], config["sampling"]["draws"]) == (5, stored["sampling"]["draws"])
    assert [path.name for path in tmp_path.iterdir()] == ["mine"]


def test_a_deleted_key_takes_its_default():
    (config,) = jobs_of("flow=realnvp", "~flow.options.hidden", "~anneal", "~particles")
    assert (config["flow"]["options"], config["anneal"]["name"], config["particles"]) == ({}, "none", 10)


@pytest.mark.parametrize(
    ("line", "offered"),
    [
        ("vbpinf tr", "train"),
        ("vbpinf train é.fa flow=p", "flow=planar flow=psp"),
        ("vbpinf train flow=realnvp flow.options.h", "flow.options.hidden="),
        ("vbpinf evaluate meth", "method="),
    ],
)
def test_tab_completion(line, offered, monkeypatch, capsys):
    monkeypatch.setenv("COMP_LINE", line)
    assert shown(capsys, "-sc", "query=bash").strip() == offered


def test_folders_from_templates_and_from_hydras_keys():
    def folders(*words):
        return [config["out"] for config in jobs_of(*words)]

    assert folders("data=ds1", "flow=planar", "out=${data}/${flow}${layers}-${seed}") == ["ds1/planar16-0"]
    assert folders("hydra.run.dir=a/${seed}") == ["a/0"]
    assert folders("-m", "seed=0,1", "out=b/${seed}") == ["b/0", "b/1"]
    assert folders("-m", "seed=0,1", "out=c/${flow.name}") == ["c/copula/seed=0", "c/copula/seed=1"]
    assert folders("-m", "seed=5,6", "hydra.sweep.dir=d", "hydra.sweep.subdir=${hydra.job.num}") == [
        "d/0",
        "d/1",
    ]
    assert len({Path(out).parent for out in folders("-m", "seed=0,1", "out=${now:%f}")}) == 1


def test_other_sweepers_run_the_same_jobs_in_the_same_folders():
    words = ["-m", "flow=glob(p*)", "seed=range(2)", "threads=1"]
    ours, stock = jobs_of(*words, "out=a"), jobs_of(*words, "out=b", "hydra/sweeper=basic")
    assert len(ours) == 4 and [config | {"out": "a" + config["out"][1:]} for config in stock] == ours


def test_an_experiment_may_hold_the_sweep():
    write(
        "mine/experiment/seeds.yaml",
        "# @package _global_\nhydra: {mode: MULTIRUN, sweeper: {params: {seed: range(3)}}}\n",
    )
    assert [config["seed"] for config in jobs_of("-cd", "mine", "experiment=seeds")] == [0, 1, 2]


def test_one_mistyped_file_of_several_is_named(tmp_path, capsys):
    write_fasta(tmp_path / "a.fa")
    assert not jobs_of("-m", "alignment=a.fa,b.fa", status=1)
    assert capsys.readouterr().err.startswith("Error: b.fa: there is no such file")


def test_the_search_closes_in_on_a_known_optimum(capsys):
    pytest.importorskip("optuna")
    words = ["-m", "hydra/sweeper=tpe", "hydra.sweeper.n_trials=20", "hydra.sweeper.n_startup_trials=5"]
    configs = jobs_of(
        *words, "anneal.start=interval(0.01,1)", score=lambda config: -abs(config["anneal"]["start"] - 0.2)
    )
    misses = [abs(config["anneal"]["start"] - 0.2) for config in configs]
    assert sum(misses[-8:]) / 8 < 0.17  # Random draws would miss by 0.34 on average.
    assert configs[misses.index(min(misses))]["out"] in capsys.readouterr().out.splitlines()[-1]


def test_a_mrbayes_block_gives_each_gene_its_keys_and_typed_keys_win():
    rows = "".join(f"{name} {row}\n" for name, row in SEQUENCES.items())
    data = f"#NEXUS\nbegin data; dimensions ntax=6 nchar=40; format datatype=dna;\nmatrix\n{rows};\nend;\n"
    for name, lset in {"a": "nst=2 rates=gamma ngammacat=6", "b": "nst=6"}.items():
        write(f"loci/{name}.nex", f"{data}begin mrbayes; lset {lset}; end;\n")

    def models(*words):
        configs = jobs_of(*words, "mrbayes_block=true")
        return [(c["model"]["name"], c["rates"]["name"], c["rates"].get("categories")) for c in configs]

    assert models("-m", "alignment=loci/a.nex,loci/b.nex") == [("hky", "gamma", 6), ("gtr", "equal", None)]
    assert models("loci/a.nex", "rates.categories=8") == [("hky", "gamma", 8)]
    assert models("loci/a.nex", "model=K80+I") == [("k80", "invariant", None)]
    assert not jobs_of(
        "-m", "loci", "mrbayes_block=true", "hydra/sweeper=basic", "hydra/launcher=basic", status=1
    )
