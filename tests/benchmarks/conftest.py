"""Runs the benchmarks' scripts in this process, with tiny budgets, on a copy of the manual."""

import contextlib
import importlib
import importlib.util
import re
import shutil
import sys

import pytest
from tiny_runs import ROOT, TINY, write_fasta

import vbpinf
from vbpinf.__main__ import main

BUDGETS = TINY | {"refine": "auto", "sampling.max_sweeps": 8, "support.effort": 0.1, "threads": 1}
BUDGETS |= {"sampling.split_error": 0.2, "sampling.evidence_error": 100}
SECTION = r"(<!-- (?!end){} -->\n)(.*?)(<!-- end -->)"


@pytest.fixture
def benchmark_module(monkeypatch):
    """Imports a file of benchmarks/, and replaces the constants that are named."""
    monkeypatch.syspath_prepend(ROOT / "benchmarks")

    def load(name, **constants):
        if (ROOT / "tests" / name).is_dir():  # That folder has the name already.
            spec = importlib.util.spec_from_file_location(name, ROOT / "benchmarks" / f"{name}.py")
            spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
        else:
            module = importlib.import_module(name)
        for constant, value in constants.items():
            monkeypatch.setattr(module, constant, value)
        return module

    return load


@pytest.fixture
def section(benchmark_module, tmp_path):
    """The text of a section in the copy of the manual, where all begin empty."""
    docs = shutil.copytree(ROOT / "docs", tmp_path / "docs")
    benchmark_module("pages", DOCS=docs)
    for page in docs.glob("*.md"):
        page.write_text(
            re.sub(SECTION.format("[^>]+"), r"\1\3", page.read_text("utf-8"), flags=re.S), "utf-8"
        )
    return lambda page, name: re.search(SECTION.format(name), (docs / page).read_text("utf-8"), re.S)[2]


@pytest.fixture
def script(benchmark_module, section, tmp_path, monkeypatch, capsys):
    """Runs a script's command line, and returns what it printed."""
    fit, timed_process = vbpinf.fit, benchmark_module("measuring").timed_process

    def in_this_process(command, cwd=None, environment=None, succeeds=True, cap=None):
        if command[1:3] != ["-m", "vbpinf"]:
            return timed_process(command, cwd, environment, succeeds, cap)
        with contextlib.chdir(cwd), contextlib.redirect_stdout(sys.stderr):
            words = *map(str, command[3:]), *(f"{key}={value}" for key, value in BUDGETS.items())
            assert (main([*words, *["hydra/launcher=basic"] * ("-m" in words)]) == 0) == succeeds
        return {"seconds": 1.0, "cpu_seconds": 1.0, "gigabytes": 1.0, "stopped": False}

    def run(name, *words, **constants):
        monkeypatch.setattr(sys, "argv", [name, *map(str, words)])
        capsys.readouterr()
        benchmark_module(name, **constants).main()
        return capsys.readouterr().out

    benchmark_module("measuring", timed_process=in_this_process)
    monkeypatch.setattr(vbpinf, "fit", lambda *alignment, **keys: fit(*alignment, **keys | BUDGETS))
    monkeypatch.chdir(tmp_path)
    return run


@pytest.fixture
def data(shared, monkeypatch):
    monkeypatch.setenv("VBPINF_DATA", str(shared / "data"))
    return shared / "data"


@pytest.fixture
def apes(tmp_path):
    return write_fasta(tmp_path / "apes.fasta")
