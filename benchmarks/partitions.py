"""How the cost grows with the number of partitions, each under its own GTR+Γ.

    python benchmarks/partitions.py [--counts 10 30 100] [--whole-runs <alignment>]

Simulated genes of 300 sites on 20 taxa give the CPU time of a training step and of one chain's MCMC pass,
and the memory that training adds to a fresh process. `--whole-runs` also times default runs on an alignment,
whole and cut into ten equal partitions. Run it twice: the first time compiles. The tables go into
docs/likelihood.md.
"""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path

import numpy as np
from measuring import parser_for, timed_run
from pages import put_section, table

import vbpinf
from vbpinf.data.layout import Layout, Partition
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_from_prior
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.streams import open_streams
from vbpinf.support.index import SupportIndex
from vbpinf.support.search import parsimony_chains
from vbpinf.training.fused import FusedParticles
from vbpinf.training.rms import SparseRms
from vbpinf.trees.topology import tally
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.settings import FlowSettings

N_TAXA, GENE, CHAINS, PARTICLES, STEPS, PASSES = 20, 300, 16, 10, 30, 3


def least_seconds(function, rounds):
    function()
    seconds = []
    for _ in range(rounds):
        start = time.process_time()
        function()
        seconds.append(time.process_time() - start)
    return min(seconds)


def costs(count):
    """Of a model with `count` genes: itself, and the seconds of a step and of a pass."""
    genes = [tuple(range(gene * GENE, (gene + 1) * GENE)) for gene in range(count)]
    layout = Layout(tuple(Partition(str(gene), sites, "dna") for gene, sites in enumerate(genes)))
    alignment = simulate_from_prior(N_TAXA, count * GENE, 0, "jc69", "equal").alignment
    model = build_model(alignment, "gtr", "gamma", layout=layout)
    chains = parsimony_chains(model, 0, "starts", CHAINS)
    flow, index = FlowSettings("psp", None, 0), SupportIndex(tally(chains.children))
    q = Approximation(index, flow, model.initial_parameters(), 0, groups=model.space.groups())
    particles, streams = FusedParticles(q, model, True), open_streams(0, "steps", PARTICLES)
    optimizer = SparseRms(
        [(q.topologies, 0.01), *q.branches.step_sizes(0.01, 0.01)], np.ones(STEPS + 1), True
    )
    shares = np.full(PARTICLES, 1 / PARTICLES)
    step = least_seconds(lambda: optimizer.descend(particles(streams).backward(1.0, shares, shares)), STEPS)
    return model, step, least_seconds(lambda: sweep(model, chains), PASSES) / CHAINS


def row_of(count):
    costs(2)  # Loads the kernels.
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    model, step, one_pass = costs(count)
    added, patterns = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before, len(model.patterns)
    return {
        "Partitions": count,
        "Parameters": model.n_parameters,
        "Patterns": patterns,
        "Step, µs a pattern": f"{step / patterns * 1e6:.2f}",
        "Pass, µs a pattern": f"{one_pass / patterns * 1e6:.2f}",
        "Memory, kB a pattern": f"{added / patterns:.1f}",
    }


def whole_runs(path):
    pieces = np.array_split(np.arange(vbpinf.read_alignment(path).n_sites) + 1, 10)
    with tempfile.TemporaryDirectory() as name:
        file = Path(name, "ten.partitions")
        file.write_text("".join(f"DNA, p{i} = {p[0]}-{p[-1]}\n" for i, p in enumerate(pieces)), "utf-8")
        words = f"alignment={path.resolve()}", "model=gtr", "rates=gamma", "threads=1", "tracker=none"
        one, ten = (
            timed_run(Path(name, "1"), *words),
            timed_run(Path(name, "10"), *words, f"partitions={file}"),
        )
    return f"A run on {path.name} took {one['seconds']:.0f} s whole, and {ten['seconds']:.0f} s cut in ten."


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--counts", nargs="+", type=int, default=[10, 30, 100])
    parser.add_argument("--whole-runs", type=Path)
    arguments = parser.parse_args()
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        parts = [table(pool.map(row_of, arguments.counts, chunksize=1))]
    parts += [whole_runs(arguments.whole_runs)] if arguments.whole_runs else []
    put_section("likelihood.md", "partitions", "\n\n".join(parts))


if __name__ == "__main__":
    main()
