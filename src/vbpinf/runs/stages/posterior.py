"""The bounds, and the posterior by importance sampling or, where that will not do, by exact sweeps."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vbpinf.analysis.bounds import Bounds
from vbpinf.analysis.chains import ChainRun, run_chains
from vbpinf.analysis.draws import draw_many
from vbpinf.analysis.importance import Corrected, ImportanceSampler
from vbpinf.analysis.results import Results, SplitTable, TreeSample
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.streams import open_streams
from vbpinf.runs.stages import rules
from vbpinf.runs.stages.context import Fitted
from vbpinf.runs.stages.diagnosis import Diagnosis

_EDGES_PER_CHUNK = 500_000
# Draws are cheap, so importance sampling aims at a share of the target error: a lower one for a few pools.
_AIM, _CHEAP_AIM, _CHEAP_POOLS = 0.57, 0.24, 2
_EVIDENCE_AIM = 0.02
# Fewer effective draws than this from the whole budget are not worth waiting for.
_HOPELESS = 1000
_TRIAL_BUDGET = 0.25
_SMALLEST_LISTED = 1e-6


def sample_posterior(fit: Fitted, diagnosis: Diagnosis, taxa: tuple[str, ...]) -> Results:
    """The summary's `evidence` is None if the diagnostics reject the importance estimate."""
    may_sweep = fit.refine != "false"
    must_sweep = fit.refine == "true" or (may_sweep and not rules.support_holds_posterior(diagnosis))
    bounds, corrected, variational = _draw(fit, diagnosis, for_splits=not must_sweep)
    sound, error = rules.weights_are_sound(corrected), corrected.standard_error.max()
    run = None
    if must_sweep or (may_sweep and not sound):
        run = _run_chains(fit, diagnosis, 1.0)
    elif may_sweep and error > fit.sampling.split_error:
        # Chains can be the worse of the two: unlike weights, they share mass between modes only slowly.
        trial = _run_chains(fit, diagnosis, _TRIAL_BUDGET)
        run = trial if trial.splits.standard_error.max() < error else None
    if run:
        splits, topologies, sample = run.splits, run.topologies, run.sample
    else:
        splits, topologies, sample = (
            _split_table(fit, corrected),
            corrected.topologies,
            _sample(fit, corrected),
        )
    numbers = fit.q.index.splits.find_clades(splits.clades)
    splits = replace(splits, variational_probability=np.where(numbers >= 0, variational[numbers], 0))

    columns = {"TL": sample.lengths.sum(1), **sample.parameters}
    summary = bounds.summary() | {
        "evidence": _evidence(corrected, diagnosis),
        "ess_fraction": corrected.effective_draws / corrected.draws,
        "pareto_k": corrected.pareto_k,
        "weights_are_sound": sound,
        "outside_support": diagnosis.outside,
        "missed_mode": diagnosis.missed,
        "draws": corrected.draws,
        "largest_split_error": float(splits.standard_error.max()),
        "refinement": {"sweeps": run.sweeps if run else 0},
        "parameters": {name: _describe(values) for name, values in columns.items()},
    }
    return Results(taxa, summary, splits, topologies, sample)


def _run_chains(fit: Fitted, diagnosis: Diagnosis, share_of_budget: float) -> ChainRun:
    settings = fit.sampling
    assert settings.max_sweeps
    limits = settings.split_error, math.ceil(share_of_budget * settings.max_sweeps), settings.trees
    return run_chains(fit.model, diagnosis.starts, fit.seed, *limits, fit.progress)


def _draw(fit: Fitted, diagnosis: Diagnosis, for_splits: bool) -> tuple[Bounds, Corrected, Floats]:
    """Draw the pool, and then more until the errors are small. Also returns Q's own split probabilities."""
    pool, budget, n_taxa = fit.sampling.draws, fit.sampling.max_draws, fit.model.n_taxa
    assert pool and budget
    bounds, seen = Bounds(), np.zeros(fit.q.index.n_splits)
    sampler = ImportanceSampler(len(seen), budget, fit.sampling.trees, fit.generator("resampling"))
    chunk, goal, title = max(_EDGES_PER_CHUNK // (2 * n_taxa), 1), pool, "Drawing trees"
    while True:
        with fit.progress.stage(title, goal - sampler.draws) as advance:
            for first in range(sampler.draws, goal, chunk):
                streams = open_streams(fit.seed, "evaluation", min(chunk, goal - first), first)
                draws = draw_many(fit.q, fit.model, streams)
                bounds.add(draws.log_weights)
                sampler.add(draws)
                seen += np.bincount(draws.splits.ravel(), minlength=len(seen))
                advance(len(draws))
        corrected = sampler.estimate()
        wanted = _draws_wanted(fit, corrected, diagnosis, for_splits)
        if wanted <= goal or goal >= budget:
            return bounds, corrected, seen / sampler.draws
        goal, title = min(max(math.ceil(wanted), goal + pool // 4), 3 * goal, budget), "Drawing more trees"


def _draws_wanted(fit: Fitted, corrected: Corrected, diagnosis: Diagnosis, for_splits: bool) -> float:
    """How many draws would bring the errors to their targets; none if the budget plainly cannot."""
    settings, drawn = fit.sampling, corrected.draws
    assert settings.draws and settings.max_draws
    if corrected.effective_draws * settings.max_draws / drawn < _HOPELESS:
        return 0
    needs = [0.0]
    if rules.support_holds_enough_for_evidence(diagnosis):
        needs.append(drawn * (corrected.log_mass_error / _EVIDENCE_AIM) ** 2)
        needs.append(0 if rules.weights_are_sound(corrected) else 2 * drawn)
    if for_splits and rules.support_holds_posterior(diagnosis):
        for_target = drawn * (corrected.standard_error.max() / settings.split_error) ** 2
        needs += [for_target / _AIM**2, min(for_target / _CHEAP_AIM**2, _CHEAP_POOLS * settings.draws)]
    return max(needs)


def _evidence(corrected: Corrected, diagnosis: Diagnosis) -> dict[str, Any] | None:
    if not (rules.weights_are_sound(corrected) and rules.support_holds_enough_for_evidence(diagnosis)):
        return None
    inside = 1 - diagnosis.outside
    return {
        "value": corrected.log_mass - math.log(inside),
        "standard_error": math.hypot(
            corrected.log_mass_error, diagnosis.outside_error / inside, diagnosis.missed
        ),
        "method": "importance_sampling",
    }


def _split_table(fit: Fitted, corrected: Corrected) -> SplitTable:
    order = np.argsort(-corrected.probability, kind="stable")[
        : (corrected.probability > _SMALLEST_LISTED).sum()
    ]
    columns = (
        corrected.probability,
        corrected.standard_error,
        corrected.probability * 0,
        corrected.mean_length,
    )
    return SplitTable(fit.q.index.splits.clades[order], *(column[order] for column in columns))


def _sample(fit: Fitted, corrected: Corrected) -> TreeSample:
    draws = corrected.resampled
    named = fit.model.named_parameters_of(draws.parameters)
    return TreeSample(draws.children, draws.lengths, draws.log_likelihood, named)


def _describe(values: Floats) -> dict[str, float]:
    lower, upper = np.quantile(values, [0.025, 0.975])
    return {
        "mean": float(values.mean()),
        "sd": float(values.std()),
        "lower": float(lower),
        "upper": float(upper),
    }
