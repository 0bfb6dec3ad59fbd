"""A stored summary, with what its release did not yet state."""

from typing import Any, cast

from vbpinf.analysis.run_summary import TEMPERED_PATH, Summary

# The earlier releases' warnings are known only by their words.
_PHRASES = {
    "splits": ("a standard error above the target", "The largest standard error of a split"),
    "evidence": ("no trustworthy marginal likelihood", "marginal likelihood has a standard error"),
    "evaluations": ("disagrees beyond the errors", "Two estimates of the log marginal"),
}


def upgraded_summary(stored: dict[str, Any]) -> Summary:
    if "topics" in stored:
        return cast(Summary, stored)
    topics = {
        topic: text
        for text in stored["warnings"]
        for topic, phrases in _PHRASES.items()
        if any(phrase in text for phrase in phrases)
    }
    unstated = {"notes": [], "topics": topics, "sources": _sources(stored), "imprecise_parameters": {}}
    return cast(Summary, unstated | dict.fromkeys(("fit_only", "prior_only", "provisional"), False) | stored)


def _sources(stored: dict[str, Any]) -> dict[str, str]:
    """Format 1 states only the path that a run took."""
    refinement = stored.get("refinement", {})
    draws = "the draws of a second, default fit" if refinement.get("stand_in") else "the fit's draws"
    return {
        "splits": "exact MCMC" if refinement.get("path") == "exact_sweeps" else draws,
        "evidence": TEMPERED_PATH if stored["evidence"].get("method") == "stepping_stone" else draws,
    }
