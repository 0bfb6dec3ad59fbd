"""The exact moves' CPU time for one effective sample under GTR+Γ, in this checkout and in another.

    python benchmarks/passes_against.py OTHER_CHECKOUT RUN...

Chains start at the posterior trees of each finished RUN, and make passes alone, with no jumps. A split's
autocorrelation time comes from the spread between the chains. The figure is for the mean uncertain split.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

CHAINS, PASSES = 12, 40


def measure(alignment, states):
    """Uses only what the first release has too."""
    from vbpinf.model.joint import build_model
    from vbpinf.moves.chains import Chains, States
    from vbpinf.moves.sweep import sweep
    from vbpinf.numerics.streams import open_streams
    from vbpinf.trees.splits import SplitCatalogue

    model = build_model(alignment, "gtr", "gamma")
    chains = Chains.start(model, States(**np.load(states)), open_streams(0, "passes", CHAINS))
    sweep(model, chains)
    catalogue, visited, start = SplitCatalogue(model.n_taxa), [], time.process_time()
    for _ in range(PASSES):
        sweep(model, chains)
        visited.append(catalogue.add(chains.children))
    seconds = (time.process_time() - start) / CHAINS / PASSES
    shares = (
        np.stack([np.bincount(own.ravel(), None, len(catalogue)) for own in np.stack(visited, 1)]) / PASSES
    )
    mean = shares.mean(axis=0)
    uncertain = (mean > 0.05) & (mean < 0.95)
    return seconds, PASSES * shares.var(axis=0, ddof=1)[uncertain].sum() / (mean * (1 - mean))[
        uncertain
    ].sum()


def main(other, runs):
    from make_example import fasta_text

    from vbpinf.model.joint import build_model
    from vbpinf.model.laplace import find_peak
    from vbpinf.runs.finished import open_run

    for run in runs:
        finished = open_run(run)
        alignment, sample = finished.checkpoint.inputs.alignment, finished.results.sample
        peak = find_peak(build_model(alignment, "gtr", "gamma"), sample.children[0], sample.lengths[0], False)
        with tempfile.TemporaryDirectory() as folder:
            files = Path(folder, "alignment.fasta"), Path(folder, "states.npz")
            files[0].write_text(fasta_text(alignment), encoding="utf-8")
            parameters = np.tile(peak.mean, (CHAINS, 1))
            np.savez(
                files[1],
                children=sample.children[:CHAINS],
                lengths=sample.lengths[:CHAINS],
                parameters=parameters,
            )
            for checkout in (Path(__file__).resolve().parents[1], other.resolve()):
                environment = os.environ | {"PYTHONPATH": str(checkout / "src")}
                said = subprocess.check_output([sys.executable, __file__, "--turn", *files], env=environment)
                seconds, passes = json.loads(said)
                print(
                    f"{run.name} in {checkout}: {1000 * seconds:.1f} ms a pass, {passes:.1f} passes a sample"
                )


if __name__ == "__main__":
    if sys.argv[1:2] == ["--turn"]:
        print(json.dumps(measure(*sys.argv[2:])))
    elif len(sys.argv) > 2:
        main(Path(sys.argv[1]), list(map(Path, sys.argv[2:])))
    else:
        sys.exit(__doc__)
