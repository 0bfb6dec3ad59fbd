"""Default runs on large simulated alignments, beside IQ-TREE's maximum-likelihood tree."""

import numpy as np
from make_example import fasta_text
from measuring import remembered, timed_process, timed_run
from pages import table

from vbpinf.data.newick import parse_topology
from vbpinf.model.simulate import simulate_alignment
from vbpinf.runs.finished import open_run
from vbpinf.support.ufboot import find_iqtree
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import edge_clades

SIZES = (300, 2000), (30, 100_000)
MEAN_LENGTH = 0.03


def simulated(work, taxa, sites):
    """The alignment's file, the alignment, and the true tree."""
    generator = np.random.default_rng(taxa + sites)
    children = random_topologies(taxa, 1, generator)[0]
    alignment = simulate_alignment(children, generator.exponential(MEAN_LENGTH, 2 * taxa - 3), sites)
    file = work.resolve() / "scale" / f"{taxa}x{sites}.fasta"
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(fasta_text(alignment), encoding="utf-8")
    return file, alignment, children


def internal_splits(children):
    return {clade.tobytes() for clade in edge_clades(children[None])[0, len(children) + 2 :]}


def ours(work, taxa, sites):
    file, _, truth = simulated(work, taxa, sites)

    def measure():
        run = timed_run(file.with_suffix(""), f"alignment={file}")
        splits = open_run(file.with_suffix("")).results.splits
        majority = {clade.tobytes() for clade in splits.clades[splits.probability > 0.5]}
        true = internal_splits(truth)
        return run | {"found": len(majority & true), "wrong": len(majority - true) - taxa}

    return remembered(file.with_suffix(".json"), measure)


def iqtree(work, taxa, sites):
    file, alignment, truth = simulated(work, taxa, sites)

    def measure():
        prefix = file.with_suffix(".iqtree")
        options = "-m", "JC", "-T", 1, "--seed", 1, "--keep-ident", "--redo", "--prefix", prefix, "--fast"
        timed_process([find_iqtree(), "-s", file, *options])
        newick = file.with_suffix(".iqtree.treefile").read_text(encoding="utf-8")
        return len(internal_splits(parse_topology(newick, alignment.taxa)) & internal_splits(truth))

    return remembered(file.with_suffix(".iqtree.json"), measure)


def section(work):
    rows = []
    for taxa, sites in SIZES:
        run, peer = ours(work, taxa, sites), iqtree(work, taxa, sites)
        summary, evidence = run["summary"], run["summary"]["evidence"]["standard_error"]
        rows.append(
            {
                "Taxa × sites": f"{taxa:,} × {sites:,}",
                "Seconds": f"{run['seconds']:.0f}",
                "GB": f"{run['gigabytes']:.1f}",
                "ms a step": f"{1000 * summary['seconds']['train'] / summary['steps']:.1f}",
                "ESS": f"{summary['ess_fraction']:.1%}",
                "From MCMC": f"{summary['refinement']['mcmc_share']:.0%}",
                "Split s.e.": f"{summary['largest_split_error']:.3f}",
                "Evidence s.e.": "none" if evidence is None else f"{evidence:.3f}",
                "Warnings": len(summary["warnings"]),
                "True, wrong splits": f"{run['found']}, {run['wrong']}",
                "IQ-TREE's": f"{peer}, {taxa - 3 - peer}",
            }
        )
    return table(rows)
