"""Write the tables of docs/results.md: finished runs against reference posteriors.

    python benchmarks/accuracy.py RUNS... [--references FOLDER...]

Runs that differ only in their seed share a row. DS1 to DS4 bring their own reference. For another alignment,
a reference is the JSON file of the same name that `mrbayes_references.py` writes.
"""

import json
from collections import defaultdict
from pathlib import Path

import numpy as np
from measuring import parser_for
from pages import put_section, span, table

from vbpinf.runs.finished import open_run
from vbpinf.trees.splits import clade_members, split_probabilities

# A diffuse posterior has very many splits below this.
NEGLIGIBLE = 2e-4
DEFAULTS = {
    "flow": "copula",
    "model": "jc69",
    "rates": "equal",
    "branch_prior": "exponential",
    "support": "search",
}


def label(run):
    config = run.record.config
    words = [Path(run.results.summary["input"]["name"]).stem]
    words += [
        f"{key}={config[key]['name']}" for key, usual in DEFAULTS.items() if config[key]["name"] != usual
    ]
    words += [f"layers={config['layers']}"] * (config["layers"] > 1)
    words += ["schedule=paper"] if config["schedule"]["name"] == "paper" else []
    words += ["estimator=vimco"] * (config["estimator"] == "vimco" and "schedule=paper" not in words)
    return " ".join(words)


def by_clade(clades, values, taxa):
    members, names = clade_members(clades, len(taxa)), np.array(taxa, object)
    return {frozenset(names[row]): value for row, value in zip(members, values, strict=True)}


def own_splits(run, column="probability"):
    splits = run.results.splits
    kept = splits.probability > NEGLIGIBLE
    return by_clade(splits.clades[kept], getattr(splits, column)[kept], run.results.taxa)


def mrbayes_answers(run, folders):
    name = Path(run.results.summary["input"]["name"]).stem
    files = [file for folder in folders if (file := folder / f"{name}.json").exists()]
    return json.loads(files[0].read_text(encoding="utf-8")) if files else None


def has_the_benchmarks_model(run):
    return all(run.record.config[key]["name"] == DEFAULTS[key] for key in ("model", "rates", "branch_prior"))


def reference_splits(run, answers):
    taxa, reference = run.results.taxa, run.checkpoint.inputs.reference
    if reference and has_the_benchmarks_model(run):
        return by_clade(*split_probabilities(reference), taxa)
    if answers:
        sides = ((frozenset(side), p) for side, p in answers["splits"])
        return {frozenset(taxa) - side if taxa[0] in side else side: p for side, p in sides}
    return None


def largest_difference(splits, n_taxa):
    """Over the non-trivial splits of any of the tables."""
    clades = {clade for found in splits for clade in found if 1 < len(clade) < n_taxa - 1}
    return max((np.ptp([found.get(clade, 0) for found in splits]) for clade in clades), default=0)


def top_topology_error(run):
    reference, found = run.checkpoint.inputs.reference, run.results.topologies
    ours = {tree.tobytes(): weight for tree, weight in zip(found.children, found.weights, strict=True)}
    top = zip(reference.children[:10], reference.weights[:10], strict=True)
    return max(abs(ours.get(tree.tobytes(), 0) - weight) for tree, weight in top)


def error_ratio(runs, truth):
    """Root mean square error over root mean square standard error, on splits between 0.05 and 0.95."""
    uncertain = [clade for clade, probability in truth.items() if 0.05 < probability < 0.95]
    if not uncertain:
        return None
    errors, stated = [], []
    for run in runs:
        found, standard = own_splits(run), own_splits(run, "standard_error")
        errors += [found.get(clade, 0) - truth[clade] for clade in uncertain]
        stated += [standard.get(clade, 0) for clade in uncertain]
    return np.linalg.norm(errors) / np.linalg.norm(stated)


def seed_ratio(runs):
    """The same against the mean of the seeds, which has no error of a reference in it."""
    tables = [own_splits(run) for run in runs]
    mean = {clade: np.mean([found.get(clade, 0) for found in tables]) for clade in tables[0]}
    ratio = error_ratio(runs, mean) if len(runs) > 1 else None
    return ratio and ratio * np.sqrt(len(runs) / (len(runs) - 1))


def evidence_ratio(summaries):
    values, errors = ([s["evidence"][key] for s in summaries] for key in ("value", "standard_error"))
    return np.std(values, ddof=1) / np.sqrt(np.mean(np.square(errors))) if len(values) > 2 else None


def bounds_row(runs):
    summaries = [run.results.summary for run in runs]
    comparable = summaries if has_the_benchmarks_model(runs[0]) else []
    return {
        "ELBO": span([s["elbo"]["mean"] for s in summaries], 2),
        "10-sample bound": span([s["bound_10"]["mean"] for s in summaries], 2),
        "Marginal likelihood": span([s["log_marginal_likelihood"]["mean"] for s in summaries], 2),
        "Its sd": span([s["log_marginal_likelihood"]["sd"] for s in summaries], 3),
        "ESS %": span([100 * s["ess_fraction"] for s in summaries], 0),
        "KL": span([s["kl_to_reference"] for s in comparable], 3),
        "Reference outside": span([s["reference_outside_support"] for s in comparable], 4),
    }


def posterior_row(runs, answers):
    summaries, n_taxa = [run.results.summary for run in runs], len(runs[0].results.taxa)
    tables, truth = [own_splits(run) for run in runs], reference_splits(runs[0], answers)
    stones = answers["stepping_stone_runs"] if answers else []
    return {
        "From MCMC, %": span([100 * s["refinement"]["mcmc_share"] for s in summaries], 0),
        "Split error": span([largest_difference([found, truth], n_taxa) for found in tables if truth], 3),
        "Top ten error": span([top_topology_error(run) for run in runs if truth and not answers], 3),
        "Seeds differ": span([largest_difference(tables, n_taxa)] if len(runs) > 1 else [], 3),
        "Error / s.e.": span([truth and error_ratio(runs, truth)], 1),
        "Seeds' sd / s.e.": span([seed_ratio(runs)], 1),
        "Evidence": span([s["evidence"]["value"] for s in summaries], 2),
        "Its s.e.": span([s["evidence"]["standard_error"] for s in summaries], 3),
        "Its sd / s.e.": span([evidence_ratio(summaries)], 1),
        "MrBayes": f"{np.mean(stones):.2f} ± {np.std(stones, ddof=1) / len(stones) ** 0.5:.2f}"
        if stones
        else "",
        "Warnings": sum(len(s["warnings"]) for s in summaries),
    }


def parameters_row(runs, answers):
    pairs = [
        (run.results.summary["parameters"][n], p) for run in runs for n, p in answers["parameters"].items()
    ]
    return {
        "Largest error of a mean, in sd": span(
            [max(abs(a["mean"] - b["mean"]) / b["sd"] for a, b in pairs)], 2
        ),
        "Our sd / MrBayes's": span([ours["sd"] / theirs["sd"] for ours, theirs in pairs], 2),
    }


def main():
    parser = parser_for(__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--references", nargs="*", type=Path, default=[])
    arguments, groups = parser.parse_args(), defaultdict(list)
    for summary in sorted(file for root in arguments.runs for file in root.rglob("summary.json")):
        run = open_run(summary.parent)
        groups[label(run)].append(run)
    bounds, posteriors, parameters = [], [], []
    for name, runs in sorted(groups.items()):
        head, answers = {"Run": name, "Seeds": len(runs)}, mrbayes_answers(runs[0], arguments.references)
        bounds.append(head | bounds_row(runs))
        posteriors.append(head | posterior_row(runs, answers))
        if answers:
            parameters.append(head | parameters_row(runs, answers))
    for name, rows in {"bounds": bounds, "posteriors": posteriors, "parameters": parameters}.items():
        if rows:
            put_section("results.md", name, table(rows))


if __name__ == "__main__":
    main()
