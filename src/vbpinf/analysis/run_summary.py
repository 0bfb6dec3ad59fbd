"""The content of summary.json, whose keys docs/output-files.md explains."""

from collections.abc import Container, Mapping
from typing import Any, Literal, TypedDict, cast

# What later work can settle. A summary has at most one warning or note on each.
Topic = Literal["splits", "parameters", "evidence", "evaluations", "evidence_left_out", "agreement"]
# More samples would end the warnings on these.
PRECISION: tuple[Topic, ...] = "splits", "parameters", "evidence"
_OF_NOTES = "evidence_left_out", "agreement"
TEMPERED_PATH = "a tempered path, without the fit"


class Summary(TypedDict, total=False):
    # How far to trust the run
    warnings: list[str]
    notes: list[str]
    topics: dict[Topic, str]
    fit_only: bool
    prior_only: bool
    provisional: bool
    sources: dict[str, str]
    largest_split_error: float
    imprecise_parameters: dict[str, float]
    # Its answers
    evidence: dict[str, Any]
    evidence_left_out: bool
    stepping_stone: dict[str, Any]
    log_constraint_prior: dict[str, float]
    parameters: dict[str, dict[str, Any]]
    dated: dict[str, Any]
    model_ranking: list[dict[str, Any]]
    model_averages: list[dict[str, Any]]
    partition_models: list[dict[str, Any]]
    prior_sensitivity: list[dict[str, Any]]
    partition_support: dict[str, Any] | None
    predictive_check: dict[str, Any] | None
    rogues: dict[str, Any]
    # The fit and the sampler
    elbo: dict[str, float]
    bound_10: dict[str, float]
    log_marginal_likelihood: dict[str, float]
    steps: int
    skipped_steps: int
    draws: int
    ess_fraction: float
    pareto_k: float
    weights_are_sound: bool
    outside_support: float
    missed_mode: float
    kl_to_reference: float | None
    reference_outside_support: float | None
    support: dict[str, int]
    refinement: dict[str, Any]
    likelihood_evaluations: dict[str, int]
    seconds: dict[str, float]
    # What was run
    input: dict[str, Any]
    model: dict[str, Any]
    versions: dict[str, str]
    format_version: int
    # What `evaluate`, `combine` and `summarize` add
    seed: int
    evaluations: list[dict[str, Any]]
    own_evidence: dict[str, Any]
    own_evaluation: dict[str, Any]
    combined: dict[str, Any]
    pruned: list[str]
    # For the terminal alone
    pooled: "Summary"
    remarks: list[str]


def without_keys(summary: Summary, keys: Container[str]) -> Summary:
    return cast(Summary, {key: value for key, value in summary.items() if key not in keys})


def silent_on(summary: Summary, *topics: Topic) -> Summary:
    gone = {summary["topics"].get(topic) for topic in topics}
    return summary | {
        "warnings": [text for text in summary["warnings"] if text not in gone],
        "notes": [text for text in summary["notes"] if text not in gone],
        "topics": {topic: text for topic, text in summary["topics"].items() if topic not in topics},
    }


def restated(summary: Summary, texts: Mapping[Topic, str | None]) -> Summary:
    """Each text takes the place of what was said on its topic, and None only takes that away."""
    summary = silent_on(summary, *texts)
    for topic, text in texts.items():
        if text:
            summary["topics"][topic] = text
            summary["notes" if topic in _OF_NOTES else "warnings"].append(text)
    return summary


def with_evidence(summary: Summary, evidence: dict[str, Any], source: str) -> Summary:
    return summary | {"evidence": evidence, "sources": summary["sources"] | {"evidence": source}}
