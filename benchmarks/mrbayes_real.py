"""Race MrBayes to a split error of 0.02 on four published analyses.

    python benchmarks/mrbayes_real.py <folder of the files> <work folder> [--only prot_M126 ...] [--cap 10]

Both programs read one NEXUS file with a MrBayes block, on one core. MrBayes makes one run of its usual four
chains, and is stopped after `cap` times our seconds. Errors are the largest difference from a longer run of
ours with another seed, which is no independent reference: mrbayes_models.py checks that the two agree.
"""

import argparse
import re
import subprocess
from contextlib import suppress
from pathlib import Path

import numpy as np
from measuring import remembered, timed_run
from mrbayes import COMMAND, KERNELS, QUIET
from pages import put_section, table

import vbpinf
from vbpinf.data.newick import parse_topologies
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.reporting.posterior_trees import smaller_side
from vbpinf.trees.splits import split_probabilities
from vbpinf.trees.topology import tally

BURN_IN, TARGET, POINTS = 0.25, 0.02, 20
UNLINKED = (
    "unlink revmat=(all) shape=(all) statefreq=(all) pinvar=(all); prset applyto=(all) ratepr=variable;"
)
ANALYSES = {
    "prot_M126.phy": "prset aamodelpr=fixed(lg); lset rates=gamma;",
    "avian_ovomucoids.nex": "prset aamodelpr=fixed(jones);",
    "cynmix.nex": "set partition=favored; lset applyto=(1) rates=gamma; "
    f"lset applyto=(2,3,4,5) rates=invgamma nst=6; {UNLINKED}",
    "d59_8.phy": f"set partition=genes; lset applyto=(all) nst=6 rates=gamma; {UNLINKED}",
}


def nexus_text(path):
    text, commands = path.read_text(encoding="utf-8"), ANALYSES[path.name]
    if path.suffix == ".phy":
        alignment = vbpinf.read_alignment(path)
        rows = "\n".join(f"t{number} {row}" for number, row in enumerate(alignment.sequences))
        text = (
            f"#NEXUS\nbegin data;\ndimensions ntax={alignment.n_taxa} nchar={alignment.n_sites};\n"
            f"format datatype={alignment.datatype} gap=- missing=?;\nmatrix\n{rows}\n;\nend;\n"
        )
        if (sets := path.with_suffix(".partitions.nex")).exists():
            charsets = dict(re.findall(r"charset (\w+) = ([^;]+);", sets.read_text(encoding="utf-8")))
            defined = "".join(f"charset {name} = {sites}; " for name, sites in charsets.items())
            commands = f"{defined}partition genes = {len(charsets)}: {', '.join(charsets)}; {commands}"
    return f"{text}\nbegin mrbayes;\n{commands}\nend;\n"


def split_error(probabilities, reference):
    return max(
        abs(probabilities.get(split, 0) - reference.get(split, 0)) for split in probabilities | reference
    )


def our_splits(folder):
    return {split.taxa: split.probability for split in vbpinf.load(folder).splits if len(split.taxa) > 1}


def errors_of_mrbayes(folder, text, seconds, taxa, reference):
    """After each twentieth of the time."""
    folder.mkdir(exist_ok=True)
    chain = f"mcmc ngen=1000000000 nruns=1 samplefreq=100 {QUIET}"
    settings = f"set autoclose=yes nowarn=yes seed=1 swapseed=1 {KERNELS['native']}"
    (folder / "run.nex").write_text(f"{text}begin mrbayes;\n{settings}; {chain};\nend;\n", encoding="utf-8")
    with suppress(subprocess.TimeoutExpired):
        subprocess.run(COMMAND, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, timeout=seconds)
    newicks = re.findall(r"\[&U\] (\(.*\));", (folder / "run.nex.t").read_text(encoding="utf-8"))
    trees = parse_topologies(newicks, TaxonLabels([str(row + 1) for row in range(len(taxa))], {}))
    errors = []
    for stop in np.linspace(0, len(trees), POINTS + 1)[1:].astype(int) + 1:
        clades, shares = split_probabilities(tally(np.asarray(trees)[int(BURN_IN * stop) : stop]))
        sides = (frozenset(smaller_side(clade, taxa)) for clade in clades[len(taxa) :])
        errors.append(split_error(dict(zip(sides, shares[len(taxa) :].tolist(), strict=True)), reference))
    return errors


def row_of(path, work, cap):
    text, file = nexus_text(path), work / f"{path.stem}.nex"
    file.write_text(text, encoding="utf-8")

    def run(name, *words):
        words = f"alignment={file.resolve()}", "mrbayes_block=true", "threads=1", "tracker=none", *words
        return remembered(
            work / f"{path.stem}-{name}.json", lambda: timed_run(work / f"{path.stem}-{name}", *words)
        )

    longer = run("longer", "seed=1", "sampling.split_error=0.003", "sampling.evidence_error=100")
    ours, reference = run("default"), our_splits(longer["folder"])
    seconds, taxa = ours["seconds"], vbpinf.load(ours["folder"]).taxa
    errors = remembered(
        work / f"{path.stem}-mrbayes.json",
        lambda: errors_of_mrbayes(work / f"{path.stem}-mrbayes", text, cap * seconds, taxa, reference),
    )
    reached = 1 + max((point for point, error in enumerate(errors, 1) if error > TARGET), default=0)
    evidence, needed = ours["summary"]["evidence"], min(reached / POINTS, 1) * cap * seconds
    return {
        "File": path.name,
        "Our seconds, with the evidence": f"{seconds:.0f}",
        "Evidence": f"{evidence['value']:.2f} ± {evidence['standard_error']:.2f}",
        "Our split error": f"{split_error(our_splits(ours['folder']), reference):.3f}",
        "MrBayes's at the cap": f"{errors[-1]:.3f}",
        "Its seconds to 0.02": f"{'over ' * (reached > POINTS)}{needed:.0f}",
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("files", type=Path)
    parser.add_argument("work", type=Path)
    parser.add_argument("--only", nargs="+", choices=[Path(name).stem for name in ANALYSES])
    parser.add_argument("--cap", type=float, default=10)
    arguments = parser.parse_args()
    arguments.work.mkdir(parents=True, exist_ok=True)
    paths = [
        arguments.files / name
        for name in ANALYSES
        if Path(name).stem in (arguments.only or [Path(name).stem])
    ]
    put_section("models.md", "race", table([row_of(path, arguments.work, arguments.cap) for path in paths]))


if __name__ == "__main__":
    main()
