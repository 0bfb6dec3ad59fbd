"""Simulate the shipped example again: 600 sites under JC69 on its true tree, `example.nwk`.

    python benchmarks/make_example.py [folder]

Three internal edges expect about one substitution each, so the data leave their splits uncertain.
"""

import argparse
import re
from pathlib import Path

from vbpinf.data.benchmark import alignment_path
from vbpinf.data.newick import parse_tree
from vbpinf.model.simulate import simulate_alignment

SITES, SEED = 600, 1


def fasta_text(alignment):
    rows = zip(alignment.taxa, alignment.sequences, strict=True)
    return "".join(f">{name}\n{sequence}\n" for name, sequence in rows)


def main():
    shipped = alignment_path("example")
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path, nargs="?", default=shipped.parent)
    folder = parser.parse_args().folder
    newick = shipped.with_suffix(".nwk").read_text(encoding="utf-8")
    taxa = sorted(re.findall(r"taxon_\w", newick))
    alignment = simulate_alignment(*parse_tree(newick, taxa), SITES, SEED, taxa=taxa)
    (folder / shipped.name).write_text(fasta_text(alignment), encoding="utf-8", newline="\n")


if __name__ == "__main__":
    main()
