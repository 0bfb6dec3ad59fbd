"""The parts of the benchmarks on which their figures depend: inputs, clocks and verdicts."""

import gzip
import hashlib
import json
import sys

import numpy as np
import pytest


def test_the_real_inputs_are_those_of_the_manifest(script, benchmark_module, data):
    assert len(script("inputs", data).splitlines()) == len(benchmark_module("inputs").MANIFEST)


def test_every_case_names_inputs_of_the_manifest(benchmark_module):
    real, dated = benchmark_module("real").CASES.values(), benchmark_module("dated").CASES.values()
    names = {keys.get(key) for keys in real for key in ("alignment", "dates")} - {None, "names"}
    names |= {name for alignment, files in dated for name in (alignment, *files.values())}
    assert names | set(benchmark_module("mrbayes_real").ANALYSES) <= set(benchmark_module("inputs").MANIFEST)


def test_an_input_that_is_absent_or_changed_is_refused(benchmark_module, tmp_path):
    entry = {"sha256": hashlib.sha256(b"ACGT").hexdigest(), "source": "a repository", "origin": "a path"}
    find, file = benchmark_module("inputs", MANIFEST={"a.gz": entry}).find, tmp_path / "a.gz"
    with pytest.raises(SystemExit, match="has no a.gz. Its origin is a repository: a path"):
        find(tmp_path, "a.gz")
    file.write_bytes(gzip.compress(b"ACGA"))
    with pytest.raises(SystemExit, match="another checksum"):
        find(tmp_path, "a.gz")
    file.write_bytes(gzip.compress(b"ACGT"))
    assert find(tmp_path, "a.gz") == file


@pytest.mark.skipif(sys.platform != "linux", reason="the benchmarks are for Linux")
def test_a_process_is_measured_stopped_or_reported(benchmark_module):
    timed_process = benchmark_module("measuring").timed_process
    busy = "import time\nwhile time.process_time() < 0.2: pass"
    usage = timed_process([sys.executable, "-c", busy])
    assert usage["cpu_seconds"] >= 0.19 and usage["gigabytes"] > 0 and not usage["stopped"]
    assert timed_process(["sleep", 600], cap=0.05)["stopped"]
    with pytest.raises(SystemExit, match="ended with 1:\nno such luck"):
        timed_process([sys.executable, "-c", "exit('no such luck')"])


def verdicts(seeds, understated, together):
    """On 200 trials of three runs, each with 30 estimates that are the means of 16 chains."""
    generator, found = np.random.default_rng(0), []
    for _ in range(200):
        chains = np.broadcast_to(generator.normal(size=(1 if together else 30, 3, 16)), (30, 3, 16))
        means, errors = chains.mean(axis=2), chains.std(axis=2, ddof=1) / 4 / understated
        groups = [
            [{"value": value, "standard_error": error} for value, error in zip(*pair, strict=True)]
            for pair in zip(means, errors, strict=True)
        ]
        found.append(seeds.verdict(seeds.z_scores(groups, "value")))
    return found


def test_honest_errors_are_seldom_condemned_and_halved_ones_seldom_pass(benchmark_module):
    seeds = benchmark_module("seeds")
    assert verdicts(seeds, 1, together=False).count("yes") >= 190
    assert verdicts(seeds, 1, together=True).count("no") <= 6
    assert verdicts(seeds, 2, together=False).count("yes") <= 2
    assert verdicts(seeds, 3, together=False).count("no") >= 190


def test_runs_that_are_sure_of_different_splits_are_not_honest(benchmark_module, tmp_path):
    for name, taxa in (("one", ["a", "b"]), ("other", ["a", "c"])):
        (tmp_path / name).mkdir()
        (tmp_path / name / "splits.tsv").write_text(
            f"probability\tstandard_error\ttaxa\n1\t0\t{json.dumps(taxa)}\n"
        )
        (tmp_path / name / "summary.json").write_text('{"evidence": {"value": null, "standard_error": null}}')
    found = benchmark_module("seeds").agreement([tmp_path / "one", tmp_path / "other"])
    assert (found["Honest"], found["Largest difference"], found["Theirs honest"]) == ("no", "1.000", "")
