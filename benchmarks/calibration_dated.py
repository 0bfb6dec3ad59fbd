"""Whether dated intervals and clade probabilities mean what they say, on data simulated from the prior.

    python benchmarks/calibration_dated.py [--data-sets 100]

Each has 6 to 10 dated tips and 50 to 500 sites, under JC69, a strict clock and a constant coalescent. The
simulation shares no code with the package. Each is fitted on one thread, and any warnings are printed.
"""

import json
import math
import tempfile
from pathlib import Path

import numpy as np
from measuring import parser_for
from pages import table

import vbpinf
from vbpinf.reporting.tables import read_rows

RATE, SIZE, SPREAD = 0.01, 5.0, 0.7
YEARS, LAST_DATE = 10.0, 2020.5
BINS = np.array([0.01, 0.1, 0.3, 0.7, 0.9, 1.0001])


def coalescent(tips, size, generator):
    """Each node's height, and each inner node's children. The first tip is the youngest."""
    heights, children, alive, sampled, now = list(tips), [], [0], 1, 0.0
    while len(children) < len(tips) - 1:
        pairs = math.comb(len(alive), 2)
        now += generator.exponential(size / pairs) if pairs else math.inf
        if sampled < len(tips) and now > tips[sampled]:
            now = tips[sampled]
            alive.append(sampled)
            sampled += 1
        else:
            children.append([alive.pop(generator.integers(len(alive))) for _ in range(2)])
            alive.append(len(heights))
            heights.append(now)
    return heights, children


def evolve(heights, children, rate, n_sites, generator):
    n_taxa = len(children) + 1
    states = {len(heights) - 1: generator.integers(4, size=n_sites)}
    for node, pair in reversed(list(enumerate(children, n_taxa))):
        for child in pair:
            kept = generator.random(n_sites) < math.exp(-4 / 3 * rate * (heights[node] - heights[child]))
            states[child] = np.where(kept, states[node], generator.integers(4, size=n_sites))
    return {f"t{taxon}": "".join("ACGT"[state] for state in states[taxon]) for taxon in range(n_taxa)}


def trial(seed):
    """The share of the sample below each true value; each clade's probability and truth; the warnings."""
    generator = np.random.default_rng(seed)
    tips = np.sort(np.append(0, generator.uniform(0, YEARS, generator.integers(5, 10)).round(3)))
    rate, size = generator.lognormal(np.log([RATE, SIZE]), SPREAD)
    heights, children = coalescent(tips.tolist(), size, generator)
    sequences = evolve(heights, children, rate, int(50 * 10 ** generator.random()), generator)
    clades = [frozenset([name]) for name in sequences]
    for first, second in children:
        clades.append(clades[first] | clades[second])

    with tempfile.TemporaryDirectory() as scratch:
        dates, out = Path(scratch, "dates.tsv"), Path(scratch, "run")
        dates.write_text("".join(f"t{row}\t{LAST_DATE - tip:.3f}\n" for row, tip in enumerate(tips)))
        posterior = vbpinf.fit(
            sequences,
            dates=str(dates),
            clock={"name": "strict", "rate": RATE, "rate_spread": SPREAD},
            tree_prior={"name": "constant", "size": SIZE, "size_spread": SPREAD},
            sampling={"evidence": "false"},
            out=str(out),
            seed=seed,
            threads=1,
            progress=False,
        )
        rows = [
            (row["probability"], frozenset(json.loads(row["taxa"]))) for row in read_rows(out / "clades.tsv")
        ]
    truth = {"root_height": heights[-1], "clock_rate": rate, "population_size": size}
    ranks = {name: (posterior.parameters[name] < value).mean() for name, value in truth.items()}
    found = [(chance, clade in clades) for chance, clade in rows if clade != clades[-1]]
    return ranks, found, posterior.summary["warnings"]


def coverage(name, ranks):
    row = {"Parameter": name}
    for mass in (0.5, 0.95):
        error = math.sqrt(mass * (1 - mass) / len(ranks))
        row[f"In the central {mass:.0%}"] = f"{(abs(ranks - 0.5) <= mass / 2).mean():.2f} ± {error:.2f}"
    return row | {"Mean quantile of the truth": f"{ranks.mean():.2f} ± {(12 * len(ranks)) ** -0.5:.2f}"}


def reliability(stated, true):
    return {
        "Clades": len(stated),
        "Mean probability": f"{stated.mean():.3f}",
        "Share true": f"{true.mean():.3f}",
        "Binomial s.e.": f"{np.sqrt((stated * (1 - stated)).sum()) / len(stated):.3f}",
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--data-sets", type=int, default=100)
    ranks, clades, warnings = zip(*map(trial, range(parser.parse_args().data_sets)), strict=True)
    for seed, said in enumerate(warnings):
        for warning in said:
            print(f"Seed {seed}: {warning}")
    stated, true = np.concatenate(clades).T
    bins = np.digitize(stated, BINS)
    print(
        table([coverage(name, np.array([row[name] for row in ranks])) for name in ranks[0]]),
        table([reliability(stated[bins == b], true[bins == b]) for b in range(1, len(BINS)) if b in bins]),
        f"Runs with a warning: {sum(map(bool, warnings))} of {len(warnings)}.",
        sep="\n\n",
    )


if __name__ == "__main__":
    main()
