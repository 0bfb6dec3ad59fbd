"""Each script still runs, and fills its place in the manual. The figures of such short runs mean nothing."""

import ctypes.util
import itertools
import multiprocessing.dummy
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
from tiny_runs import ROOT, SEQUENCES, write_fasta

import vbpinf
from vbpinf.analysis.gaps.single_trees import Budget

FINISHED = ROOT / "tests" / "runs" / "format-3"
needs_beagle = pytest.mark.skipif(not ctypes.util.find_library("hmsbeagle"), reason="BEAGLE is not installed")


def rows_of(text):
    """Those of the first table."""
    lines = re.search(r"(^\|.*\n?)+", text, re.M)[0].splitlines()
    header, _, *rows = ([cell.strip() for cell in line.strip("|").split("|")] for line in lines)
    return [dict(zip(header, row, strict=True)) for row in rows]


def column(text, name):
    return [row[name] for row in rows_of(text)]


def test_no_script_is_left_out():
    scripts = {file.stem for file in ROOT.glob("benchmarks/*.py") if "__main__" in file.read_text("utf-8")}
    run = {
        name
        for file in Path(__file__).parent.glob("test_*.py")
        for name in re.findall(r'\bscript\(\s*"(\w+)"', file.read_text("utf-8"))
    }
    assert scripts - run == {"make_example"}  # That one is tested with the example.


def test_real_times_and_seeds(script, section, apes):
    script("real", "times", ".", "work", "--only", "primates", find=lambda *_: apes)
    (row,) = rows_of(section("performance.md", "real"))
    assert (row["Taxa × sites"], row["Model"]) == ("6 × 40", "GTR+Γ")
    runs, agreement = script("real", "seeds", ".", "work", "--only", "primates", "--seed", 0, 1).split("\n\n")
    assert column(runs, "Seed") == ["0", "1"] and column(agreement, "Runs") == ["2"]
    assert rows_of(script("seeds", "work/primates,seed=0", "work/primates,seed=1"))[0].items() <= (
        rows_of(agreement)[0].items()
    )


def test_real_passes_and_modes(script, section, apes):
    small = {"find": lambda *_: apes, "ROUNDS": 1, "MODE": frozenset({"Macaca", "Papio"})}
    script("real", "passes", ".", "work", "--taxa", 5, 6, **small)
    assert column(section("performance.md", "passes"), "Taxa of `h5n1_ns`") == ["5", "6"]
    script("real", "times", ".", "work", "--only", "phyml_nucleic", **small)
    script("real", "modes", ".", "work", **small)
    chains, run = column(section("results.md", "modes"), "Probability")
    assert float(chains.split()[0]) > 0.9 and float(run.split()[0]) > 0.9


def test_accuracy_against_new_references(script, section, benchmark_module, mrbayes):
    case = benchmark_module("mrbayes_references").Case(1, 5, 50, 0.1, 0.1, 2000)
    script("mrbayes_references", "references", CASES={"five": case})
    vbpinf.fit("references/five.fasta", out="runs/five", progress=False)
    script("accuracy", "runs", "--references", "references")
    for name in ("bounds", "posteriors", "parameters"):
        assert column(section("results.md", name), "Run") == ["five"]


def test_bases(script, section, data):
    script(
        "bases",
        "work",
        DATA=("ds2", "ds3"),
        TREES=2,
        DRAWS_PER_TREE=10,
        DRAWS=10,
        budget_for=lambda *_: Budget(2, 2),
    )
    assert len(column(section("results.md", "bases"), "DS2")) == 5


def test_calibration(script, section):
    script("calibration", "--data-sets", 1)
    assert "of 1 data sets" in section("results.md", "calibration")


def test_calibration_of_dated_trees(script):
    assert "clock_rate" in column(script("calibration_dated", "--data-sets", 1), "Parameter")


def test_calibration_of_models(script, section):
    script("calibration_models", "--data-sets", 1)
    assert len(rows_of(section("results.md", "calibration of models"))) == 4


def test_dated(script, benchmark_module, data):
    race, sampled = (
        ["--race", 0.01] if shutil.which("beast-mcmc") else [],
        benchmark_module("beast").sampled_trees,
    )
    # Its start-up then lasts until there is a sample to measure, however busy the machine is.
    benchmark_module("beast", LOG_EVERY=20, sampled_trees=lambda folder: sampled(folder)[20:])
    said = script("dated", data, "work", "--cases", "primates_yule", "--seeds", 2, *race)
    assert column(said.partition("Largest differences from BEAST")[2], "Means, in sds")
    assert "Spread between seeds" in said and ("BEAST's least ESS" in said) == bool(race)


def test_genes(script, section):
    script("genes", 2, TAXA=5, SITES=50)
    assert column(section("performance.md", "genes"), "Genes") == ["2"]


def test_gpu(script, tmp_path):
    pytest.importorskip("triton")
    four = write_fasta(tmp_path / "four.fasta", {name: row[:8] for name, row in list(SEQUENCES.items())[2:]})
    device = "cuda" if shutil.which("nvidia-smi") else "cpu"
    (row,) = rows_of(script("gpu", four, "--device", device, "--particles", 1))
    assert float(row["Difference in value"]) < 1e-3


def test_large_outputs(script, apes):
    said = script("large_outputs", "out", "--taxa", 8, "--check", apes)
    assert "Reading and checking" in said and "splits.tsv" in said and "clades.tsv" in said


@needs_beagle
def test_likelihood(script, section, tmp_path):
    rows = (f">{name}\n{row.replace('G', 'L').replace('T', 'E')}\n" for name, row in SEQUENCES.items())
    (tmp_path / "protein.fasta").write_text("".join(rows))
    script("likelihood", "protein.fasta", "--rounds", 1, TREES=2, RANDOM_BATCHES=2)
    assert column(section("likelihood.md", "protein likelihood"), "Model") == ["LG", "LG", "LG+Γ", "LG+Γ"]


def test_mrbayes_models(script, section, mrbayes):
    script("mrbayes_models", "work", "--only", "constrained", "--generations", 5100, STONES=2)
    assert column(section("results.md", "mrbayes"), "File") == ["constrained"]


@needs_beagle
def test_mrbayes_real(script, section, mrbayes, apes):
    analyses = {"apes.fasta": "lset nst=2;"}
    script("mrbayes_real", ".", "work", "--cap", 1, ANALYSES=analyses, find=lambda *_: apes, POINTS=2)
    assert column(section("performance.md", "race"), "File") == ["`apes`"]


def test_partitions(script, section, apes):
    threads = SimpleNamespace(Pool=lambda count, **_: multiprocessing.dummy.Pool(count))
    small = {
        "N_TAXA": 5,
        "GENE": 20,
        "STEPS": 2,
        "multiprocessing": SimpleNamespace(get_context=lambda _: threads),
    }
    script("partitions", "--counts", 3, "--whole-runs", apes, **small)
    written = section("likelihood.md", "partitions")
    assert column(written, "Partitions") == ["3"] and "cut in ten" in written


@needs_beagle
def test_performance_beside_other_programs(script, section, benchmark_module, data, mrbayes, iqtree):
    clock = itertools.count()
    benchmark_module("mrbayes_traces", timed_process=lambda *_: {"seconds": next(clock)})
    benchmark_module("mrbayes_traces", _TIMED_GENERATIONS=(10, 300), SAMPLE_EVERY=1, STONES_GENERATIONS=110)
    benchmark_module(
        "peers", STONES_RUNS=2, EVIDENCE_DATA="ds2", SEARCH_DATA=("example",), UFBOOT_REPLICATES=1000
    )
    benchmark_module("likelihood", DATA=("example",), ROUNDS=1, TREES=2, RANDOM_BATCHES=2)
    benchmark_module("scale", SIZES=[(6, 100)])
    names = "machine", "splits", "evidence", "search", "likelihood", "scale"
    script("performance", "work", "--only", *names, "--data", "ds2", "--seeds", 1, "--cap", 0.3)
    assert "MrBayes 3" in section("performance.md", "machine")
    assert [len(rows_of(section("performance.md", name))) for name in names[1:]] == [1, 2, 1, 4, 1]


def test_performance_alone(script, section, benchmark_module, apes):
    benchmark_module("real", find=lambda *_: apes)
    small = {
        "RUNS": (f"alignment={apes}",),
        "SWEEP": f"-m alignment={apes} flow=psp",
        "IMPORTS": "",
        "TURNS": 1,
    }
    benchmark_module("whole_runs", find=lambda *_: apes, **small)
    benchmark_module("steps", DATA="example", STEPS=2, CASES=("flow=copula", "flow=psp schedule=paper"))
    benchmark_module("reading", TAXA=5, SITES=100, TREES=2)
    names = "runs", "start-up", "cores", "steps", "reading"
    script("performance", "work", "--files", ".", "--only", *names)
    assert [len(rows_of(section("performance.md", name))) for name in names] == [1, 7, 3, 2, 7]


def test_questions(script, data):
    said = script("questions", "data=ds2", "--priors", "--clades", CHANCES=[0.998])
    assert "effective trees" in said and "taxa: MrBayes" in said


def test_real_blocks(script, mrbayes, tmp_path):
    (tmp_path / "files").mkdir()
    matrix = "".join(f"{name} {row}\n" for name, row in SEQUENCES.items())
    head = f"#NEXUS\nbegin data; dimensions ntax=6 nchar=40; format datatype=dna; matrix\n{matrix}; end;\n"
    for name, states in (("good", 2), ("bad", 5)):
        (tmp_path / "files" / f"{name}.nex").write_text(
            f"{head}begin mrbayes; lset nst={states}; mcmc; end;\n"
        )
    assert rows_of(script("real_blocks", "files")) == [
        {"MrBayes": "Accepts", "Run": "1", "Refused": "0"},
        {"MrBayes": "Refuses", "Run": "0", "Refused": "1"},
    ]


def test_schemes(script, apes, iqtree, tmp_path):
    (tmp_path / "halves.txt").write_text("DNA, a = 1-20\nDNA, b = 21-40\n")
    assert re.search(r"ModelFinder: \w", script("schemes", "modelfinder", apes, "halves.txt"))
    assert "approximation +0.00" in script("schemes", "evidences", apes, "halves.txt")
    assert "a0" in script("schemes", "time", 2, TAXA=5, SITES=50)


def test_screenshot(script, benchmark_module, tmp_path):
    if not any(map(shutil.which, benchmark_module("screenshot").BROWSERS)):
        pytest.skip("Chromium is not installed")
    (tmp_path / "page.html").write_text("<h1>A tree</h1>")
    script("screenshot", "page.html", "page.png", "--size", "200,200")
    assert (tmp_path / "page.png").read_bytes().startswith(b"\x89PNG")


def test_study(script, section, data, tmp_path):
    vbpinf.fit(data="ds1", fit_only=True, out="runs/fast", progress=False)
    vbpinf.fit(data="ds1", flow="psp", topology="sbn", schedule="paper", out="runs/paper", progress=False)
    script("study", "runs")
    assert column(section("paper.md", "paper-settings"), "Method") == ["PSP"]
    assert "Copula" in section("paper.md", "fast-schedule")


def test_suspect(script, section, apes, tmp_path):
    (tmp_path / "real").mkdir()
    shutil.copy(apes, "real")
    script("suspect", "real", BUILT_IN=(), TRIALS=1)
    script("suspect", "real", FINISHED, BUILT_IN=())
    assert "Of 1 alignments" in section("results.md", "before") and "Of 1 runs" in section(
        "results.md", "after"
    )
    assert set(column(section("results.md", "planted"), "Planted")) == {"1"}


def test_topology(script, section, apes):
    script("topology", "work", apes, WITH_REFERENCE=())
    assert len(column(section("results.md", "topology"), "ELBO, apes")) == 5


def test_writing(script):
    assert script("writing", FINISHED).count("CPU seconds") == 2
