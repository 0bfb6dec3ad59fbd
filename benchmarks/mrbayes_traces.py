"""MrBayes on DS1 to DS4: its speed, and its errors against the generation.

The errors depend on the seed alone, and the speed on the machine alone, so they are measured apart.
"""

import tempfile
from pathlib import Path

import mrbayes
import numpy as np
from measuring import remembered, timed_process

from vbpinf import read_alignment
from vbpinf.data.benchmark import alignment_path, reference_paths
from vbpinf.data.read_trees import read_topologies
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import tally

SAMPLE_EVERY, BURN_IN, POINTS = 100, 0.25, 120
STONES_GENERATIONS = 100_000
_TIMED_GENERATIONS = 500, 5500


def chain(generations, chains=4):
    return f"ngen={generations} nruns=1 nchains={chains} samplefreq={SAMPLE_EVERY} {mrbayes.QUIET}"


def generations_per_second(data, kernel):
    """Of four chains, from the difference of two runs' times."""
    alignment, seconds = read_alignment(alignment_path(data)), []
    for generations in _TIMED_GENERATIONS:
        with tempfile.TemporaryDirectory() as name:
            mrbayes.write_input(
                Path(name), alignment, 1, f"{mrbayes.JC69}; mcmc {chain(generations)}", kernel
            )
            seconds.append(timed_process(mrbayes.COMMAND, name)["seconds"])
    return float(np.diff(_TIMED_GENERATIONS)[0] / np.diff(seconds)[0])


def fastest(work, data):
    """The faster kernel, and its speed."""
    speeds = remembered(
        work / "mrbayes" / f"{data}-speed.json",
        lambda: {kernel: generations_per_second(data, kernel) for kernel in mrbayes.KERNELS},
    )
    return max(speeds.items(), key=lambda pair: pair[1])


def speed_now(work, data, seed):
    """That kernel's speed again, for one seed's comparison."""
    file = work / "mrbayes" / f"{data}-speed-{seed}.json"
    return remembered(file, lambda: generations_per_second(data, fastest(work, data)[0]))


def trace(work, data, seed, cap):
    """Rows of generation, largest split error and KL divergence, for a run of about `cap` seconds."""

    def measure():
        (kernel, per_second), alignment = fastest(work, data), read_alignment(alignment_path(data))
        commands = f"{mrbayes.JC69}; mcmc {chain(int(cap * per_second))}"
        trees = mrbayes.sampled_topologies(alignment, seed + 1, commands, kernel)
        return _errors(trees, read_topologies(reference_paths(data), alignment.taxa))

    return remembered(work / "mrbayes" / f"{data}-{seed}.json", measure)


def stones(work, data, runs):
    """Independent stepping-stone estimates from one chain each, and the generations of one."""
    kernel, alignment = fastest(work, data)[0], read_alignment(alignment_path(data))
    commands = f"{mrbayes.JC69}; ss {chain(STONES_GENERATIONS, chains=1)}"
    estimates = [
        remembered(
            work / "mrbayes" / f"{data}-stones-{seed}.json",
            lambda seed=seed: mrbayes.stepping_stone_estimate(alignment, seed + 1, commands, kernel),
        )
        for seed in range(runs)
    ]
    return estimates, STONES_GENERATIONS


def _errors(trees, reference):
    catalogue = SplitCatalogue(trees.shape[1] + 2)
    known, sampled = catalogue.add(reference.children), catalogue.add(trees)
    truth = np.bincount(known.ravel(), reference.weights.repeat(known.shape[1]), len(catalogue))
    rows = []
    for stop in np.unique(np.geomspace(8, len(trees), POINTS).astype(int)).tolist():
        kept = slice(int(BURN_IN * stop), stop)
        shares = np.bincount(sampled[kept].ravel(), minlength=len(truth)) / len(sampled[kept])
        rows.append(
            {
                "generation": (stop - 1) * SAMPLE_EVERY,
                "split_error": float(np.abs(shares - truth).max()),
                "kl": _divergence(reference, tally(trees[kept])),
            }
        )
    return rows


def _divergence(reference, counted):
    """KL(reference || sample), with the floor that our own divergence has."""
    shares = dict(zip(map(np.ndarray.tobytes, counted.children), counted.weights, strict=True))
    found = np.array([shares.get(tree.tobytes(), 0) for tree in reference.children]) / counted.weights.sum()
    return float(reference.weights @ np.log(reference.weights / np.maximum(found, 1e-40)))
