"""Whether posterior probabilities mean what they say, on data sets simulated from the prior.

    python benchmarks/calibration.py docs/images/calibration.svg [--data-sets 100]

Each has 8 to 12 taxa and 30 to 300 sites, and is fitted with the default settings on one thread.
"""

import argparse
from pathlib import Path

import numpy as np

import vbpinf
from vbpinf.model.simulate import simulate_from_prior
from vbpinf.reporting.charts import line_chart, series_of
from vbpinf.reporting.posterior_trees import smaller_side
from vbpinf.reporting.svg import INK, PALETTE
from vbpinf.trees.splits import edge_clades

BINS = np.array([0.01, 0.05, 0.15, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0001])


def trial(seed):
    """Each split's probability and truth, whether the tree length's interval covers, and the warnings."""
    generator = np.random.default_rng(seed)
    truth = simulate_from_prior(int(generator.integers(8, 13)), int(30 * 10 ** generator.random()), seed)
    posterior = vbpinf.fit(truth.alignment, seed=seed, threads=1, progress=False)
    real = {frozenset(smaller_side(clade, posterior.taxa)) for clade in edge_clades(truth.children[None])[0]}
    interval = posterior.summary["parameters"]["TL"]
    covered = interval["lower"] <= truth.lengths.sum() <= interval["upper"]
    return [(s.probability, s.taxa in real) for s in posterior.splits], covered, posterior.summary["warnings"]


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("plot", type=Path)
    parser.add_argument("--data-sets", type=int, default=100)
    arguments = parser.parse_args()
    splits, covered, warnings = zip(*map(trial, range(arguments.data_sets)), strict=True)
    probability, true = np.concatenate(splits).T
    bins, rows = np.digitize(probability, BINS), []
    print("| Splits | Mean probability | Share true | Binomial s.e. |\n|---|---|---|---|")
    for chosen in (bins == number for number in range(1, len(BINS)) if number in bins):
        stated, count = probability[chosen], chosen.sum()
        rows.append({"stated": stated.mean(), "true": true[chosen].mean()})
        error = np.sqrt((stated * (1 - stated)).sum()) / count
        print(f"| {count} | {stated.mean():.3f} | {true[chosen].mean():.3f} | {error:.3f} |")
    print(f"\n95% intervals for tree length covered the truth in {sum(covered)} of {len(covered)}.")
    print(f"{sum(map(bool, warnings))} runs had a warning.")
    series = [
        series_of(rows, "stated", "stated", "perfect", colour=INK),
        series_of(rows, "stated", "true", "observed", colour=PALETTE[1]),
    ]
    chart = line_chart(
        "Share of splits that are true", "posterior probability", series, legend=True, dots=True
    )
    arguments.plot.write_text(chart, encoding="utf-8")


if __name__ == "__main__":
    main()
