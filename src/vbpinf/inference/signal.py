"""Whether the dates carry signal: the Bayes factor against the same data undated (Duchêne et al. 2020)."""

import math
from dataclasses import replace

from vbpinf.analysis.results import Results
from vbpinf.inference.budgets import chains_lead
from vbpinf.inference.model_choice import briefly
from vbpinf.inference.run import Hooks, Inference, Problem
from vbpinf.inference.state import RunState
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel


def with_signal(results: Results, problem: Problem, hooks: Hooks) -> Results:
    """It takes a second, brief run. Unless the evidence was asked for, that must need no tempered path."""
    summary, model, settings = results.summary, problem.model, problem.settings
    evidence, is_asked = summary["evidence"], settings.sampling.evidence == "true"
    if not isinstance(model.geometry, Dated) or not model.geometry.timing.span or model.prior_only:
        return results
    was_cheap = (
        "stepping_stone" not in summary
        and not chains_lead(model, settings)
        and (evidence["standard_error"] or 0) <= settings.sampling.evidence_error
    )
    if evidence["value"] is None or not (is_asked or was_cheap):
        return results
    timing = replace(model.geometry.timing, tips=((0.0, 0.0),) * len(results.taxa), date_zero=None)
    undated = PhyloModel(model.space, Dated(timing), model.backend).pruning_on(model.device)
    brief = replace(problem, model=undated, settings=replace(settings, refit=settings.refit and is_asked))
    if is_asked:
        brief = briefly(brief)
    else:  # A Bayes factor that decides at 3 log units needs no more.
        brief = briefly(brief, steps=200, draws=2000, split_error=0.3, evidence_error=0.5, evidence="auto")
    with hooks.progress.stage("Fitting the data without their dates", 1):
        other = Inference(brief, RunState(), Hooks(should_stop=hooks.should_stop)).run(lambda: None).summary
    if other["evidence"]["value"] is None:
        return results
    signal = {
        "log_bayes_factor": evidence["value"] - other["evidence"]["value"],
        "standard_error": math.hypot(evidence["standard_error"], other["evidence"]["standard_error"]),
    }
    seconds = {stage: spent + other["seconds"][stage] for stage, spent in summary["seconds"].items()}
    return replace(
        results, summary=summary | {"dated": summary["dated"] | {"signal": signal}, "seconds": seconds}
    )
