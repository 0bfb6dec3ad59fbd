"""Whether posterior probabilities mean what they say, on data sets simulated from the prior.

    python benchmarks/calibration.py [--data-sets 100]

Each has 8 to 12 taxa and 30 to 300 sites, and is fitted with the default settings on one thread.
The table and the plot go into docs/results.md, and any warnings are printed.
"""

import numpy as np
from measuring import parser_for
from pages import put_figure, put_section, table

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
    parser = parser_for(__doc__)
    parser.add_argument("--data-sets", type=int, default=100)
    arguments = parser.parse_args()
    splits, covered, warnings = zip(*map(trial, range(arguments.data_sets)), strict=True)
    for seed, said in enumerate(warnings):
        for warning in said:
            print(f"Seed {seed}: {warning}")
    probability, true = np.concatenate(splits).T
    bins, points, rows = np.digitize(probability, BINS), [], []
    for chosen in (bins == number for number in range(1, len(BINS)) if number in bins):
        stated, count = probability[chosen], chosen.sum()
        points.append({"stated": stated.mean(), "true": true[chosen].mean()})
        rows.append(
            {
                "Splits": count,
                "Mean probability": f"{stated.mean():.3f}",
                "Share true": f"{true[chosen].mean():.3f}",
                "Binomial s.e.": f"{np.sqrt((stated * (1 - stated)).sum()) / count:.3f}",
            }
        )
    totals = (
        f"95% intervals for tree length covered the truth in {sum(covered)} of {len(covered)} data sets. "
        f"Runs with a warning: {sum(map(bool, warnings))}."
    )
    put_section("results.md", "calibration", f"{table(rows)}\n\n{totals}")
    series = [
        series_of(points, "stated", "stated", "perfect", colour=INK),
        series_of(points, "stated", "true", "observed", colour=PALETTE[1]),
    ]
    chart = line_chart("Share of splits that are true", "posterior probability", series, dots=True)
    put_figure("calibration.svg", "Calibration", [chart], {line.label: line.colour for line in series})


if __name__ == "__main__":
    main()
