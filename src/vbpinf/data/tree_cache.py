"""Large tree files are parsed once, and the result is kept in the user's cache under their checksum."""

import contextlib
import hashlib
import json
import os
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from vbpinf.data import limits
from vbpinf.data.cache import cache_folder
from vbpinf.trees.topology import WeightedTopologies

_VERSION = 1  # Raise it when the same files would be read differently.
_SMALLEST_BYTES = 2**20
_ENTRIES_KEPT = 8


def remembered(
    parse: Callable[[], WeightedTopologies], files: list[Path], taxa: Sequence[str], burnin: float
) -> WeightedTopologies:
    """What `parse` gives for these files, taxa and burn-in. A damaged or read-only cache costs only time."""
    entry = _entry(files, taxa, burnin)
    if entry is None:
        return parse()
    # A zip archive has its own checksums, and reports damage with many kinds of exception.
    with contextlib.suppress(Exception), entry.open("rb") as file, np.load(file) as arrays:
        return WeightedTopologies(arrays["children"], arrays["weights"])
    topologies = parse()
    if _entry(files, taxa, burnin) == entry:  # Otherwise a file has grown meanwhile.
        with contextlib.suppress(OSError):
            _store(entry, topologies)
    return topologies


def _entry(files: list[Path], taxa: Sequence[str], burnin: float) -> Path | None:
    """None for small files, for a pipe, which can be read only once, and for what the reader will refuse."""
    digests = []
    try:
        sizes = [path.stat().st_size for path in files]
        if sum(sizes) < _SMALLEST_BYTES or max(sizes) > limits.MAX_BYTES or not all(map(Path.is_file, files)):
            return None
        for path in files:
            with path.open("rb") as file:
                digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    except OSError:
        return None
    key = hashlib.sha256(json.dumps([_VERSION, list(taxa), burnin, digests]).encode()).hexdigest()
    return cache_folder() / "trees" / f"{key}.npz"


def _store(entry: Path, topologies: WeightedTopologies) -> None:
    entry.parent.mkdir(parents=True, exist_ok=True)
    partial = entry.with_suffix(f".{os.getpid()}")
    try:
        with partial.open("wb") as file:
            np.savez(file, children=topologies.children, weights=topologies.weights)
        partial.replace(entry)
    finally:
        partial.unlink(missing_ok=True)
    for old in sorted(entry.parent.iterdir(), key=lambda path: path.stat().st_mtime)[:-_ENTRIES_KEPT]:
        old.unlink()
