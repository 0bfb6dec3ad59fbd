"""MrBayes on DS1 to DS4: its speed, and its errors against the generation.

The errors depend on the seed alone, and the speed on the machine alone, so they are measured apart.
"""

import tempfile
from pathlib import Path

import mrbayes
import numpy as np
from measuring import remembered, timed_process

from vbpinf import read_alignment
from vbpinf.data.benchmark import alignment_path, reference_posterior
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import tally

SAMPLE_EVERY, BURN_IN, POINTS = 100, 0.25, 120
STONES_GENERATIONS = 100_000
_TIMED_GENERATIONS = 500, 5500


def chain(generations, chains=4):
    return f"ngen={generations} nruns=1 nchains={chains} samplefreq={SAMPLE_EVERY} {mrbayes.QUIET}"


def speed(work, data):
    """Generations of four chains a second under each kernel, from the difference of two runs' times."""

    def measure():
        alignment, speeds = read_alignment(alignment_path(data)), {}
        for kernel in mrbayes.KERNELS:
            seconds = []
            for generations in _TIMED_GENERATIONS:
                with tempfile.TemporaryDirectory() as name:
                    commands = f"{mrbayes.JC69}; mcmc {chain(generations)}"
                    mrbayes.write_input(Path(name), alignment, 1, commands, kernel)
                    seconds.append(timed_process(mrbayes.COMMAND, name)["seconds"])
            speeds[kernel] = float(np.diff(_TIMED_GENERATIONS)[0] / np.diff(seconds)[0])
        return speeds

    speeds = remembered(work / "mrbayes" / f"{data}-speed.json", measure)
    return max(speeds.items(), key=lambda pair: pair[1])


def trace(work, data, seed, cap):
    """Rows of generation, seconds, largest split error and KL divergence, for a run of `cap` seconds."""
    kernel, per_second = speed(work, data)

    def measure():
        alignment = read_alignment(alignment_path(data))
        commands = f"{mrbayes.JC69}; mcmc {chain(int(cap * per_second))}"
        trees = mrbayes.sampled_topologies(alignment, seed + 1, commands, kernel)
        return _errors(trees, reference_posterior(data, alignment.taxa))

    rows = remembered(work / "mrbayes" / f"{data}-{seed}.json", measure)
    return [row | {"seconds": row["generation"] / per_second} for row in rows]


def stones(work, data, runs):
    """Independent stepping-stone estimates from one chain each, and the seconds that one takes."""
    (kernel, per_second), alignment = speed(work, data), read_alignment(alignment_path(data))
    commands = f"{mrbayes.JC69}; ss {chain(STONES_GENERATIONS, chains=1)}"
    estimates = [
        remembered(
            work / "mrbayes" / f"{data}-stones-{seed}.json",
            lambda seed=seed: mrbayes.stepping_stone_estimate(alignment, seed + 1, commands, kernel),
        )
        for seed in range(runs)
    ]
    return estimates, STONES_GENERATIONS / (4 * per_second)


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
