"""The trees that a support is built from. Runs that would find the same ones share them through a cache."""

import hashlib
import io
import json
import zipfile
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import filelock
import numpy as np
from llvmlite.binding import get_host_cpu_name

from vbpinf.data.cache import cache_folder
from vbpinf.errors import VbpinfError
from vbpinf.folders.inputs import Inputs
from vbpinf.model.joint import PhyloModel
from vbpinf.progress import Progress
from vbpinf.reporting.atomic import write_atomically
from vbpinf.trees.topology import WeightedTopologies

_SETTINGS_THAT_MATTER = ("support", "seed", "model", "rates", "branch_prior")
_CODE_THAT_MATTERS = ("support", "moves", "model", "data", "trees", "numerics")


def find_candidates(
    model: PhyloModel, config: dict[str, Any], inputs: Inputs, progress: Progress
) -> WeightedTopologies:
    if inputs.support_trees is not None:
        return inputs.support_trees
    support, seed, alignment = config["support"], config["seed"], inputs.alignment
    key = {name: config[name] for name in _SETTINGS_THAT_MATTER} | {"alignment": alignment.checksum}
    if support["name"] == "search":
        from vbpinf.support.search import search_topologies

        def find() -> WeightedTopologies:
            return search_topologies(model, seed, effort=support["effort"], progress=progress).topologies
    else:
        from vbpinf.support.ufboot import find_iqtree, ufboot_topologies

        key["iqtree"] = hashlib.sha256(Path(find_iqtree()).read_bytes()).hexdigest()

        def find() -> WeightedTopologies:
            runs, replicates, threads = support["runs"], support["replicates"], config["threads"]
            return ufboot_topologies(alignment, model.iqtree_name, seed, runs, replicates, threads, progress)

    return cached(key, find, progress)


def cached(
    key: dict[str, Any], find: Callable[[], WeightedTopologies], progress: Progress
) -> WeightedTopologies:
    """What `find` returns. One process finds it while the others wait. A broken cache is a miss."""
    digest = hashlib.sha256(json.dumps([key, _software()], sort_keys=True).encode()).hexdigest()
    file = cache_folder() / "supports" / f"{digest}.npz"
    with ExitStack() as stack:
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_acquire(filelock.FileLock(file.with_suffix(".lock")), progress))
        with suppress(OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
            stored = np.load(io.BytesIO(file.read_bytes()))
            return WeightedTopologies(stored["children"], stored["weights"])
        found, buffer = find(), io.BytesIO()
        np.savez(buffer, children=found.children, weights=found.weights)
        with suppress(VbpinfError):
            write_atomically(file, buffer.getvalue())
        return found


def _acquire(lock: filelock.BaseFileLock, progress: Progress) -> Any:
    try:
        return lock.acquire(timeout=0)
    except filelock.Timeout:
        with progress.stage("Waiting for another job's candidate trees", 1):
            return lock.acquire()


def _software() -> list[str]:
    """All that could change a search's numbers. Kernels are compiled for the processor at hand."""
    package, source = Path(__file__).parents[1], hashlib.sha256()
    for name in _CODE_THAT_MATTERS:
        for file in sorted((package / name).rglob("*.py")):
            source.update(file.read_bytes())
    return [source.hexdigest(), get_host_cpu_name(), *map(metadata.version, ("numba", "numpy", "scipy"))]
