"""Calibration from the prior for partitions, proteins, morphology and constraints.

    python benchmarks/calibration_models.py [--data-sets 50] [--only protein ...]

Each data set has 7 taxa, and is fitted with the default settings on one thread. If the posteriors are right,
the true splits are as many as their probabilities sum to, and 95% intervals cover 95% of the true values.
The table goes into docs/results.md.
"""

import numpy as np
from measuring import parser_for
from pages import put_section, table

import vbpinf
from vbpinf.data.layout import Layout, Partition
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_from_prior
from vbpinf.reporting.posterior_trees import smaller_side
from vbpinf.trees.splits import edge_clades

N_TAXA = 7
CODONS = Layout(tuple(Partition(str(first), tuple(range(first, 150, 3)), "dna") for first in range(3)))
CONSTRAINED = Layout((Partition("all", tuple(range(60)), "dna"),), constraints=((1, 2, 3),))
# The sites, the keys that simulation and fit share, the layout, and the keys that give the fit that layout.
KINDS = {
    "partitioned": (150, {"model": "k80", "rates": "gamma"}, CODONS, {"partitions": "codon"}),
    "protein": (30, {"model": "lg", "rates": "gamma"}, None, {"datatype": "protein"}),
    "morphology": (30, {"model": "mk", "rates": "gamma"}, None, {}),
    "constrained": (60, {"model": "jc69"}, CONSTRAINED, {"constraints": "((t1,t2,t3),t0,t4,t5,t6);"}),
}


def trial(kind, seed):
    """Each split's probability and truth, whether each interval covers, and whether the run warned."""
    n_sites, keys, layout, more_keys = KINDS[kind]
    truth = simulate_from_prior(N_TAXA, n_sites, seed, layout=layout, **keys)
    posterior = vbpinf.fit(truth.alignment, seed=seed, threads=1, progress=False, **keys, **more_keys)
    real = {frozenset(smaller_side(clade, posterior.taxa)) for clade in edge_clades(truth.children[None])[0]}
    named = build_model(truth.alignment, layout=layout, **keys).space.named(truth.parameters[None])
    values, intervals = named | {"TL": [truth.lengths.sum()]}, posterior.summary["parameters"]
    covered = [
        intervals[name]["lower"] <= value[0] <= intervals[name]["upper"] for name, value in values.items()
    ]
    splits = [(split.probability, split.taxa in real) for split in posterior.splits if len(split.taxa) > 1]
    return splits, covered, bool(posterior.summary["warnings"])


def row_of(kind, count):
    splits, covered, warned = zip(*(trial(kind, seed) for seed in range(count)), strict=True)
    (probability, true), covered = np.concatenate(splits).T, np.concatenate(covered)
    row = {"Kind": kind, "Data sets": count}
    for title, chosen in {"Splits under 0.5": probability < 0.5, "Others": probability >= 0.5}.items():
        stated = probability[chosen]
        expected = f"{stated.sum():.1f} ± {np.sqrt(stated @ (1 - stated)):.1f}"
        row[f"{title}: true, expected"] = f"{true[chosen].sum():.0f}, {expected}"
    return row | {"95% intervals that cover": f"{covered.sum()} of {len(covered)}", "Warned": sum(warned)}


def main():
    parser = parser_for(__doc__)
    parser.add_argument("--data-sets", type=int, default=50)
    parser.add_argument("--only", nargs="+", choices=KINDS, default=list(KINDS))
    arguments = parser.parse_args()
    put_section(
        "results.md",
        "calibration of models",
        table([row_of(kind, arguments.data_sets) for kind in arguments.only]),
    )


if __name__ == "__main__":
    main()
