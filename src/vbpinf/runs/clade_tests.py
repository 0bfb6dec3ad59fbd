"""The posterior probability that a group is a clade, however near it is to 0 or to 1.

The trees that hold some constraints have the mass of their evidence times their prior probability. So where
a run's sample has too few trees with a clade, or too few without it, a run confined to those weighs them.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from vbpinf.analysis.constraint_prior import log_constraint_prior
from vbpinf.analysis.repeats import STANDARD_ERRORS
from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import PRECISION, silent_on
from vbpinf.errors import VbpinfError
from vbpinf.folders.inputs import Inputs
from vbpinf.inference.run import Hooks, Inference, Problem
from vbpinf.inference.state import RunState
from vbpinf.model.analysis import Analysis
from vbpinf.progress import Progress
from vbpinf.runs.finished import FinishedRun, problem_of
from vbpinf.settings.compose import Composer
from vbpinf.settings.machine import computing_with, for_this_machine
from vbpinf.trees.growth import find_trees
from vbpinf.trees.sides import as_pairs, clashes, packed
from vbpinf.words import some_of

# The sample measures a side that has this probability, and this many of its errors.
_MEASURABLE, _ERRORS = 0.01, 10
# A constrained run serves only for its evidence, so its splits may be rough.
_SPLIT_ERROR = 0.02
# Beyond the errors, the sample may lack all of a side that it cannot measure, but have little to spare.
_SURPLUS = 1e-4


@dataclass(frozen=True)
class Clade:
    """The logs stay exact where a probability is too near 0 or 1 for a float. NaN stands for not known."""

    taxa: tuple[str, ...]
    probability: float
    standard_error: float
    log_odds: float
    log_odds_error: float
    log_prior_probability: float
    source: str
    warnings: tuple[str, ...] = ()

    @property
    def prior_probability(self) -> float:
        return math.exp(self.log_prior_probability)


class _Mass(NamedTuple):
    """Evidence times prior. The evidence's error already holds the prior's."""

    log: float
    error: float
    doubts: list[str]


class CladeTests:
    """`settings` are the keys of `vbpinf clade`. Further runs always take the default method."""

    def __init__(
        self, run: FinishedRun, results: Results, settings: dict[str, Any], progress: Progress
    ) -> None:
        if results.summary["fit_only"]:
            raise VbpinfError(
                "A fit alone has no posterior to test a clade in. Run it without fit_only=true."
            )
        self._analysis, self._results, self._progress = run.analysis, results, progress
        own = run.record.config
        keys = {
            "seed": own["seed"] if settings["seed"] is None else settings["seed"],
            "threads": settings["threads"],
            "sampling.evidence_error": settings["evidence_error"] or own["sampling"]["evidence_error"],
            "sampling.max_sweeps": settings["max_sweeps"],
            "sampling.evidence": "true",
            "sampling.split_error": _SPLIT_ERROR,
            "sampling.trees": 1,
        }
        self._config = for_this_machine(Composer("train").compose(keys))
        with computing_with(self._config["threads"], "cpu"):
            self._free = self._problem(self._analysis)
            self._log_prior = log_constraint_prior(self._free.model, own["seed"])["value"]

    def of(self, group: tuple[str, ...]) -> Clade:
        results = self._results
        inside = np.isin(results.taxa, group)
        inside ^= inside[0] and not results.dated
        rows = tuple(np.flatnonzero(inside).tolist())
        if (forced := self._forced(rows)) is not None:
            log_odds = math.inf if forced else -math.inf
            return Clade(
                group, float(forced), 0.0, log_odds, 0.0, min(log_odds, 0.0), "the run's constraints"
            )
        row = (results.groups.clades == packed(inside[None])).all(1)
        chance = float(results.groups.probability[row].sum())
        error = float(results.groups.standard_error[row].sum())
        with computing_with(self._config["threads"], "cpu"):
            holding = self._problem(_confined(self._analysis, rows, holds=True))
            log_prior = log_constraint_prior(holding.model, self._config["seed"])["value"] - self._log_prior
            found = Clade(group, chance, error, math.nan, math.nan, min(log_prior, 0.0), "the run's sample")
            if (rarer := min(chance, 1 - chance)) >= max(_MEASURABLE, _ERRORS * error):
                return _with_odds(found)
            if chance < 0.5:
                return self._by_evidence(found, holding, 1)
            if results.dated:  # A dated run cannot be kept from a clade.
                return _with_odds(found) if rarer >= _MEASURABLE else found
            return self._by_evidence(found, self._problem(_confined(self._analysis, rows, holds=False)), -1)

    def _forced(self, rows: tuple[int, ...]) -> bool | None:
        """Whether the run's constraints leave only trees with the clade, or only trees without it."""
        model = self._free.model
        own, origin = model.constraints, model.n_taxa - len(self._results.taxa)
        split = as_pairs(model.n_taxa, [[[row + origin for row in rows]]])
        if (own.members == split[:, 0]).all(1).any():
            return True
        if clashes(own.parted, split).any():
            return False
        if own.is_loose and not len(find_trees(np.concatenate([own.parted, split]), own.negative)):
            return False
        if own.is_loose and not len(find_trees(own.parted, np.concatenate([own.negative, split]))):
            return True
        return None

    def _by_evidence(self, sampled: Clade, rare: Problem, sign: int) -> Clade:
        """`rare` is confined to the trees with the clade if the `sign` is 1, and else to the others."""
        of_rare, of_all = self._mass(rare), self._free_mass
        name, share = some_of(sampled.taxa), sampled.probability if sign < 0 else 1 - sampled.probability
        warnings = [f"In a further run for {name}: {text}" for text in (*of_rare.doubts, *of_all.doubts)]
        if math.isnan(of_rare.log - of_all.log):
            warnings.append(
                f"No evidence was found for {name}, so the figure is the sample's. Raise max_sweeps."
            )
            return replace(sampled, warnings=tuple(warnings))
        # The run may have missed the rare side altogether, so its evidence is trusted for the other alone.
        log_odds = sign * (of_rare.log - of_all.log - math.log(share))
        log_error = math.hypot(of_rare.error, of_all.error, sampled.standard_error / share)
        chance, error = float(expit(log_odds)), float(expit(log_odds) * expit(-log_odds)) * log_error
        noise = STANDARD_ERRORS * math.hypot(error, sampled.standard_error)
        if not -noise - _MEASURABLE < sign * (sampled.probability - chance) < noise + _SURPLUS:
            warnings.append(
                f"The run's own sample gives {name} {sampled.probability:.4f}, and a constrained run "
                f"{chance:.4f}. One of them has missed part of the posterior. Compare another seed."
            )
        source = f"a run {'with' if sign > 0 else 'without'} the clade"
        figures = chance, error, log_odds, log_error, sampled.log_prior_probability
        return Clade(sampled.taxa, *figures, source, tuple(warnings))

    @cached_property
    def _free_mass(self) -> _Mass:
        evidence = self._results.summary["evidence"]
        if evidence["value"] is None:
            return self._mass(self._free)
        return _Mass(evidence["value"] + self._log_prior, evidence["standard_error"], [])

    def _mass(self, problem: Problem) -> _Mass:
        summary = Inference(problem, RunState(), Hooks(self._progress)).run(lambda: None).summary
        doubts = silent_on(summary, *PRECISION)["warnings"]
        if (evidence := summary["evidence"])["value"] is None:
            return _Mass(math.nan, math.nan, doubts)
        prior = summary["log_constraint_prior"]["value"]
        return _Mass(evidence["value"] + prior, evidence["standard_error"], doubts)

    def _problem(self, analysis: Analysis) -> Problem:
        return problem_of(self._config, Inputs(analysis, None, None))


def _confined(analysis: Analysis, rows: tuple[int, ...], holds: bool) -> Analysis:
    if timing := analysis.timing:
        return replace(analysis, timing=replace(timing, clades=tuple(sorted((*timing.clades, rows)))))
    layout = analysis.layout
    if holds:
        return replace(analysis, layout=replace(layout, constraints=(*layout.constraints, rows)))
    return replace(analysis, layout=replace(layout, negative=(*layout.negative, rows)))


def _with_odds(clade: Clade) -> Clade:
    chance = clade.probability
    error = clade.standard_error / (chance * (1 - chance))
    return replace(clade, log_odds=float(logit(chance)), log_odds_error=error)
