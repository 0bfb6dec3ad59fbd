"""Compare with long MrBayes runs on small partitioned, protein, mixed and constrained files.

    python benchmarks/mrbayes_models.py <folder> [--only partitioned ...] [--generations 4000000]

Both programs read one NEXUS file with a MrBayes block. MrBayes makes two runs of one chain, and three
stepping-stone runs. Its answers are kept in the folder. The table goes into docs/results.md.
"""

import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
from measuring import parser_for, remembered
from mrbayes import COMMAND, QUIET
from mrbayes_references import BURN_IN, summarise_parameters, summarise_splits
from pages import put_section, table

import vbpinf
from vbpinf.data.layout import Layout, Partition
from vbpinf.model.simulate import simulate_from_prior

N_TAXA, STONES = 8, 3
SHORT_EDGES = {"name": "exponential", "rate": 15.0}
TWO_SETS = "charset a = 1-{0}; charset b = {1}-{2}; partition two = 2: a, b; set partition = two;"
# Each partition's data type, sites and true model, and the commands of the block.
CASES = {
    "partitioned": (
        [("dna", 150, "HKY+G"), ("dna", 100, "GTR+G")],
        f"{TWO_SETS.format(150, 151, 250)} lset applyto=(1) nst=2 rates=gamma; lset applyto=(2) nst=6 "
        "rates=gamma; unlink statefreq=(all) shape=(all); prset applyto=(all) ratepr=variable;",
    ),
    "protein": ([("protein", 50, "WAG")], "prset aamodelpr=fixed(wag);"),
    "mixed": (
        [("standard", 40, "MK+G"), ("dna", 150, "HKY")],
        f"{TWO_SETS.format(40, 41, 190)} lset applyto=(1) coding=variable rates=gamma; "
        "lset applyto=(2) nst=2; prset applyto=(all) ratepr=variable;",
    ),
    "constrained": (
        [("dna", 120, "HKY")],
        "lset nst=2; constraint clade = t1 t2 t5; prset topologypr=constraints(clade);",
    ),
}


def nexus_text(parts, block):
    starts = np.cumsum([0, *(sites for _, sites, _ in parts)])
    sets = [
        (kind, range(start, start + sites), model)
        for (kind, sites, model), start in zip(parts, starts, strict=False)
    ]
    layout = Layout(tuple(Partition("", tuple(sites), kind, model) for kind, sites, model in sets))
    alignment = simulate_from_prior(N_TAXA, starts[-1], 1, branch_prior=SHORT_EDGES, layout=layout).alignment
    datatype = alignment.datatype
    if datatype == "mixed":
        datatype = f"mixed({','.join(f'{kind}:{sites[0] + 1}-{sites[-1] + 1}' for kind, sites, _ in sets)})"
    rows = "\n".join(map(" ".join, zip(alignment.taxa, alignment.sequences, strict=True)))
    return (
        f"#NEXUS\nbegin data;\ndimensions ntax={N_TAXA} nchar={starts[-1]};\n"
        f"format datatype={datatype} gap=- missing=?;\nmatrix\n{rows}\n;\nend;\n"
        f"begin mrbayes;\n{block}\nend;\n"
    )


def run_with(folder, text, seed, commands):
    """The log of MrBayes on a file, followed by these commands."""
    folder.mkdir(parents=True, exist_ok=True)
    settings = f"set autoclose=yes nowarn=yes seed={seed} swapseed={seed} usebeagle=no"
    (folder / "run.nex").write_text(f"{text}begin mrbayes;\n{settings}; {commands}; quit;\nend;\n", "utf-8")
    return subprocess.run(
        COMMAND, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True
    ).stdout


def answers_of_mrbayes(folder, text, generations):
    chain = f"ngen={generations} nchains=1 samplefreq=100 {QUIET}"
    summary = f"sumt relburnin=yes burninfrac={BURN_IN} minpartfreq=0.005 calctreeprobs=no"
    run_with(folder / "mcmc", text, 1, f"mcmc {chain} nruns=2; {summary}")
    splits, difference = summarise_splits(folder / "mcmc", [f"t{taxon}" for taxon in range(N_TAXA)])
    logs = [run_with(folder / "ss", text, 2 + run, f"ss {chain} nruns=1") for run in range(STONES)]
    evidence = [float(re.search(r"Marginal likelihood \(ln\)\s+-+\s+1\s+(\S+)", log)[1]) for log in logs]
    parameters = summarise_parameters(folder / "mcmc")
    return {"splits": splits, "difference": difference, "parameters": parameters, "evidence": evidence}


def largest_split_difference(posterior, splits):
    taxa = frozenset(posterior.taxa)
    ours = {frozenset((split.taxa, taxa - split.taxa)): split.probability for split in posterior.splits}
    theirs = {frozenset((frozenset(side), taxa - set(side))): probability for side, probability in splits}
    inner = [split for split in ours | theirs if min(map(len, split)) > 1]
    return max(abs(ours.get(split, 0.0) - theirs.get(split, 0.0)) for split in inner)


def row_of(name, folder, generations):
    text, file = nexus_text(*CASES[name]), folder / f"{name}.nex"
    theirs = remembered(folder / f"{name}.json", lambda: answers_of_mrbayes(folder / name, text, generations))
    file.write_text(text, encoding="utf-8")
    posterior = vbpinf.fit(file, mrbayes_block=True, threads=1, progress=False)
    means = {column: values["mean"] for column, values in posterior.summary["parameters"].items()}
    distances = [
        abs(means[column.replace("TL{all}", "TL")] - values["mean"]) / values["sd"]
        for column, values in theirs["parameters"].items()
    ]
    evidence, stones = posterior.summary["evidence"], np.array(theirs["evidence"])
    return {
        "File": name,
        "Largest split difference": f"{largest_split_difference(posterior, theirs['splits']):.3f}",
        "Between MrBayes's runs": f"{theirs['difference']:.3f}",
        "Largest difference of a mean, sd": f"{max(distances):.2f}",
        "Evidence": f"{evidence['value']:.2f} ± {evidence['standard_error']:.2f}",
        "MrBayes's": f"{stones.mean():.2f} ± {stones.std(ddof=1) / np.sqrt(STONES):.2f}",
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--generations", type=int, default=4_000_000)
    arguments = parser.parse_args()
    if not shutil.which("mb"):
        parser.error("MrBayes (mb) is not on PATH")
    rows = [row_of(name, arguments.folder, arguments.generations) for name in arguments.only]
    put_section("results.md", "mrbayes", table(rows))


if __name__ == "__main__":
    main()
