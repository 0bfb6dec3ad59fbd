"""A run's four stages in order: search, fit, sampler and, if the evidence still needs it, a tempered path."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

from vbpinf.analysis.constraint_prior import log_constraint_prior
from vbpinf.analysis.dated_prior import JointPrior, joint_prior
from vbpinf.analysis.divergence import kl_to_reference
from vbpinf.analysis.results import Results
from vbpinf.analysis.stepping_stone import Path, PathState
from vbpinf.early_import import importing
from vbpinf.inference.advice import (
    BRIEF_FIT,
    chain_warnings,
    fit_warnings,
    precision_warnings,
    with_shortfalls,
)
from vbpinf.inference.averages import averages_of
from vbpinf.inference.budgets import chains_lead, sampling_for
from vbpinf.inference.dated_results import dated_summary, with_prior_error
from vbpinf.inference.fit import Fit
from vbpinf.inference.forecast import SEARCH_PASSES, forecast
from vbpinf.inference.sampler import Goal, Sampler
from vbpinf.inference.settings import RunSettings
from vbpinf.inference.state import RunState
from vbpinf.inference.summary import (
    NO_EVIDENCE,
    bridge_evidence,
    joined_evidence,
    path_estimate,
    results_of,
    sources_of,
)
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.progress import SILENT, Progress
from vbpinf.support.search import SearchResult, SearchState, search_topologies
from vbpinf.trees.topology import WeightedTopologies
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.topology_contract import topology_warnings

SAVE_SECONDS = 30.0
# The most of a run's time that goes on provisional results.
_PROVISIONAL_SHARE = 0.05
_TRUST = {"auto": None, "false": 1.0, "true": 0.0}
# Chains that only serve the path need to agree no better than this.
_ROUGH_SPLIT_ERROR = 0.03
_TICKS = 1000
# Under `sampling.evidence=auto`, the path may cost this many times all that came before. Before the sampler
# come the search's passes, and a start-up and a fit that cost about so many taxa times `model.work`.
_PATH_ALLOWANCE, _START_UP = 2.0, 2e8


@dataclass(frozen=True)
class Problem:
    """`reference` is a posterior to measure the fit against. `changes` make it one of several to rank."""

    taxa: tuple[str, ...]
    model: PhyloModel
    settings: RunSettings
    reference: WeightedTopologies | None = None
    changes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Hooks:
    """How a run meets its surroundings. `shared_search` may answer from a cache in place of searching."""

    progress: Progress = SILENT
    save: Callable[[RunState], None] = lambda state: None
    should_stop: Callable[[], bool] = lambda: False
    on_curve_row: Callable[[dict[str, float]], None] = lambda row: None
    on_provisional: Callable[[Results], None] | None = None
    shared_search: Callable[[Callable[[], SearchResult]], SearchResult] = lambda search: search()


class Inference:
    """Carries a `RunState` forward, in place."""

    def __init__(self, problem: Problem, state: RunState, hooks: Hooks) -> None:
        self._problem, self._settings, self.state, self._hooks = problem, problem.settings, state, hooks
        self.model = problem.model
        self._sampling = sampling_for(self.model, self._settings)
        self._clock = self._saved = self._next_provisional = time.perf_counter()
        self._stage = "total"

    @cached_property
    def fit(self) -> Fit:
        assert self.state.fit
        return Fit(self.model, self._settings, self.state.fit)

    @property
    def approximation(self) -> Approximation:
        return self.fit.q

    def normalise(self) -> JointPrior | None:
        """Give a dated model its prior's mass. That depends on the seed alone, so no state keeps it."""
        if not isinstance(geometry := self.model.geometry, Dated):
            return None
        prior = joint_prior(geometry.timing, self._settings.seed, self.model.compiled.is_jc69)
        geometry.log_mass = prior.log_mass
        return prior

    def prepare(self, candidates: Callable[[], WeightedTopologies | None]) -> Fit:
        """Find the support. `candidates` gives its trees, or None if they are to be the search's."""
        self.normalise()
        if self.state.fit is None:
            with importing("vbpinf.training.trainer"), self._timed("support"):
                search = partial(self._search, self._settings.seed)
                self.fit = Fit.start(self.model, self._settings, candidates(), search)
                self.state.fit = self.fit.state
        return self.fit

    def search(self) -> SearchResult:
        self.normalise()
        with self._timed("support"):
            return self._search(self._settings.seed)

    def run(self, candidates: Callable[[], WeightedTopologies | None]) -> Results:
        """Carry out every stage that is not done yet."""
        hooks = self._hooks
        self._say_the_cost()
        if not self.prepare(candidates).state.done:
            with self._timed("train"):
                watch = hooks.on_curve_row, self._save, hooks.should_stop
                self.fit.train(hooks.progress, self._problem.reference, *watch)
            self.finish_fit()
        return self.sample(self._settings.seed, self._settings.fit_only)

    def finish_fit(self) -> None:
        with self._timed("train"):
            hooks = self._hooks
            self.fit.finish(hooks.progress, self._between_steps, self._problem.reference, hooks.on_curve_row)

    def stepping_stone(self, seed: int) -> dict[str, Any]:
        """An estimate of the evidence that uses nothing of the fit."""
        prior, rough = self.normalise(), max(self._sampling.split_error, _ROUGH_SPLIT_ERROR)
        sampler = self._sampler(None, Goal(replace(self._sampling, split_error=rough), seed))
        self._run_sampler(sampler)
        estimate = self._run_path(sampler, seed, self._sampling.evidence_error, math.inf)
        assert estimate
        return with_prior_error(estimate, self.model, prior)

    def sample(self, seed: int, fit_only: bool = False) -> Results:
        """The posterior and the evidence, from the fit as it is. Only the fit is left in the state."""
        state, goal = self.state, Goal(self._sampling, seed, _TRUST[self._settings.refine])
        with self._timed("evaluate", save=False):
            self.normalise()
            sampler = self._sampler(self.approximation, goal, fit_only)
            self._run_sampler(sampler)
            error, estimate = bridge_evidence(sampler)["standard_error"] or math.inf, None
            target, wanted = self._sampling.evidence_error, self._sampling.evidence
            is_short = not fit_only and wanted != "false" and error > target
            # The path tours whole trees, and needs the more stones the less the fit holds.
            if is_short and not (math.isinf(error) and chains_lead(self.model, self._settings)):
                self._publish(sampler)
                # Precisions add, so the path need supply only what the bridge lacks.
                affordable = self._affordable_passes(sampler) if wanted == "auto" else math.inf
                estimate = self._run_path(sampler, seed, (target**-2 - error**-2) ** -0.5, affordable)
            left_out = not fit_only and (
                wanted == "false" or (is_short and not estimate and math.isinf(error))
            )
            results = self._results(sampler, estimate, left_out=left_out)
        state.found = state.sampler = state.path = None
        return replace(results, summary=results.summary | {"seconds": dict(state.seconds)})

    def _say_the_cost(self) -> None:
        """At the start of a run of one model, if anyone listens."""
        state, progress, settings = self.state, self._hooks.progress, self._settings
        if state.fit or state.ranking or settings.fit_only or settings.refine == "false":
            return
        if progress is not SILENT and (line := forecast(self.model, self._sampling)):
            progress.say(line)

    def _search(self, seed: int) -> SearchResult:
        state, hooks, effort = self.state, self._hooks, self._settings.search_effort

        def search() -> SearchResult:
            watch = hooks.progress, state.search, self._between_steps
            return search_topologies(self.model, seed, "search", effort, *watch)

        state.found, state.search = state.found or hooks.shared_search(search), SearchState()
        return state.found

    def _sampler(self, q: Approximation | None, goal: Goal, fit_only: bool = False) -> Sampler:
        if self.state.sampler is None:
            found = None if fit_only else self._search(goal.seed)
            self.state.sampler, self.state.found = Sampler.start(self.model, q, goal, found).state, None
        return Sampler(self.model, q, goal, self.state.sampler)

    def _run_sampler(self, sampler: Sampler) -> None:
        with self._estimated("Sampling", sampler.work) as report:
            while not sampler.state.done:
                sampler.step()
                # Until the chains have shown their errors, the time left is not known.
                if not sampler.state.chains or math.isfinite(sampler.state.shortfall):
                    report(sampler.work, sampler.expected_work())
                if self._between_steps() and time.perf_counter() > self._next_provisional:
                    self._publish(sampler)

    def _affordable_passes(self, sampler: Sampler) -> float:
        before = sampler.work + SEARCH_PASSES + _START_UP / (self.model.n_taxa * self.model.work)
        return _PATH_ALLOWANCE * before / sampler.n_groups

    def _run_path(
        self, sampler: Sampler, seed: int, target_error: float, affordable: float
    ) -> dict[str, Any] | None:
        """None as soon as it seems to need more passes than are `affordable`, and has no estimate yet."""
        state, budget = self.state, self._sampling.max_sweeps
        assert sampler.state.lately and budget
        state.path = state.path or PathState(sampler.state.lately)
        path = Path(self.model, sampler.advance_chains, state.path, seed, target_error, budget)
        with self._estimated("Stepping stone", state.path.passes) as report:
            while not state.path.done:
                if state.path.finished and min(state.path.expected_passes, budget) > affordable:
                    estimate = path_estimate(path.estimate())
                    return None if estimate["value"] is None else estimate
                path.step()
                report(state.path.passes, min(state.path.expected_passes, budget))
                self._between_steps()
        return path_estimate(path.estimate())

    def _publish(self, sampler: Sampler) -> None:
        if self._hooks.on_provisional and sampler.q and sampler.pool():
            start = time.perf_counter()
            self._hooks.on_provisional(self._results(sampler, None, provisional=True))
            self._next_provisional = start + (time.perf_counter() - start) / _PROVISIONAL_SHARE

    def _results(
        self, sampler: Sampler, path: dict[str, Any] | None, provisional: bool = False, left_out: bool = False
    ) -> Results:
        """The sampler's results, with the path's evidence if any, the fit's figures and the warnings."""
        pool, fit, reference = sampler.pool(), self.fit, self._problem.reference
        assert pool
        results, index = results_of(sampler, pool, self._problem.taxa), fit.q.index
        summary, curves = results.summary, fit.state.curves
        if path:
            summary["stepping_stone"] = path
            summary["evidence"] = joined_evidence(summary["evidence"], path)
        if prior := self.normalise():
            summary |= {"dated": dated_summary(self.model, prior, results.taxa)}
        summary["evidence"] = with_prior_error(summary["evidence"], self.model, prior)
        if left_out:
            summary |= {"evidence": dict(NO_EVIDENCE), "evidence_left_out": True}
        divergence, outside = kl_to_reference(fit.q, reference) if reference else (None, None)
        in_training = curves["steps"] * self._settings.particles + fit.state.refit_draws
        summary |= {
            "fit_only": sampler.state.chains is None,
            "provisional": provisional,
            "sources": sources_of(summary),
            "steps": curves["steps"],
            "skipped_steps": curves["skipped_steps"],
            "likelihood_evaluations": {"train": in_training, "total": in_training + summary["draws"]},
            "kl_to_reference": divergence,
            "reference_outside_support": outside,
            "support": {
                "trees": sum(map(len, index.batches)),
                "splits": index.n_splits,
                "logits": sum(weights.numel() for weights in fit.q.topologies.parameters()),
            },
            "model": self.model.summary(),
            "prior_only": self.model.prior_only,
            "log_constraint_prior": log_constraint_prior(self.model, self._settings.seed),
            "notes": list(self.model.notes),
            "topics": {},
            "seconds": dict(self.state.seconds),
        }
        if chains_lead(self.model, self._settings) and not self._settings.schedule.steps:
            summary["notes"].append(BRIEF_FIT)
        summary |= averages_of(self.model.space, results.sample.parameters, summary["evidence"]["value"])
        summary["warnings"] = fit_warnings(summary, self._settings.refine)
        summary["warnings"] += chain_warnings(sampler.log_likelihoods(), self._sampling, provisional)
        summary["warnings"] += precision_warnings(self.model) + topology_warnings(fit.q.topologies, index)
        return with_shortfalls(results, self._sampling, self._settings.refine)

    @contextmanager
    def _estimated(self, title: str, before: float) -> Iterator[Callable[[float, float], None]]:
        """A stage whose end moves. It takes the work done and expected, of which `before` is old."""
        with self._hooks.progress.stage(title, _TICKS) as advance:
            shown = 0

            def report(done: float, expected: float) -> None:
                nonlocal shown
                due = int((_TICKS - 1) * (done - before) / max(expected - before, done - before, 1e-9))
                advance(due - shown)
                shown = due

            yield report

    def _between_steps(self) -> bool:
        """Save on a timer, and before stopping. Says whether it saved."""
        stop = self._hooks.should_stop()
        if due := stop or time.perf_counter() - self._saved > SAVE_SECONDS:
            self._save()
        if stop:
            raise KeyboardInterrupt
        return due

    @contextmanager
    def _timed(self, stage: str, save: bool = True) -> Iterator[None]:
        self._count_seconds()
        self._stage = stage
        yield
        self._save() if save else self._count_seconds()
        self._stage = "total"

    def _save(self) -> None:
        self._count_seconds()
        self._hooks.save(self.state)
        self._saved = time.perf_counter()

    def _count_seconds(self) -> None:
        now = time.perf_counter()
        for key in {self._stage, "total"}:
            self.state.seconds[key] += now - self._clock
        self._clock = now
