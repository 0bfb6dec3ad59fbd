"""What supplied a run's figures, in the words that every output shows beside them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

FIT_DRAWS = "the fit's draws"
TEMPERED_PATH = "a tempered path, without the fit"


class Sources(NamedTuple):
    """Phrases that follow "from". The bounds need none: they always describe the fit that was asked for."""

    splits: str
    evidence: str


def sources_of(summary: Mapping[str, Any]) -> Sources:
    """As the summary states them. One of format 1 states only the path that it took."""
    refinement, stated = summary.get("refinement") or {}, summary.get("sources") or {}
    draws = "the draws of a second, default fit" if refinement.get("stand_in") else FIT_DRAWS
    splits = "exact MCMC" if refinement.get("path") == "exact_sweeps" else draws
    evidence = TEMPERED_PATH if summary["evidence"].get("method") == "stepping_stone" else draws
    return Sources(str(stated.get("splits") or splits), str(stated.get("evidence") or evidence))


def with_evidence(summary: Mapping[str, Any], evidence: Mapping[str, Any], source: str) -> dict[str, Any]:
    """`summary` with another evidence, and the phrase for what supplied it."""
    sources = sources_of(summary)._replace(evidence=source)
    return {**summary, "evidence": dict(evidence), "sources": sources._asdict()}
