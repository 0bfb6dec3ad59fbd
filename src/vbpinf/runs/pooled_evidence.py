"""One marginal likelihood from a run's own estimate and those of its later evaluations.

An estimate that missed the tail of its weights is too low and also claims too small an error, so the stated
errors decide nothing here. Estimates are averaged on the likelihood's scale, where they are unbiased.
"""

import itertools
import math
from collections.abc import Sequence
from typing import Any

from vbpinf.analysis.repeats import STANDARD_ERRORS
from vbpinf.analysis.run_summary import Summary, with_evidence

Estimate = dict[str, Any]

_OWN = "the run itself"


def with_evaluation(summary: Summary, new: Summary, folder: str, run_seed: int) -> Summary:
    """The run's summary, with the pooled evidence. The run's own stays under `own_evidence`."""
    entry = {"folder": folder, "seed": new["seed"], **new["evidence"], "source": new["sources"]["evidence"]}
    merged = summary | {
        "own_evidence": summary.get("own_evidence", summary["evidence"]),
        "evaluations": [*summary.get("evaluations", ()), entry | {"effort": _effort(new, new["evidence"])}],
    }
    if "own_evaluation" not in merged:
        merged["own_evaluation"] = _own_evaluation(summary, merged["own_evidence"], run_seed)
    if not (estimates := independent_estimates(merged)):
        return merged
    paths = [estimate for estimate in estimates if estimate["method"] == "stepping_stone"]
    if stones := _longest([*_joined_path(merged["own_evaluation"]), *paths]):
        merged["stepping_stone"] = _mean(stones) | {"runs": sum(stone["effort"] or 0 for stone in stones)}
    sources = " and ".join(dict.fromkeys(estimate["source"] for estimate in estimates))
    source = sources if len(estimates) == 1 else f"{len(estimates)} pooled estimates, by {sources}"
    return with_evidence(merged, _mean(estimates) | {"method": estimates[0]["method"]}, source)


def _own_evaluation(summary: Summary, own: Estimate, seed: int) -> Estimate:
    """In format 1, earlier evaluations have replaced the run's source and path."""
    entry: Estimate = {"seed": seed, "effort": _effort(summary, own)}
    if "evaluations" not in summary:
        entry["source"] = summary["sources"]["evidence"]
        if own["method"] != "stepping_stone" and "stepping_stone" in summary:
            entry["stepping_stone"] = summary["stepping_stone"]
    return entry


def independent_estimates(summary: Summary) -> list[Estimate]:
    own = {"folder": _OWN, **summary["own_evidence"], **summary["own_evaluation"]}
    return _longest([own, *summary["evaluations"]])


def _joined_path(own: Estimate) -> list[Estimate]:
    """The tempered path that is part of the run's own evidence, if there is one."""
    path = own.get("stepping_stone")
    return [path | {"method": "stepping_stone", "seed": own["seed"], "effort": path["runs"]}] if path else []


def _longest(estimates: Sequence[Estimate]) -> list[Estimate]:
    """The trusted ones. A method and a seed repeat their draws, so only their longest estimate counts."""
    longest: dict[tuple[str, int | None], Estimate] = {}
    for stated in estimates:
        # Evaluations of format 1 state neither.
        estimate: Estimate = {"effort": None, "source": stated["method"].replace("_", " ")} | stated
        key = estimate["method"], estimate["seed"]
        longer = key not in longest or (estimate["effort"] or 0) > (longest[key]["effort"] or 0)
        if longer and None not in (estimate["value"], estimate["standard_error"]):
            longest[key] = estimate
    return list(longest.values())


def _mean(estimates: Sequence[Estimate]) -> Estimate:
    """The log of the mean likelihood. Its error is the larger of what their errors and their scatter give."""
    values, errors = ([estimate[key] for estimate in estimates] for key in ("value", "standard_error"))
    weights, top = _weights(estimates), max(values)
    parts = [weight * math.exp(value - top) for weight, value in zip(weights, values, strict=True)]
    pooled = top + math.log(sum(parts))
    stated = math.hypot(*(part / sum(parts) * error for part, error in zip(parts, errors, strict=True)))
    squares = sum(weight * (value - pooled) ** 2 for weight, value in zip(weights, values, strict=True))
    return {"value": pooled, "standard_error": max(stated, math.sqrt(squares / max(len(values) - 1, 1)))}


def disagreement(summary: Summary) -> str | None:
    """A warning about the two estimates that contradict each other most, if any do."""

    def excess(pair: tuple[Estimate, Estimate]) -> float:
        allowed = STANDARD_ERRORS * math.hypot(*(estimate["standard_error"] for estimate in pair))
        return abs(pair[0]["value"] - pair[1]["value"]) - allowed

    worst = max(itertools.combinations(independent_estimates(summary), 2), key=excess, default=None)
    if worst is None or excess(worst) <= 0:
        return None
    one, other = (f"{estimate['value']:.2f}, from {estimate['folder']}" for estimate in worst)
    return (
        f"Two estimates of the log marginal likelihood disagree beyond their errors: {one}, and {other}. "
        "The pooled error allows for that. Evaluate again to narrow it."
    )


def _effort(summary: Summary, evidence: Estimate) -> int | None:
    """Draws, or runs along the tempered path."""
    if evidence["method"] == "stepping_stone":
        return summary.get("stepping_stone", {}).get("runs")
    draws = (summary.get("refinement", {}).get("stand_in") or summary).get("draws")
    return draws and draws * len(summary.get("combined", {}).get("seeds", [0]))


def _weights(estimates: Sequence[Estimate]) -> list[float]:
    """A method weighs as many as it has estimates, and shares that among them by their effort."""
    weights = []
    for estimate in estimates:
        efforts = [other["effort"] for other in estimates if other["method"] == estimate["method"]]
        relative = estimate["effort"] * len(efforts) / sum(efforts) if all(efforts) else 1.0
        weights.append(relative / len(estimates))
    return weights
