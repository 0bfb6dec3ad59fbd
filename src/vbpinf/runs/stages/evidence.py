"""The marginal likelihood by stepping stone: on request, and whenever importance sampling is rejected."""

from typing import Any

from vbpinf.analysis.settings import CHAINS
from vbpinf.analysis.stepping_stone import stepping_stone
from vbpinf.runs.stages.context import Fitted

# Runs that scatter more than this also lie too low, by an amount that their scatter does not show.
_LARGEST_QUOTABLE_ERROR = 1.0


def stepping_stone_estimate(fit: Fitted) -> dict[str, Any]:
    """The value and its error are None if the budget ran out long before the runs agreed."""
    assert fit.sampling.max_sweeps
    budget = CHAINS * fit.sampling.max_sweeps
    found = stepping_stone(fit.model, fit.seed, fit.sampling.evidence_error, budget, fit.progress)
    quotable = found.standard_error <= _LARGEST_QUOTABLE_ERROR
    return {
        "value": found.value if quotable else None,
        "standard_error": found.standard_error if quotable else None,
        "runs": found.runs,
    }


def as_evidence(estimate: dict[str, Any]) -> dict[str, Any]:
    method = "none" if estimate["value"] is None else "stepping_stone"
    return {"value": estimate["value"], "standard_error": estimate["standard_error"], "method": method}
