"""Candidate topologies from IQ-TREE's ultrafast bootstrap, as in Zhang (2020)."""

import random
import re
import shutil
import subprocess
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from vbpinf.data.newick import parse_topologies
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.errors import VbpinfError
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.streams import derive_seed
from vbpinf.progress import SILENT, Progress
from vbpinf.support.iqtree_input import iqtree_input
from vbpinf.trees.topology import WeightedTopologies, tally

_PROGRAMS = ("iqtree3", "iqtree2", "iqtree", "iqtree2-omp", "iqtree-omp", "iqtree1")
_FEWEST_TAXA = 4
_POLL_SECONDS = 0.05
_INSTEAD = "support=search needs no other program."


def ufboot_topologies(
    model: PhyloModel,
    seed: int,
    runs: int = 10,
    replicates: int = 10_000,
    threads: int = 1,
    progress: Progress = SILENT,
) -> WeightedTopologies:
    """The bootstrap trees of independent runs under IQ-TREE's form of the model. Weights sum to one.

    Taxa about which the data says nothing, and which IQ-TREE refuses, join each tree on a random edge. That
    may break a constraint.
    """
    program = find_iqtree()
    # IQ-TREE rewrites most punctuation in a name, so it sees only these.
    aliases = [f"t{row}" for row in range(model.n_taxa)]
    if rows := _informed_rows(model):
        files, options = iqtree_input(
            model, [alias if row in rows else None for row, alias in enumerate(aliases)]
        )
        command = [program, *options, "-bb", str(replicates), "-wbt", "-keep-ident"]
        newicks = _bootstrap(command, files, seed, runs, threads, progress)
    else:
        rows, newicks = [0, 1, 2], ["(t0,t1,t2)"] * replicates
    generator = random.Random(derive_seed(seed, "ufboot grafts"))
    for row in sorted(set(range(model.n_taxa)) - set(rows)):
        newicks = [_graft(newick, aliases[row], generator) for newick in newicks]
    counts = Counter(newicks)
    try:
        children = parse_topologies(list(counts), TaxonLabels(aliases, {}))
    except VbpinfError as error:
        raise VbpinfError(
            f"IQ-TREE ({program}) wrote a tree that cannot be used: {error} {_INSTEAD}"
        ) from None
    return tally(children, np.array(list(counts.values())) / len(newicks))


def find_iqtree() -> str:
    for name in _PROGRAMS:
        if found := shutil.which(name):
            return str(Path(found).absolute())
    raise VbpinfError(
        f"support=ufboot needs IQ-TREE, and none of {', '.join(_PROGRAMS)} is on the PATH. Install it "
        f"(`apt install iqtree`, or `conda install -c bioconda iqtree`). {_INSTEAD}"
    )


def _informed_rows(model: PhyloModel) -> list[int]:
    """The rows with data, or none if they are too few or too alike to favour any topology."""
    has_data = [(part.state_sets != (1 << part.state_counts) - 1).any(1) for part in model.partitions]
    rows = np.flatnonzero(np.any(has_data, axis=0)).tolist()
    every_site_may_be_constant = model.patterns.constant_sets.all()
    return [] if len(rows) < _FEWEST_TAXA or every_site_may_be_constant else rows


def _bootstrap(
    command: list[str], files: dict[str, str], seed: int, runs: int, threads: int, progress: Progress
) -> list[str]:
    """Each run has one thread, because IQ-TREE's trees depend on its thread count. Runs go side by side."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="vbpinf-iqtree-")))
        for name, text in files.items():
            (folder / name).write_text(text, encoding="utf-8")
        advance = stack.enter_context(progress.stage("Bootstrapping with IQ-TREE", runs))
        waiting = list(range(runs))
        running: dict[int, subprocess.Popen[bytes]] = {}
        trees: dict[int, list[str]] = {}
        stack.callback(_kill, running)
        while waiting or running:
            while waiting and len(running) < threads:
                run = waiting.pop(0)
                running[run] = _start(command, folder, run, seed)
            time.sleep(_POLL_SECONDS)
            done = [run for run, process in running.items() if process.poll() is not None]
            for run in done:
                trees[run] = _trees_of(command[0], folder, run, running.pop(run).returncode)
            advance(len(done))  # Even for none: a listener may stop the work from here.
    return [newick for run in range(runs) for newick in trees[run]]


def _start(command: list[str], folder: Path, run: int, seed: int) -> subprocess.Popen[bytes]:
    run_seed = 1 + derive_seed(seed, f"ufboot run {run}") % 10**9
    options = ["-pre", f"run{run}", "-seed", str(run_seed), "-nt", "1"]
    try:
        with (folder / f"run{run}.out").open("wb") as output:
            return subprocess.Popen(
                command + options, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output
            )
    except OSError as error:
        raise VbpinfError(f"IQ-TREE ({command[0]}) cannot be started: {error.strerror}. {_INSTEAD}") from None


def _kill(running: dict[int, subprocess.Popen[bytes]]) -> None:
    for process in running.values():
        process.kill()
        process.wait()


def _trees_of(program: str, folder: Path, run: int, status: int) -> list[str]:
    written = folder / f"run{run}.ufboot"
    if status == 0 and written.is_file() and (trees := written.read_text("utf-8", "replace").split()):
        return [tree.removesuffix(";") for tree in trees]
    output = (folder / f"run{run}.out").read_text("utf-8", "replace").strip().splitlines()
    errors = [line for line in output if re.match(r"ERROR:.*\w", line)]
    said = (errors[:1] or output[-1:] or ["it printed nothing"])[0].removeprefix("ERROR:").strip(" .")
    raise VbpinfError(f"IQ-TREE ({program}) gave no trees, with exit status {status}: {said}. {_INSTEAD}")


def _graft(newick: str, alias: str, generator: random.Random) -> str:
    """Join a taxon to a uniformly drawn edge. Every subtree but the whole unrooted tree has one above it."""
    opened, subtrees = [], []
    for token in re.finditer(r"[()]|t\d+", newick):
        if token[0] == "(":
            opened.append(token.start())
        else:
            subtrees.append((opened.pop() if token[0] == ")" else token.start(), token.end()))
    start, end = generator.choice(subtrees[:-1])
    return f"{newick[:start]}({newick[start:end]},{alias}){newick[end:]}"
