"""The worked example of docs/new-flow.md, run as the page gives it."""

import math
import re
import shlex
import sys

import pytest
import yaml
from tiny_runs import ROOT, TINY_WORDS, summary_in, write_fasta

import vbpinf
from vbpinf.__main__ import main

PAGE = (ROOT / "docs" / "new-flow.md").read_text(encoding="utf-8")


def blocks(language):
    return re.findall(rf"^```{language}\n(.*?)^```", PAGE, re.DOTALL | re.MULTILINE)


def arguments(command):
    _, _, module, *words = shlex.split(command)
    return [module.removeprefix("vbpinf."), *words]


@pytest.fixture(autouse=True)
def my_flows(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, text in zip(
        re.findall(r"`(my_flows/\S+)`:", PAGE), blocks("python")[:1] + blocks("yaml"), strict=True
    ):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    yield tmp_path / "my_flows"
    sys.modules.pop("sinh_arcsinh", None)


def test_the_example_passes_the_contract(my_flows, monkeypatch):
    monkeypatch.syspath_prepend(my_flows)
    assert "check_flow(" in blocks("python")[1]
    exec(blocks("python")[1], {})


@pytest.mark.parametrize(
    "settings", [[], ["schedule=paper", "backend=torch"]], ids=["default", "paper, torch"]
)
def test_the_example_trains_and_reopens_from_the_command_line(tmp_path, settings):
    train, evaluate = map(arguments, blocks("sh"))
    write_fasta(tmp_path / "apes.fasta")
    assert main([*train, "alignment=apes.fasta", *TINY_WORDS, *settings]) == 0
    folder = tmp_path / "sinh-run"
    assert math.isfinite(summary_in(folder)["elbo"]["mean"]) and summary_in(folder)["skipped_steps"] == 0
    assert yaml.safe_load((folder / "config.yaml").read_bytes())["flow"]["options"] == {"width": 0.5}

    del sys.modules["sinh_arcsinh"]
    with pytest.raises(vbpinf.VbpinfError, match="trust"):
        vbpinf.load(folder)
    assert main(evaluate) == 0
