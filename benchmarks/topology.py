"""What each part of the clade network contributes, for docs/results.md.

    python benchmarks/topology.py WORK DIFFUSE_ALIGNMENT...

Every row is a fit alone with seed 0, on one support and for equal steps. Measurements are kept in WORK.
"""

from contextlib import nullcontext
from pathlib import Path
from unittest.mock import patch

import numpy as np
from measuring import parser_for, remembered
from pages import put_section, table

import vbpinf

WITH_REFERENCE = "ds1", "ds4"


def without_refit():
    return patch("vbpinf.inference.fit.refit", lambda *_: None)


def without_contexts():
    return patch("vbpinf.variational.clades.contexts._History.best_question", lambda *_: (-1, None))


def without_collapsing():
    return patch(
        "vbpinf.variational.clades.network.has_changes", lambda trees, _: np.ones(trees.shape[:2], bool)
    )


FAMILIES = {
    "SBN": ("sbn", nullcontext),
    "Clade network": ("clades", nullcontext),
    "without the refit": ("clades", without_refit),
    "without contexts": ("clades", without_contexts),
    "without collapsed edges": ("clades", without_collapsing),
}


def summary(work, title, name, **source):
    def measure():
        topology, change = FAMILIES[title]
        with change():
            return vbpinf.fit(**source, topology=topology, fit_only=True, threads=1, progress=False).summary

    return remembered(work / f"{title}-{name}.json", measure)


def main():
    parser = parser_for(__doc__)
    parser.add_argument("work", type=Path)
    parser.add_argument("diffuse", nargs="+", type=Path)
    arguments, rows = parser.parse_args(), []
    for title in FAMILIES:
        rows.append(row := {"Family": title})
        for data in WITH_REFERENCE:
            row[f"KL, {data.upper()}"] = (
                f"{summary(arguments.work, title, data, data=data)['kl_to_reference']:.3f}"
            )
        for file in arguments.diffuse:
            row[f"ELBO, {file.stem}"] = (
                f"{summary(arguments.work, title, file.stem, alignment=file)['elbo']['mean']:.1f}"
            )
    put_section("results.md", "topology", table(rows))


if __name__ == "__main__":
    main()
