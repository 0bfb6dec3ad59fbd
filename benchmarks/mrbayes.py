"""Runs MrBayes, and reads what it writes."""

import re
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from vbpinf.data.newick import parse_topologies
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.data.tree_files import trees_in

JC69 = "lset nst=1 rates=equal; prset statefreqpr=fixed(equal) brlenspr=unconstrained:exp(10)"
KERNELS = {
    "native": "usebeagle=no",
    "BEAGLE SSE": "usebeagle=yes beagledevice=cpu beagleprecision=double beaglesse=yes beaglescaling=dynamic",
}
QUIET = "printfreq=100000 diagnfreq=100000 checkpoint=no"
COMMAND = ["mb", "run.nex"]


def write_input(folder, alignment, seed, commands, kernel):
    rows = "\n".join(f"t{number} {sequence}" for number, sequence in enumerate(alignment.sequences))
    (folder / "run.nex").write_text(
        f"#NEXUS\nbegin data;\ndimensions ntax={alignment.n_taxa} nchar={alignment.n_sites};\n"
        f"format datatype=dna gap=- missing=?;\nmatrix\n{rows}\n;\nend;\nbegin mrbayes;\n"
        f"set autoclose=yes nowarn=yes seed={seed} swapseed={seed} {KERNELS[kernel]};\n"
        f"{commands};\nquit;\nend;\n",
        encoding="utf-8",
    )


def run_mrbayes(folder, alignment, seed, commands, kernel):
    """Returns the log."""
    write_input(folder, alignment, seed, commands, kernel)
    return subprocess.run(
        COMMAND, cwd=folder, stdin=subprocess.DEVNULL, capture_output=True, text=True, check=True
    ).stdout


def sampled_topologies(alignment, seed, commands, kernel):
    """One run's trees in the order in which they were sampled."""
    with tempfile.TemporaryDirectory() as name:
        run_mrbayes(Path(name), alignment, seed, commands, kernel)
        trees = trees_in(Path(name, "run.nex.t").read_text(encoding="utf-8"))
    labels = TaxonLabels([f"t{number}" for number in range(alignment.n_taxa)], dict(trees[0].translation))
    return np.asarray(parse_topologies([tree.newick for tree in trees], labels))


def stepping_stone_estimate(alignment, seed, commands, kernel):
    with tempfile.TemporaryDirectory() as name:
        log = run_mrbayes(Path(name), alignment, seed, commands, kernel)
    return float(re.search(r"Marginal likelihood \(ln\)\s+-+\s+1\s+(\S+)", log)[1])


def read_table(path):
    lines = [line for line in path.read_text(encoding="utf-8").splitlines() if not line.startswith("[")]
    return [dict(zip(lines[0].split(), line.split(), strict=True)) for line in lines[1:]]
