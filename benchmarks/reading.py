"""How reading time grows with sites, taxa and trees."""

import os
import tempfile
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from unittest.mock import patch

import numpy as np
from pages import table

from vbpinf.data.read_alignment import read_alignment
from vbpinf.data.read_trees import read_topologies
from vbpinf.data.write_trees import format_sample
from vbpinf.trees.generate import random_topologies

WIDTH, TAXA, SITES, TREES = 60, 100, 10_000, 500
HEADERS = {
    "FASTA": "",
    "PHYLIP": "{taxa} {sites}\n",
    "NEXUS": "#NEXUS\nbegin data; dimensions ntax={taxa} nchar={sites}; format interleave; matrix\n",
    "MEGA": "#mega\n!Title reading;\n",
    "Clustal": "CLUSTAL W\n\n",
    "Stockholm": "# STOCKHOLM 1.0\n",
}
FOOTERS = {"NEXUS": ";\nend;\n", "Stockholm": "//\n"}


def names(n_taxa: int) -> list[str]:
    return [f"taxon_{index}" for index in range(n_taxa)]


def alignment_reader(form: str, path: Path, taxa: int, sites: int) -> Callable[[], object]:
    """FASTA is wrapped, and the others are interleaved."""
    letters = np.random.default_rng(0).choice(np.frombuffer(b"ACGT-", np.uint8), (taxa, sites))
    rows = {name: row.tobytes().decode() for name, row in zip(names(taxa), letters, strict=True)}
    starts = range(0, sites, WIDTH)
    if form == "FASTA":
        lines = [
            f">{name}\n" * (at == 0) + row[at : at + WIDTH] for name, row in rows.items() for at in starts
        ]
    else:
        lines = [
            f"{'#' * (form == 'MEGA')}{name} " * (at == 0 or form != "PHYLIP") + row[at : at + WIDTH]
            for at in starts
            for name, row in rows.items()
        ]
    header = HEADERS[form].format(taxa=taxa, sites=sites)
    path.write_text(header + "\n".join(lines) + "\n" + FOOTERS.get(form, ""), encoding="utf-8")
    return partial(read_alignment, path)


def tree_reader(path: Path, taxa: int, trees: int) -> Callable[[], object]:
    """Distinct topologies with lengths, as in MrBayes's .t file."""
    generator = np.random.default_rng(0)
    lengths = generator.exponential(0.1, (trees, 2 * taxa - 3))
    text = format_sample(random_topologies(taxa, trees, generator), names(taxa), lengths)[0]
    path.write_text(text, encoding="utf-8")
    return partial(read_topologies, path, names(taxa))


def growth(title: str, prepare: Callable[..., Callable[[], object]], **sizes: int) -> dict[str, str]:
    """The best CPU time of three, and its ratio with each size ten times larger."""

    def seconds(**larger: int) -> float:
        return min(timeit.repeat(prepare(**sizes | larger), timer=time.process_time, number=1, repeat=3))

    base = seconds()
    described = ", ".join(f"{size:,} {key}" for key, size in sizes.items())
    ratios = {key: f"{seconds(**{key: 10 * size}) / base:.1f}" for key, size in sizes.items()}
    row = {"Format": title, "Size": described, "Seconds": f"{base:.3f}"}
    return row | {f"Ten times the {key}": ratios.get(key, "") for key in ("taxa", "sites", "trees")}


def section() -> str:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "input"
        # A file cannot hold a cache, so every reading parses.
        with patch.dict(os.environ, VBPINF_CACHE=str(path)):
            rows = [
                growth(form, partial(alignment_reader, form, path), taxa=TAXA, sites=SITES)
                for form in HEADERS
            ]
            return table([*rows, growth("NEXUS trees", partial(tree_reader, path), taxa=TAXA, trees=TREES)])
