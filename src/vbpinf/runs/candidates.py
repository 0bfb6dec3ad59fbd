"""The trees that a support is built from. Runs that would find the same ones share them through a cache."""

import hashlib
import json
from collections.abc import Callable
from contextlib import ExitStack, suppress
from importlib import metadata
from pathlib import Path
from typing import Any, TypeVar

import filelock
from llvmlite.binding import get_host_cpu_name

from vbpinf.data.cache import cache_folder
from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import digests_of
from vbpinf.folders.inputs import Inputs
from vbpinf.inference.stored import archived, restored, stored, unarchived
from vbpinf.model.joint import PhyloModel
from vbpinf.progress import Progress
from vbpinf.reporting.atomic import write_atomically
from vbpinf.support.search import SearchResult
from vbpinf.trees.topology import WeightedTopologies

_CODE_THAT_MATTERS = ("support", "moves", "model", "data", "trees", "numerics")
T = TypeVar("T")


def find_candidates(
    model: PhyloModel, config: dict[str, Any], inputs: Inputs, progress: Progress
) -> WeightedTopologies | None:
    """None if they are to come from the built-in search."""
    support = config["support"]
    if support["name"] != "ufboot":
        return inputs.support_trees and _constrained(model, inputs.support_trees)
    from vbpinf.support.ufboot import find_iqtree, ufboot_topologies

    def find() -> WeightedTopologies:
        sizes = support["runs"], support["replicates"], config["threads"]
        return ufboot_topologies(model, config["seed"], *sizes, progress)

    key = _key(config, inputs) | {"iqtree": hashlib.sha256(Path(find_iqtree()).read_bytes()).hexdigest()}
    return _constrained(model, cached(key, WeightedTopologies, find, progress))


def _constrained(model: PhyloModel, trees: WeightedTopologies) -> WeightedTopologies:
    """Every tree of a support is made of its trees' splits, so it holds the constraints if they all do."""
    if (held := model.constraints.holds(trees.children)).all():
        return trees
    if not held.any():
        raise VbpinfError("None of the support's trees holds every constraint. Use support=search.")
    return WeightedTopologies(
        trees.children[held], trees.weights[held] * trees.weights.sum() / trees.weights[held].sum()
    )


def shared_search(
    config: dict[str, Any], inputs: Inputs, progress: Progress, search: Callable[[], SearchResult]
) -> SearchResult:
    return cached(_key(config, inputs), SearchResult, search, progress)


def cached(key: dict[str, Any], kind: type[T], find: Callable[[], T], progress: Progress) -> T:
    """What `find` returns. One process finds it while the others wait. A broken cache is a miss."""
    digest = hashlib.sha256(json.dumps([key, _software()], sort_keys=True).encode()).hexdigest()
    file = cache_folder() / "supports" / f"{digest}.pt"
    with ExitStack() as stack:
        with suppress(OSError):
            file.parent.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_acquire(filelock.FileLock(file.with_suffix(".lock")), progress))
        with suppress(Exception):
            return restored(kind, unarchived(file.read_bytes()))
        found = find()
        with suppress(VbpinfError):
            write_atomically(file, archived(stored(found)))
        return found


def _key(config: dict[str, Any], inputs: Inputs) -> dict[str, Any]:
    return {"support": config["support"], "seed": config["seed"]} | digests_of(inputs.analysis)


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
