import subprocess
import sys

import pytest
import yaml
from tiny_runs import SEQUENCES, write_fasta

from vbpinf.__main__ import COMMANDS, main
from vbpinf.cli.folder_names import name_from
from vbpinf.settings.schema import SCHEMAS

AWKWARD = [
    "a b [1],(2).fa",
    'Bob\'s "x"=~y',
    "${oc.env:HOME}",
    "007",
    "null",
    "Ünï-é",
    "~tilde",
    "???",
    "1,2",
]


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def composed(capsys, *words):
    assert main([*words, "--cfg"]) == 0
    return list(yaml.safe_load_all(capsys.readouterr().out))


@pytest.mark.parametrize("text", AWKWARD)
def test_paths_and_names_arrive_as_typed(text, tmp_path, capsys):
    (tmp_path / text).touch()
    words = [f"{key}={text}" for key in ("alignment", "out", "reference", "support.files", "outgroup")]
    for config in composed(capsys, "train", "-m", "support=trees", "seed=0,1", *words):
        assert config["alignment"] == config["out"] == text
        assert config["reference"] == config["support"]["files"] == config["outgroup"] == [text]
    assert composed(capsys, "evaluate", f"run={text}")[0]["run"] == text


def test_commas_between_files_make_a_list_or_a_sweep(tmp_path, capsys):
    for name in ("a,1.nwk", "b.nwk"):
        (tmp_path / name).touch()
    both = ["a,1.nwk", "b.nwk"]
    assert [c["reference"] for c in composed(capsys, "train", "reference=a,1.nwk,b.nwk")] == [both]
    assert [c["reference"] for c in composed(capsys, "train", "-m", "reference=[a,1.nwk, b.nwk]")] == [both]
    assert [c["alignment"] for c in composed(capsys, "train", "-m", "alignment=a,1.nwk,b.nwk")] == both


def test_a_sweep_is_the_product_of_its_values(capsys):
    configs = composed(capsys, "train", "-m", "seed=range(3)", "anneal=none,'linear'")
    assert [(c["seed"], c["anneal"]["name"]) for c in configs] == [
        (s, a) for s in range(3) for a in ("none", "linear")
    ]


def test_job_names_are_readable_short_and_distinct():
    assert name_from({"seed": 1, "data": "ds1"}) == "data=ds1,seed=1"
    paths = ["a/x.fa", "b/x.fa", "x.fa", "x .fa", "x_.fa", "../x.fa", "é" * 300, "é" * 301]
    names = {name_from({"alignment": path}) for path in paths}
    assert len(names) == len(paths)
    assert all("/" not in name and len(name.encode()) < 200 for name in names)


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["trian"], "Did you mean train"),
        (["train", "seed=1,2"], "Add -m"),
        (["train", "seed=(1"], "neither a value"),
        (["train", "--steps=5"], "no dashes"),
        (["train", "my", "file"], "key=value"),
        (["train", "device=cuda:99"], "cuda"),
        (["train", "outgroup=Nobody"], "not in the alignment"),
        (["train", "alignment=absent.fasta"], "no such file"),
        (["train", "hydra/launcher=joblib"], "Add -m"),
        (["train", "out=my", "job"], "Quote a value"),
        (["train", "-B", "1000"], "posterior probability"),
        (["train", "-s"], "needs a value"),
        (["train", "--resolve"], "goes with --cfg"),
        (["train", "--cfg", "job", "-p", "flw"], "has no flw"),
        (["train", "--config-name", "absent"], "absent"),
        (["train", "out=runs/${sede}"], "sede"),
        (["train", "~flow"], "flow.name"),
        (["train", "-m", "alignment=*.fasta"], "matches no file"),
        (["train", "-m", "seed=range(0)"], "no jobs"),
        (["train", "-m", "seed=0,1", "outgroup=Nobody"], "not in the alignment"),
        (["train", "-m", "anneal.start=interval(0.1,1)"], "hydra/sweeper=tpe"),
        (["train", "-m", "hydra/launcher=joblib", "hydra.launcher.jobs=2"], "hydra.launcher.jobs"),
        (["train", "-m", "seed=0,1", "flow=psp,pps"], "Did you mean psp"),
        (["train", "-m", "hydra/launcher=slurm"], "submitit_slurm"),
        (["train", "--config-dir", "absent"], "does not exist"),
        (["evaluate"], "run="),
        (["evaluate", "run=absent"], "no such folder"),
        (["evaluate", "run=.", "method=harmonic"], "importance_sampling, stepping_stone"),
        (["compare", "runs=."], "no run folder"),
    ],
)
def test_a_refusal_is_one_message_and_makes_nothing(words, said, tmp_path, capsys):
    assert main(words) == 1
    (message,) = capsys.readouterr().err.splitlines()
    assert message.startswith("Error: ") and said.lower() in message.lower()
    assert not list(tmp_path.iterdir())


def test_a_launcher_that_is_not_installed_names_its_extra(monkeypatch, capsys):
    from vbpinf.settings.compose import Composer

    options = Composer.options
    monkeypatch.setattr(
        Composer, "options", lambda *given: [o for o in options(*given) if "submitit" not in o]
    )
    assert main(["train", "-m", "hydra/launcher=submitit_slurm"]) == 1
    assert 'pip install ".[slurm]"' in capsys.readouterr().err


def test_help_and_refusals_import_nothing_heavy(tmp_path):
    write_fasta(tmp_path / "ragged.fasta", SEQUENCES | {"Pan": "ACGT"})
    write_fasta(tmp_path / "apes.fasta")
    (tmp_path / "other.nwk").write_text("(a,b,(c,d));")
    commands = [
        ["--help"],
        ["train", "--help"],
        ["train", "alignment=ragged.fasta"],
        ["train", "alignment=apes.fasta", "support=trees", "support.files=other.nwk"],
        ["train", "alignment=apes.fasta", "outgroup=Felis"],
        ["evaluate", "run=."],
    ]
    code = (
        f"import sys; from vbpinf.__main__ import main; statuses = [main(words) for words in {commands}];"
        "print(statuses, {'torch', 'lightning', 'numba', 'wandb'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "[0, 0, 1, 1, 1, 1] set()"
    assert len(list(tmp_path.iterdir())) == 3


@pytest.mark.parametrize("command", SCHEMAS)
def test_help_lists_every_key(command, capsys):
    assert command in COMMANDS and main([command, "--help"]) == 0
    shown = capsys.readouterr().out
    assert all(f"\n  {key} " in shown for key in SCHEMAS[command].__dataclass_fields__)
