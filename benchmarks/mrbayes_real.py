"""Race MrBayes to a split error of 0.02 on real alignments, for docs/performance.md.

    python benchmarks/mrbayes_real.py DATA WORK [--only prot_M126 ...] [--cap 240] [--chains-only]

Both programs read one NEXUS file with a MrBayes block, on one core. MrBayes makes one run of its usual four
chains, for `cap` seconds of CPU time. Its trees depend only on the seed, so `--chains-only` may make them on
a busy machine; its speed is measured later, beside our run. An error is the largest difference from a longer
run of ours with another seed, which `--chains-only` makes too, or else from the timed run. Neither is an
independent reference: mrbayes_models.py checks that the two programs agree.
"""

import re
import resource
import subprocess
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from inputs import find
from measuring import ROUGH, parser_for, remembered, remembered_run, timed_process
from mrbayes import COMMAND, KERNELS, QUIET
from pages import put_section, table

import vbpinf
from vbpinf.data.newick import parse_topologies
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.reporting.posterior_trees import smaller_side
from vbpinf.trees.splits import split_probabilities
from vbpinf.trees.topology import tally

BURN_IN, TARGET, POINTS, SAMPLE_EVERY = 0.25, 0.02, 20, 20
# MrBayes's speed comes from a run of this share of its generations.
TIMED_SHARE = 0.04
# A chain with a larger error has not found the posterior yet.
LOST = 0.5
UNLINKED = (
    "unlink revmat=(all) shape=(all) statefreq=(all) pinvar=(all); prset applyto=(all) ratepr=variable;"
)
ANALYSES = {
    "prot_M126.phy": "prset aamodelpr=fixed(lg); lset rates=gamma;",
    "avian_ovomucoids.nex": "prset aamodelpr=fixed(jones);",
    "cynmix.nex": "set partition=favored; lset applyto=(1) rates=gamma; "
    f"lset applyto=(2,3,4,5) rates=invgamma nst=6; {UNLINKED}",
    "d59_8.phy": f"set partition=genes; lset applyto=(all) nst=6 rates=gamma; {UNLINKED}",
    **dict.fromkeys(
        ("iqtree_44.phy", "RSV2.nex", "raxml101.phy", "raxml150.phy", "h3n2_na_200.fasta", "raxml354.phy"),
        "lset nst=6 rates=gamma;",
    ),
}
# Their posteriors are so diffuse that the default error takes four times as long.
DIFFUSE = "avian_ovomucoids", "raxml354"
# These get a longer run as their reference, with half the default error.
CHECKED, LONGER = ("iqtree_44", "RSV2", "raxml101"), ("seed=1", "sampling.split_error=0.005")


def nexus_text(path):
    text, commands = path.read_text(encoding="utf-8"), ANALYSES[path.name]
    if path.suffix != ".nex" or "mrbayes" not in text.lower():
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


def write_run(folder, text, generations):
    chain = f"mcmc ngen={generations} nruns=1 samplefreq={SAMPLE_EVERY} {QUIET}"
    settings = f"set autoclose=yes nowarn=yes seed=1 swapseed=1 {KERNELS['BEAGLE SSE']}"
    commands = f"begin mrbayes;\n{settings}; {chain};\nquit;\nend;\n"
    Path(folder, "run.nex").write_text(text + commands, encoding="utf-8")


def trees_of_mrbayes(text, cap):
    with tempfile.TemporaryDirectory() as folder:
        write_run(folder, text, 10**9)
        limit = partial(resource.setrlimit, resource.RLIMIT_CPU, (cap, cap))
        subprocess.run(COMMAND, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, preexec_fn=limit)
        trees = re.findall(r"\[&U\] (\(.*\));", Path(folder, "run.nex.t").read_text(encoding="utf-8"))
    return [re.sub(r":[^,)]+", "", tree) for tree in trees]


def seconds_of_mrbayes(text, generations):
    """For so many generations, without its start-up."""
    counts, seconds = (SAMPLE_EVERY, SAMPLE_EVERY + int(TIMED_SHARE * generations)), []
    for count in counts:
        with tempfile.TemporaryDirectory() as folder:
            write_run(folder, text, count)
            seconds.append(timed_process(COMMAND, folder)["seconds"])
    return float(np.diff(seconds)[0] / np.diff(counts)[0] * generations)


def errors_of(newicks, taxa, reference):
    """After each twentieth of the trees."""
    trees = np.asarray(parse_topologies(newicks, TaxonLabels([str(row + 1) for row in range(len(taxa))], {})))
    errors = []
    for stop in np.linspace(0, len(trees), POINTS + 1)[1:].astype(int) + 1:
        clades, shares = split_probabilities(tally(trees[int(BURN_IN * stop) : stop]))
        sides = (frozenset(smaller_side(clade, taxa)) for clade in clades[len(taxa) :])
        errors.append(split_error(dict(zip(sides, shares[len(taxa) :].tolist(), strict=True)), reference))
    return errors


def our_run(work, name, text, label, *words):
    file = work / f"{name}.nex"
    file.write_text(text, encoding="utf-8")
    words = f"alignment={file.resolve()}", "mrbayes_block=true", "threads=1", *words
    return remembered_run(work / f"{name}{label}", *words)


def row_of(path, work, text, trees, longer):
    """If our error is above the target, MrBayes need only reach ours."""
    ours = our_run(work, path.stem, text, "", *[ROUGH] * (path.stem in DIFFUSE))
    reference = our_splits((longer or ours)["folder"])
    target = max(own_error := split_error(our_splits(ours["folder"]), reference), TARGET)
    speed = partial(seconds_of_mrbayes, text, (len(trees) - 1) * SAMPLE_EVERY)
    seconds = remembered(work / f"{path.stem}-speed.json", speed)
    errors = errors_of(trees, vbpinf.load(ours["folder"]).taxa, reference)
    reached = 1 + max((point for point, error in enumerate(errors, 1) if error > target), default=0)
    # An error falls as the root of the time, once the chain has found the posterior.
    needed = seconds * ((errors[-1] / target) ** 2 if reached > POINTS else reached / POINTS)
    ratio = needed / ours["seconds"]
    return {
        "File": f"`{path.stem}`",
        "Our error": f"{own_error:.3f}" if longer else "",
        "MrBayes's seconds": f"{seconds:.0f}",
        "Its error": f"{errors[-1]:.3f}",
        "Times sooner": f"over {seconds / ours['seconds']:.1f}" if reached > POINTS else f"{ratio:.1f}",
        "Extrapolated": f"{ratio:,.0f}" if reached > POINTS and errors[-1] < LOST else "",
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("work", type=Path)
    names = {Path(name).stem: name for name in ANALYSES}
    parser.add_argument("--only", nargs="+", choices=names, default=names)
    parser.add_argument("--cap", type=int, default=240)
    parser.add_argument("--chains-only", action="store_true")
    arguments, rows = parser.parse_args(), []
    for name in arguments.only:
        path, work = find(arguments.data, names[name]), arguments.work
        text = nexus_text(path)
        trees = remembered(work / f"{name}-trees.json", partial(trees_of_mrbayes, text, arguments.cap))
        longer = our_run(work, name, text, "-longer", *LONGER) if name in CHECKED else None
        if not arguments.chains_only:
            rows.append(row_of(path, work, text, trees, longer))
    if rows:
        put_section("performance.md", "race", table(rows))


if __name__ == "__main__":
    main()
