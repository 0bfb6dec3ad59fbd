"""Results made from a known sample of trees, and run folders made from those."""

import numpy as np
import yaml

from vbpinf.analysis.earlier_summaries import upgraded_summary
from vbpinf.analysis.results import Results, SplitTable, TreeSample
from vbpinf.reporting.compare import compare_runs
from vbpinf.reporting.comparison.ranking import rank_models
from vbpinf.reporting.comparison.records import read_runs
from vbpinf.reporting.files import write_results
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import SplitCatalogue
from vbpinf.trees.topology import canonical, tally

AWKWARD = (
    "<script>alert(1)</script>",
    "=1+1",
    "a,=SUM(A1);@x",
    'Bob\'s "frog"',
    "a b",
    "A B",
    "x[1]:(y)/z",
    "12",
    "蛙 & é",
    "100%_{$x}\\#",
)


def make_config(**changes):
    return {
        "data": "example",
        "alignment": None,
        "flow": {"name": "copula", "layers": 1},
        "anneal": {"name": "geometric"},
        "particles": 10,
        "seed": 0,
        "estimator": "rws",
        "support": {"name": "search"},
        "model": {"name": "jc69"},
        "rates": {"name": "equal"},
        "branch_prior": {"name": "exponential", "rate": 10.0},
        "outgroup": [],
    } | changes


def make_curves(level=-100.0, seed=0, count=40):
    noise = np.random.default_rng(seed).normal(size=(count, 2))
    return [
        {
            "step": 250 * (index + 1),
            "seconds": (0.5 + 0.1 * seed) * (index + 1),
            "elbo": level - 1 - 3000 * 0.6**index + 0.1 * noise[index, 0],
            "bound_10": level - 2000 * 0.6**index + 0.03 * noise[index, 1],
            "inverse_temperature": min(1.0, 0.01 * 1.6**index),
            "kl_to_reference": float("nan"),
            "steps_per_second": 500.0,
            "skipped_steps": 0,
        }
        for index in range(count)
    ]


def make_results(taxa=10, count=200, seed=0, level=-100.0, parameters=(), **summary):
    """Trees a few random interchanges away from one tree, with that sample's own split frequencies."""
    taxa = tuple(f"taxon_{index}" for index in range(taxa)) if isinstance(taxa, int) else taxa
    n_taxa, generator = len(taxa), np.random.default_rng(seed)
    children = np.repeat(random_topologies(n_taxa, 1, np.random.default_rng(n_taxa)), count, 0)
    for row, rate in enumerate(np.random.default_rng(1).choice([0, 0, 0, 0.1, 0.3, 0.7], n_taxa - 2)):
        for tree in np.flatnonzero(generator.random(count) < rate):
            _interchange(children[tree], row, generator.integers(2))
    children, order = canonical(children)
    lengths = np.random.default_rng(2).exponential(0.05, 2 * n_taxa - 3)[order] * generator.gamma(
        20, 0.05, order.shape
    )

    catalogue = SplitCatalogue(n_taxa)
    ids = catalogue.add(children).ravel()
    counts = np.bincount(ids)
    rows = np.argsort(-counts, kind="stable")
    probability = counts[rows] / count
    errors = np.sqrt(probability * (1 - probability) / count)
    mean_length = (np.bincount(ids, lengths.ravel()) / counts)[rows]
    values = {name: generator.gamma(30, 0.1, count) for name in parameters}
    return Results(
        taxa,
        upgraded_summary(_summary(n_taxa, level, {"TL": lengths.sum(1), **values}) | summary),
        SplitTable(catalogue.clades[rows], probability, errors, probability**2, mean_length),
        tally(children, np.full(count, 1 / count)),
        TreeSample(children, lengths, generator.normal(level, 3, count), values),
    )


def make_gap_rows(count=12):
    generator, rows = np.random.default_rng(0), []
    for tree in range(1, count + 1):
        level, approximation, amortization = (
            -7036 - 0.2 * tree,
            1 + 0.1 * generator.random(),
            0.1 * (tree % 7),
        )
        rows.append(
            {
                "topology": "((a,b),'c d',e);",
                "tree": tree,
                "probability": 0.5**tree,
                "log_marginal_likelihood": level,
                "bound": level - approximation - amortization,
                "best_bound": level - approximation,
                "approximation": approximation,
                "amortization": amortization,
                "inference": approximation + amortization,
            }
        )
    return rows


def make_run(folder, results=None, **config):
    results, config = results or make_results(count=20), make_config(**config)
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config), encoding="utf-8")
    curves = make_curves(results.summary["bound_10"]["mean"], config["seed"])
    write_results(folder, results, config, curves, config["outgroup"])
    return folder


def write_comparison(roots, out):
    return compare_runs(roots, out)[1]


def model_ranking(roots):
    return [row for data in read_runs(roots)[0] for row in rank_models(data)]


def _interchange(tree, row, side):
    """Swap a grandchild of the row's node with its uncle, where that keeps children before their parents."""
    n_taxa, later = len(tree) + 2, tree[row].argmax()
    if (child := tree[row, later] - n_taxa) >= 0:
        tree[row, 1 - later], tree[child, side] = tree[child, side], tree[row, 1 - later]


def _summary(n_taxa, level, draws):
    return {
        "format_version": 1,
        "steps": 10_000,
        "elbo": {"mean": level - 1, "sd": 0.11},
        "bound_10": {"mean": level - 0.1, "sd": 0.02},
        "log_marginal_likelihood": {"mean": level, "sd": 0.05},
        "evidence": {"value": level, "standard_error": 0.03, "method": "importance_sampling"},
        "kl_to_reference": None,
        "ess_fraction": 0.41,
        "pareto_k": 0.38,
        "outside_support": 0.001,
        "draws": 100_000,
        "largest_split_error": 0.004,
        "refinement": {"path": "importance_sampling", "support_growths": 0, "sweeps": 0},
        "model": {"description": "the JC69 model"},
        "parameters": {
            name: {
                "mean": v.mean(),
                "sd": v.std(),
                "lower": np.quantile(v, 0.025),
                "upper": np.quantile(v, 0.975),
            }
            for name, v in draws.items()
        },
        "warnings": [],
        "seconds": {"support": 3.0, "train": 20.0, "evaluate": 7.0, "total": 30.0},
        "input": {"name": "frogs.fasta", "checksum": f"sum-{n_taxa}", "taxa": n_taxa, "sites": 1200},
    }
