"""The results of several runs of one analysis as one, and whether the runs agree."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.special import logsumexp

from vbpinf.analysis.combining import SideBySide, combined_results
from vbpinf.analysis.repeats import asdsf, conflicting, pooled_errors
from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import PRECISION, Summary, silent_on, without_keys
from vbpinf.analysis.settings import Sampling
from vbpinf.inference.advice import MOST_NAMED, with_shortfalls
from vbpinf.inference.averages import averages_of
from vbpinf.inference.summary import parameter_summary
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats
from vbpinf.words import some_of

_OF_ONE_RUN = ("evaluations", "own_evidence", "own_evaluation", "stepping_stone", "predictive_check")


class Repeat(NamedTuple):
    """A run, which has several `seeds` if it is itself combined. Runs with one `effort` weigh the same."""

    folder: str
    seeds: list[int]
    effort: str
    results: Results


def combined(runs: Sequence[Repeat], model: PhyloModel, sampling: Sampling) -> Results:
    """`sampling` has the targets. The figures of the fit stay the first run's."""
    weights, summaries = _weights(runs), [run.results.summary for run in runs]
    results, sides = combined_results([run.results for run in runs], weights)
    summary = without_keys(results.summary, _OF_ONE_RUN)
    parameters, precisions, shifted = _parameters(results, summaries, weights)
    evidence, n_estimates, evidence_conflicts = _evidence(summaries, weights)
    conflicts = _conflict_of_trees(results, sides)
    conflicts += [f"the means of {some_of(shifted, MOST_NAMED)}"] * bool(shifted)
    conflicts += ["the evidence"] * evidence_conflicts
    target = model.geometry.parameter_error * sampling.split_error / Sampling.split_error
    largest, spread = float(np.ptp(sides.probabilities, axis=0).max()), asdsf(sides.probabilities)
    summary |= {
        "combined": {
            "seeds": sorted(seed for run in runs for seed in run.seeds),
            "runs": [
                {"folder": run.folder, "seeds": run.seeds, "weight": weight}
                | {key: run.results.summary[key] for key in ("evidence", "largest_split_error")}
                for run, weight in zip(runs, weights.tolist(), strict=True)
            ],
            "agree": not conflicts,
            "largest_difference": largest,
            "asdsf": spread,
        },
        "largest_split_error": float(results.groups.standard_error.max()),
        "parameters": parameters,
        "imprecise_parameters": {name: error for name, error in precisions.items() if error > target},
        "evidence": evidence,
        "evidence_left_out": not n_estimates and any(one.get("evidence_left_out") for one in summaries),
        "sources": {"splits": f"{len(runs)} runs, pooled", "evidence": f"{n_estimates} of the runs, pooled"},
        "seconds": {key: sum(one["seconds"].get(key, 0) for one in summaries) for key in summary["seconds"]},
        "warnings": _carried(runs, "warnings"),
        "notes": _carried(runs, "notes"),
        "topics": {},
    }
    summary |= averages_of(model.space, results.sample.parameters, evidence["value"])
    figures = (
        f"The largest difference in a {results.group_noun}'s probability is "
        f"{largest:.3f}, and the ASDSF is {spread:.3f}."
    )
    if conflicts:
        summary["warnings"].append(
            f"The {len(runs)} runs disagree beyond their errors on {'; '.join(conflicts)}. {figures} "
            "The pooled errors there come from the runs' scatter. Add seeds, or run longer."
        )
    else:
        summary["topics"]["agreement"] = note = f"The {len(runs)} runs agree within their errors. {figures}"
        summary["notes"].insert(0, note)
    return with_shortfalls(replace(results, summary=summary), sampling, "auto")


def _weights(runs: Sequence[Repeat]) -> Floats:
    """A run that keeps to one peak states small errors, so only those of unlike efforts set weights."""
    variances = defaultdict(list)
    for run in runs:
        errors = run.results.groups.standard_error
        variances[run.effort].append(errors @ errors)
    if any(max(own) < 1e-12 for own in variances.values()):  # The topology is certain.
        return (counts := np.array([len(run.seeds) for run in runs])) / counts.sum()
    precisions = np.array([1 / np.mean(variances[run.effort]) for run in runs])
    return precisions / precisions.sum()


def _parameters(
    results: Results, summaries: list[Summary], weights: Floats
) -> tuple[dict[str, Any], dict[str, float], list[str]]:
    """Their entries; the errors, in sds, of those that some run found imprecise; and those in conflict."""
    drawn = results.sample.columns()
    entries = {name: parameter_summary(drawn[name], None) for name in summaries[0]["parameters"]}
    # Formats 1 and 2 state no errors.
    names = [
        name for name in entries if all(one["parameters"][name].get("standard_error") for one in summaries)
    ]
    means, errors, sds = (
        np.array([[one["parameters"][name][key] for name in names] for one in summaries])
        for key in ("mean", "standard_error", "sd")
    )
    sds = np.maximum(weights @ sds, 1e-9 * np.abs(weights @ means))
    conflicts = conflicting(means / sds, errors / sds)
    pooled = zip(names, weights @ means, pooled_errors(means, errors, weights, conflicts), strict=True)
    for name, mean, error in pooled:
        entries[name] |= {"mean": float(mean), "standard_error": float(error)}
    stated = [one["imprecise_parameters"] for one in summaries]
    worst = {name: max(one.get(name, 0) for one in stated) for one in stated for name in one}
    precisions = {name: error * float(np.linalg.norm(weights)) for name, error in worst.items()}
    return entries, precisions, [name for name, conflict in zip(names, conflicts, strict=True) if conflict]


def _evidence(summaries: list[Summary], weights: Floats) -> tuple[dict[str, Any], int, bool]:
    """With the number of its estimates, and whether they conflict. The mean is of the likelihoods."""
    rows = [row for row, one in enumerate(summaries) if one["evidence"]["standard_error"] is not None]
    estimates = [summaries[row]["evidence"] for row in rows or [0]]
    if len(rows) < 2:
        return estimates[0], len(rows), False
    values, errors = (np.array([[one[key]] for one in estimates]) for key in ("value", "standard_error"))
    shares, conflicts = weights[rows] / weights[rows].sum(), conflicting(values, errors)
    value, error = logsumexp(values[:, 0], b=shares), pooled_errors(values, errors, shares, conflicts)[0]
    return (
        estimates[0] | {"value": float(value), "standard_error": float(error)},
        len(rows),
        bool(conflicts[0]),
    )


def _conflict_of_trees(results: Results, sides: SideBySide) -> list[str]:
    if not (count := int(sides.conflicts.sum())):
        return []
    row = int((np.ptp(sides.probabilities, axis=0) * sides.conflicts).argmax())
    own, taxa = sides.probabilities[:, row], some_of(results.group_names(row), MOST_NAMED)
    return [
        f"{count} {results.group_noun}{'s' * (count > 1)}, most on that of {taxa} "
        f"({own.min():.2f} to {own.max():.2f})"
    ]


def _carried(runs: Sequence[Repeat], kind: Literal["warnings", "notes"]) -> list[str]:
    """The runs' warnings or notes that pooling does not mend. Those that differ only in numbers are one."""
    alike: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    for run in runs:
        for text in silent_on(run.results.summary, *PRECISION, "evidence_left_out", "agreement")[kind]:
            alike[re.sub(r"[-+\d.,e]*\d", "", text)][run.folder].append(text)
    carried = []
    for by_folder in alike.values():
        (folder, texts), *others = by_folder.items()
        where = f"In {folder}{f' and {len(others)} more' * bool(others)}: " * (len(by_folder) < len(runs))
        carried += [where + text for text in texts]
    return carried
