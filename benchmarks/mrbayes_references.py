"""Simulate alignments and record MrBayes's answers on them.

    python benchmarks/mrbayes_references.py <folder> [--only hky12 ...]

Each case leaves `<name>.fasta`, its true tree `<name>.nwk` and `<name>.json`: the MrBayes settings, the
splits above 0.01, how far two runs differed, each parameter's mean and sd, and independent stepping-stone
estimates. A case whose JSON exists is skipped.
"""

import json
import shutil
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from make_example import fasta_text
from measuring import parser_for
from mrbayes import JC69, QUIET, read_table, run_mrbayes, stepping_stone_estimate

from vbpinf.data.write_trees import format_newick
from vbpinf.model.simulate import simulate_alignment
from vbpinf.trees.generate import random_topologies

BURN_IN = 0.2


@dataclass(frozen=True)
class Case:
    """Lengths are exponential with the given means. MrBayes makes two runs of `generations` each."""

    seed: int
    taxa: int
    sites: int
    pendant_mean: float
    internal_mean: float
    generations: int
    settings: str = JC69
    truth: dict = field(default_factory=dict)
    stepping_stones: int = 0


CASES = {
    "hky12": Case(
        seed=1,
        taxa=12,
        sites=600,
        pendant_mean=0.08,
        internal_mean=0.03,
        generations=1_000_000,
        settings="lset nst=2 rates=invgamma; prset brlenspr=unconstrained:gammadir(1,0.1,1,1)",
        truth={
            "model": "hky",
            "rates": "invgamma",
            "kappa": 4.0,
            "frequencies": [0.3, 0.2, 0.15, 0.35],
            "alpha": 0.8,
            "pinvar": 0.25,
        },
        stepping_stones=3,
    ),
    "star16": Case(seed=2, taxa=16, sites=500, pendant_mean=0.04, internal_mean=0.002, generations=1_500_000),
    "middle18": Case(
        seed=3, taxa=18, sites=400, pendant_mean=0.05, internal_mean=0.015, generations=1_000_000
    ),
    "deep20": Case(seed=4, taxa=20, sites=300, pendant_mean=0.3, internal_mean=0.08, generations=2_000_000),
}


def simulate(case):
    generator = np.random.default_rng(case.seed)
    children = random_topologies(case.taxa, 1, generator)[0]
    means = np.where(np.arange(2 * case.taxa - 3) < case.taxa, case.pendant_mean, case.internal_mean)
    lengths = generator.exponential(means)
    alignment = simulate_alignment(children, lengths, case.sites, case.seed, **case.truth)
    return alignment, format_newick(children, alignment.taxa, lengths)


def summarise_parameters(folder):
    runs = [read_table(path) for path in sorted(folder.glob("run.nex.run*.p"))]
    rows = [row for run in runs for row in run[int(BURN_IN * len(run)) :]]
    names = [name for name in rows[0] if name.lower() not in ("gen", "lnl", "lnpr", "lnlike", "lnprior")]
    columns = {name: np.array([float(row[name]) for row in rows]) for name in names}
    return {name: {"mean": round(x.mean(), 5), "sd": round(x.std(), 5)} for name, x in columns.items()}


def summarise_splits(folder, taxa):
    """Each split's smaller side and probability, and the largest difference between the two runs."""
    marks = {row["ID"]: row["Partition"] for row in read_table(folder / "run.nex.parts")}
    splits, difference = [], 0.0
    for row in read_table(folder / "run.nex.tstat"):
        difference = max(difference, float(row["Max(s)"]) - float(row["Min(s)"]))
        sides = [[t for t, mark in zip(taxa, marks[row["ID"]], strict=True) if mark == side] for side in "*."]
        if (probability := float(row["Probability(=s)"])) > 0.01:
            splits.append([min(sides, key=len), round(probability, 4)])
    return splits, round(difference, 4)


def reference(case, alignment, kernel):
    chain = f"ngen={case.generations} nchains=1 samplefreq=100 {QUIET}"
    settings = f"{case.settings}; mcmc {chain} nruns=2"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        summary = f"sumt relburnin=yes burninfrac={BURN_IN} minpartfreq=0.005 calctreeprobs=no"
        run_mrbayes(folder, alignment, case.seed, f"{settings}; {summary}", kernel)
        splits, difference = summarise_splits(folder, alignment.taxa)
        parameters = summarise_parameters(folder)
    estimates = [
        stepping_stone_estimate(alignment, 100 + run, f"{case.settings}; ss {chain} nruns=1", kernel)
        for run in range(case.stepping_stones)
    ]
    return {
        "settings": settings,
        "largest_split_difference_between_runs": difference,
        "stepping_stone_runs": estimates,
        "parameters": parameters,
        "splits": splits,
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--beagle", action="store_true", help="use BEAGLE's SSE kernels")
    arguments = parser.parse_args()
    if not shutil.which("mb"):
        parser.error("MrBayes (mb) is not on PATH")
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for name in arguments.only:
        path = arguments.folder / f"{name}.json"
        if not path.exists():
            alignment, newick = simulate(CASES[name])
            path.with_suffix(".fasta").write_text(fasta_text(alignment), encoding="utf-8")
            path.with_suffix(".nwk").write_text(newick + "\n", encoding="utf-8")
            answers = reference(CASES[name], alignment, "BEAGLE SSE" if arguments.beagle else "native")
            path.write_text(json.dumps(answers) + "\n", encoding="utf-8")
        print(path, flush=True)


if __name__ == "__main__":
    main()
