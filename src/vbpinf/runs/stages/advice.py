"""The warnings of a finished run. Each says what is in doubt, and what to do next."""

from typing import Any

from vbpinf.analysis.settings import Sampling
from vbpinf.runs.stages.rules import LARGE_MODE, NEGLIGIBLE_OUTSIDE

_TOLERATED_SKIPS = 0.01
# A stopping rule leaves an error just about at its target, so only a clear miss is worth a warning.
_EVIDENCE_SLACK = 1.2


def warnings_for(summary: dict[str, Any], sampling: Sampling, refine: str) -> list[str]:
    swept, warnings = summary["refinement"]["path"] == "exact_sweeps", []
    cure = "Run again with refine=auto" if refine == "false" else "Run again with a higher support.effort"
    # Some chains start in a missed mode, so if they do not mix with the rest, the splits' errors show it.
    if summary["missed_mode"] > (LARGE_MODE if swept else NEGLIGIBLE_OUTSIDE):
        large = summary["missed_mode"] > LARGE_MODE
        harm = "All results may be wrong" if large else "Split probabilities can be off by as much"
        warnings.append(
            f"An independent search found a group of trees that the fit lacks, with roughly "
            f"{summary['missed_mode']:.0%} of the posterior. {harm}. "
            f"{cure if large or refine == 'false' else 'Run again with refine=true'}."
        )
    if not swept and summary["outside_support"] > NEGLIGIBLE_OUTSIDE:
        warnings.append(
            f"About {summary['outside_support']:.0%} of the posterior lies outside the candidate trees, so "
            f"split probabilities can be off by as much. {cure}."
        )
    if not swept and not summary["weights_are_sound"]:
        warnings.append(
            f"The importance weights are unreliable ({summary['ess_fraction'] * summary['draws']:,.0f} "
            f"effective draws of {summary['draws']:,}), and so are the split probabilities and their errors. "
            "Run again with more steps or draws, or with refine=auto."
        )
    elif summary["largest_split_error"] > sampling.split_error:
        budget = "max_sweeps" if swept else "max_draws"
        warnings.append(
            f"The largest standard error of a split probability is {summary['largest_split_error']:.3f}, "
            f"above the target of {sampling.split_error:g}. Run again with sampling.{budget} above "
            f"{getattr(sampling, budget)}{'' if swept else ', or with more steps'}."
        )
    error = summary["evidence"]["standard_error"]
    if error is None:
        warnings.append(
            "There is no trustworthy marginal likelihood: the diagnostics reject importance sampling, and "
            "stepping stone did not settle within its budget. Do not quote log_marginal_likelihood. If you "
            f"need one, run again with sampling.max_sweeps well above {sampling.max_sweeps}."
        )
    elif error > _EVIDENCE_SLACK * sampling.evidence_error:
        warnings.append(
            f"The log marginal likelihood has a standard error of {error:.2f}, above the target of "
            f"{sampling.evidence_error:g}. Run again with sampling.max_sweeps above {sampling.max_sweeps}."
        )
    if summary["skipped_steps"] > _TOLERATED_SKIPS * summary["steps"]:
        warnings.append(
            f"{summary['skipped_steps']} training steps gave numbers that are not finite, and were skipped. "
            "Lower schedule.length_step_size or flow.step_size."
        )
    return warnings
