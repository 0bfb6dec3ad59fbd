"""Many simulated genes of 20 taxa and 600 sites under GTR+Γ, as one command on all cores.

python benchmarks/genes.py [COUNT...]
"""

import tempfile
from pathlib import Path

import numpy as np
from make_example import fasta_text
from measuring import parser_for, timed_vbpinf
from pages import put_section, table

from vbpinf.model.simulate import simulate_alignment
from vbpinf.trees.generate import random_topologies

TAXA, SITES, MEAN_LENGTH = 20, 600, 0.05


def row_of(count):
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(count):
            generator = np.random.default_rng(seed)
            tree = random_topologies(TAXA, 1, generator)[0], generator.exponential(MEAN_LENGTH, 2 * TAXA - 3)
            gene = simulate_alignment(
                *tree,
                SITES,
                seed,
                model="hky",
                rates="gamma",
                kappa=4,
                alpha=0.5,
                frequencies=[0.3, 0.2, 0.2, 0.3],
            )
            Path(folder, f"gene{seed}.fasta").write_text(fasta_text(gene), encoding="utf-8")
        words = f"alignment={folder}/*.fasta", "model=gtr", "rates=gamma", f"out={folder}/runs"
        usage = timed_vbpinf("train", "-m", *words)
    return {
        "Genes": count,
        "Seconds a gene": f"{usage['seconds'] / count:.1f}",
        "GB, largest process": f"{usage['gigabytes']:.2f}",
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[10, 100])
    put_section("performance.md", "genes", table(list(map(row_of, parser.parse_args().counts))))


if __name__ == "__main__":
    main()
