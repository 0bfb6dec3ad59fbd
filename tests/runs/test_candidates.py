import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from vbpinf.progress import SILENT
from vbpinf.runs import candidates
from vbpinf.trees.topology import WeightedTopologies


@pytest.fixture
def search(tmp_path, monkeypatch):
    monkeypatch.setenv("VBPINF_CACHE", str(tmp_path / "cache"))

    def find():
        find.calls += 1
        time.sleep(0.05)
        return WeightedTopologies(np.array([[[1, 2], [4, 3]]], np.int32), np.array([1 / 3]))

    find.calls = 0
    return find


def test_jobs_that_start_together_search_once(search):
    together = threading.Barrier(4)

    def job(_):
        together.wait()
        return candidates.cached({"seed": 0}, WeightedTopologies, search, SILENT)

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(job, range(4)))
    assert search.calls == 1
    assert all(trees.weights.tolist() == [1 / 3] and trees.children.dtype == np.int32 for trees in found)


def test_other_settings_or_other_source_code_search_again(search, tmp_path, monkeypatch):
    (tmp_path / "moves").mkdir()
    monkeypatch.setattr(candidates, "__file__", str(tmp_path / "runs" / "candidates.py"))
    for seed, source, calls in [(0, "old", 1), (0, "old", 1), (1, "old", 2), (1, "new", 3)]:
        (tmp_path / "moves" / "sweep.py").write_text(source)
        candidates.cached({"seed": seed}, WeightedTopologies, search, SILENT)
        assert search.calls == calls


def test_a_damaged_or_unwritable_cache_is_a_miss(search, tmp_path, monkeypatch):
    candidates.cached({}, WeightedTopologies, search, SILENT)
    (stored,) = tmp_path.glob("cache/supports/*.pt")
    stored.write_bytes(stored.read_bytes()[:100])
    candidates.cached({}, WeightedTopologies, search, SILENT)
    monkeypatch.setenv("VBPINF_CACHE", str(stored))
    assert len(candidates.cached({}, WeightedTopologies, search, SILENT)) == 1
    assert search.calls == 3
