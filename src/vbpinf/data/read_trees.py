"""Read tree files into weighted topologies."""

import glob
import itertools
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from vbpinf.data.faults import Fault, faults_in
from vbpinf.data.newick import TreeFault, parse_topologies
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.data.text import local_path, read_text
from vbpinf.data.tree_cache import remembered
from vbpinf.data.tree_files import Translation, WrittenTree, trees_in
from vbpinf.errors import VbpinfError
from vbpinf.numerics.arrays import Ints
from vbpinf.trees.topology import WeightedTopologies, tally

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def expand_paths(paths: Paths) -> list[Path]:
    """The files that a path, a glob or a list of either names. A file's own name is never taken as a glob."""
    found: list[Path] = []
    for entry in [paths] if isinstance(paths, str | os.PathLike) else paths:
        path = str(local_path(entry))
        matches = [path] if os.path.lexists(path) else sorted(glob.glob(path, recursive=True))  # noqa: PTH207
        if not matches:
            raise VbpinfError(f"{os.fspath(entry)}: there is no such file.")
        found += map(Path, matches)
    if not found:
        raise VbpinfError("No tree file was named.")
    return found


def read_topologies(paths: Paths, taxa: Sequence[str], burnin: float = 0.0) -> WeightedTopologies:
    """The distinct unrooted topologies in some files. Each file has the same weight, and all sum to one.

    `burnin` is the share of the trees at the start of each chain's file that is dropped.
    """
    files = expand_paths(paths)
    return remembered(lambda: _read_files(files, taxa, burnin), files, taxa, burnin)


def _read_files(files: list[Path], taxa: Sequence[str], burnin: float) -> WeightedTopologies:
    parsed = _ParsedTrees(taxa)
    rows, weights = [], []
    for file in files:
        with faults_in(file):
            trees = _after_burnin(trees_in(read_text(file).content), burnin)
            rows.append(parsed.rows_of(trees))
            written = np.array([tree.weight for tree in trees])
            if not written.any():
                raise Fault("every tree has the weight zero.")
            written /= written.max()
            weights.append(written / (written.sum() * len(files)))
    totals = np.bincount(np.concatenate(rows), np.concatenate(weights)).astype(np.float64)
    return tally(np.concatenate(parsed.batches)[totals > 0], totals[totals > 0])


def _after_burnin(trees: list[WrittenTree], burnin: float) -> list[WrittenTree]:
    """Trees of unequal weight are a summary, such as .trprobs, whose first are its best. They all stay."""
    if len({tree.weight for tree in trees}) > 1:
        return trees
    return trees[min(int(round(burnin * len(trees), 6)), len(trees) - 1) :]


class _ParsedTrees:
    """Parses each distinct string once, however many lines and files repeat it."""

    def __init__(self, taxa: Sequence[str]) -> None:
        self.batches: list[Ints] = []
        self._taxa = taxa
        self._rows: dict[Translation, dict[str, int]] = {}
        self._count = 0

    def rows_of(self, trees: list[WrittenTree]) -> list[int]:
        """Where each tree is in the concatenated `batches`."""
        rows = []
        for translation, group in itertools.groupby(trees, lambda tree: tree.translation):
            known = self._rows.setdefault(translation, {})
            new: list[WrittenTree] = []
            for tree in group:
                if tree.newick not in known:
                    known[tree.newick] = self._count + len(new)
                    new.append(tree)
                rows.append(known[tree.newick])
            if new:
                self._parse(new, TaxonLabels(self._taxa, dict(translation)))
        return rows

    def _parse(self, trees: list[WrittenTree], labels: TaxonLabels) -> None:
        try:
            self.batches.append(parse_topologies([tree.newick for tree in trees], labels))
        except TreeFault as fault:
            raise Fault(str(fault), trees[fault.tree].line) from None
        self._count += len(trees)
