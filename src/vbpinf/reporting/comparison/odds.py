"""Posterior odds between runs under different constraints, which their evidences alone would misjudge."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from vbpinf.reporting.comparison.ranking import representatives
from vbpinf.reporting.comparison.records import CONSTRAINT_KEYS, DataSet, Run
from vbpinf.reporting.comparison.sections import Answer, Entry, Section, Sentence
from vbpinf.reporting.wording import MISSING, estimate, from_log

_WHY = Sentence(
    "Marginal likelihoods alone can mislead here. A constraint gains the log of its posterior over its "
    "prior probability, and larger clades have far smaller priors (Bergsten et al. 2013). The odds put the "
    "prior back."
)
_NUMBERS = ("Log posterior odds", "Posterior probability", "Log prior probability", "Log marginal likelihood")


class _Weight(NamedTuple):
    """The log of a run's evidence times the prior probability of its constraints."""

    value: float
    error: float

    def over(self, other: "_Weight") -> "_Weight":
        return _Weight(
            self.value - other.value, 0.0 if self is other else math.hypot(self.error, other.error)
        )


def constraint_odds(data_sets: Sequence[DataSet]) -> Answer:
    sections = [_section(data) for data in data_sets if len({run.constraints for run in data.runs}) > 1]
    note = (
        "Natural logarithms, with standard errors. The odds are against the most probable constraints. A "
        "probability needs a run of the same model without constraints. Models count as equally likely "
        "beforehand."
    )
    return Answer("constraints", "Which constraints do the data favour?", note, sections, True)


def _section(data: DataSet) -> Section:
    runs = representatives(data)
    weights = {name: weight for name, run in runs.items() if (weight := _weight_of(run))}
    order = sorted(
        runs, key=lambda name: (not runs[name].constraints, name not in weights, -weights.get(name, (0,))[0])
    )
    held = [name for name in order if runs[name].constraints and name in weights]
    chances = {
        name: weights[name].over(weights[free])
        for name in held
        for free in weights
        if not runs[free].constraints and _unconstrained(runs[free]) == _unconstrained(runs[name])
    }
    entries = [
        Entry(
            [
                name,
                estimate(*weights[name].over(weights[held[0]])) if name in held else MISSING,
                _probability(chances[name]) if name in chances else MISSING,
                estimate(*(runs[name].constraint_prior or (None, None))),
                estimate(*(runs[name].evidence or (None, None))),
            ],
            [runs[name]],
        )
        for name in order
    ]
    verdicts = [_odds(held[0], held[1], weights)] if held[1:] else []
    for name in chances.keys() & held[:1]:
        verdicts.append(Sentence(f"The posterior probability of {name} is {_probability(chances[name])}."))
    if unknown := [name for name in order if name not in weights]:
        cause = "a run needs an evidence, and one from release 0.2 lacks its constraints' prior probability"
        verdicts.append(Sentence(f"There are no odds for {'; '.join(unknown)}: {cause}.", True))
    columns = {"Model": False} | dict.fromkeys(_NUMBERS, True)
    return Section(data.name, [*verdicts, _WHY], columns, entries)


def _weight_of(run: Run) -> _Weight | None:
    """The evidence's error already holds the prior's."""
    evidence, prior = run.evidence, run.constraint_prior
    return _Weight(evidence[0] + prior[0], evidence[1]) if evidence and prior else None


def _unconstrained(run: Run) -> dict[str, object]:
    return {key: value for key, value in run.model.items() if key not in CONSTRAINT_KEYS}


def _odds(first: str, second: str, weights: dict[str, _Weight]) -> Sentence:
    lead = weights[first].over(weights[second])
    if lead.value < 2 * lead.error:
        return Sentence(f"{first} and {second} cannot be told apart (log posterior odds {estimate(*lead)}).")
    return Sentence(f"{first}, by posterior odds of {from_log(lead.value)} to 1 over {second}.")


def _probability(chance: _Weight) -> str:
    """The error of a log is the relative error."""
    return f"{from_log(min(chance.value, 0.0))} ± {max(chance.error, 0.001):.1%}"
