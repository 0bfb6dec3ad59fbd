"""The warnings of a run. Each says what is in doubt, and what to do next."""

import math
from dataclasses import replace

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import Summary, Topic, restated
from vbpinf.analysis.settings import Sampling
from vbpinf.analysis.settling import drift, gaps_to_best
from vbpinf.inference.summary import NEGLIGIBLE
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.edge_moves import SHORTEST_LENGTH
from vbpinf.numerics.arrays import Floats
from vbpinf.words import some_of

BRIEF_FIT = (
    "On a tree this large the fit is brief, so do not quote its bounds or log_marginal_likelihood. The "
    "splits and the evidence do not rest on them. fit_only=true trains it fully."
)
_TOLERATED_SKIPS = 0.01
_ROUNDING, _TOLERATED_ROUNDING = 2.0**-26, 0.25
MOST_NAMED = 5


def with_shortfalls(results: Results, sampling: Sampling, refine: str) -> Results:
    """With a warning for each target of `sampling` that the results miss. It has every budget filled in."""
    if (summary := results.summary)["fit_only"]:
        return results
    budget = "max_draws" if refine == "false" else "max_sweeps"
    advice = f" Run again with sampling.{budget} above {getattr(sampling, budget)}." * (
        not summary["provisional"]
    )
    texts: dict[Topic, str | None] = {
        "splits": _of_the_splits(results, sampling.split_error, advice),
        "parameters": _of_the_parameters(summary["imprecise_parameters"], advice),
    }
    return replace(results, summary=with_evidence_judged(restated(summary, texts), sampling))


def with_evidence_judged(summary: Summary, sampling: Sampling) -> Summary:
    if summary["evidence"]["value"] is not None or not summary.get("evidence_left_out"):
        return restated(summary, {"evidence": _of_the_evidence(summary, sampling), "evidence_left_out": None})
    reason = (
        "as asked" if sampling.evidence == "false" else "as it would take several times as long as the trees"
    )
    note = f"The marginal likelihood was left out, {reason}. `vbpinf evaluate method=stepping_stone` adds it."
    return restated(summary, {"evidence": None, "evidence_left_out": note})


def fit_warnings(summary: Summary, refine: str) -> list[str]:
    warnings = _of_the_draws(summary) if refine == "false" and not summary["fit_only"] else []
    if summary["skipped_steps"] > _TOLERATED_SKIPS * summary["steps"]:
        warnings.append(
            f"{summary['skipped_steps']} training steps gave numbers that are not finite, and were skipped. "
            "Lower schedule.length_step_size or flow.step_size."
        )
    return warnings


def chain_warnings(log_likelihoods: Floats, sampling: Sampling, provisional: bool) -> list[str]:
    again = f" Run again with sampling.max_sweeps above {sampling.max_sweeps}." * (not provisional)
    warnings = []
    if gain := drift(log_likelihoods):
        warnings.append(
            f"The chains were still {'climbing' if gain > 0 else 'falling'}, by {abs(gain):.1f} in log "
            "likelihood from the first half of their passes to the second. "
            f"The stated errors do not allow for that.{again}"
        )
    if len(gaps := gaps_to_best(log_likelihoods)):
        warnings.append(
            f"The chains are on different peaks: {len(gaps)} of {log_likelihoods.shape[1]} kept up to "
            f"{gaps.max():.0f} below the best in log likelihood. Splits in which they differ are weighed by "
            "where the chains began. Run again with support.effort=4, and compare seeds."
        )
    return warnings


def precision_warnings(model: PhyloModel) -> list[str]:
    """Of what floating point cannot hold."""
    lost, warnings = SHORTEST_LENGTH**model.geometry.least_shape, []
    if lost * (2 * model.n_taxa - 3) > NEGLIGIBLE:
        warnings.append(
            f"The prior puts {lost:.1%} of each branch's length below {SHORTEST_LENGTH:g}, out of the "
            "sampler's reach, so the results are biased. Give branch_prior.concentration=0.02 or more."
        )
    # Every constant site has the same error in float32, to which each branch adds.
    sites = model.patterns.weights.sum() if model.backend == "triton" else model.compiled.rounded_sites
    nats = _ROUNDING * sites * math.sqrt(2 * model.n_taxa)
    if nats > _TOLERATED_ROUNDING:
        warnings.append(
            f"With {model.n_sites:,} sites, rounding can move a log-likelihood by {nats:.1f}. The evidence "
            "can be off by as much beyond its standard error, so do not rank close models by it."
        )
    return warnings


def _of_the_draws(summary: Summary) -> list[str]:
    """Where the chains may only check the fit, and not make up for it."""
    outside, missed, warnings = summary["outside_support"], summary["missed_mode"], []
    if outside + missed > NEGLIGIBLE:
        warnings.append(
            f"An independent search and exact MCMC find that the fit lacks {outside + missed:.0%} of the "
            f"posterior ({outside:.0%} lies outside the candidate trees), so split probabilities can be off "
            "by as much. Run again with refine=auto."
        )
    elif not summary["weights_are_sound"]:
        warnings.append(
            f"The importance weights are unreliable ({summary['ess_fraction'] * summary['draws']:,.0f} "
            f"effective draws of {summary['draws']:,}), and so are the split probabilities and their errors. "
            "Run again with more steps or draws, or with refine=auto."
        )
    return warnings


def _of_the_splits(results: Results, target: float, advice: str) -> str | None:
    chances, errors, noun = results.groups.probability, results.groups.standard_error, results.group_noun
    if not (count := int((errors > target).sum())):
        return None
    worst = (
        f"{chances[row]:.2f} +/- {errors[row]:.3f} for {some_of(results.group_names(row), MOST_NAMED)}"
        for row in np.argsort(-errors, kind="stable")[: min(count, MOST_NAMED)]
    )
    return (
        f"{count} {noun} probabilit{'y has' if count == 1 else 'ies have'} a standard error above "
        f"the target of {target:g}; the others are within it. Most in doubt: "
        f"{'; '.join(worst)}. Each error is in {noun}s.tsv.{advice}"
    )


def _of_the_parameters(errors: dict[str, float], advice: str) -> str | None:
    if not errors:
        return None
    worst = [f"{name} ({errors[name] ** -2:.0f})" for name in sorted(errors, key=lambda name: -errors[name])]
    return (
        f"Too few effective samples stand behind the mean of {some_of(worst, MOST_NAMED)}. Each standard "
        f"error is in summary.json.{advice}"
    )


def _of_the_evidence(summary: Summary, sampling: Sampling) -> str | None:
    error, spent = summary["evidence"]["standard_error"], sampling.max_sweeps or "its default"
    if error is None and not summary["provisional"]:
        return (
            "There is no trustworthy marginal likelihood: the fit covers too little of the posterior, and "
            "stepping stone did not settle within its budget. Do not quote log_marginal_likelihood. If you "
            f"need one, run again with sampling.max_sweeps well above {spent}."
        )
    if error and error > sampling.evidence_error:
        way_on = "sampling.evidence=true and " * (sampling.evidence != "true")
        return (
            f"The log marginal likelihood has a standard error of {error:.2f}, above the target of "
            f"{sampling.evidence_error:g}. Run again with {way_on}sampling.max_sweeps above {spent}."
        )
    return None
