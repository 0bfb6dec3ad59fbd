"""The questions that a set of runs poses, answered in words and tables that the page and terminal share."""

import math
from collections.abc import Iterator, Sequence
from statistics import fmean, stdev
from typing import Any

from vbpinf.reporting.comparison.agreement import GOOD_ASDSF, agreement_of
from vbpinf.reporting.comparison.changes import changes_between
from vbpinf.reporting.comparison.concordance import concordance_of
from vbpinf.reporting.comparison.labels import by_method, by_model
from vbpinf.reporting.comparison.odds import constraint_odds
from vbpinf.reporting.comparison.ranking import by_constraints, rank_models
from vbpinf.reporting.comparison.records import DataSet, Run
from vbpinf.reporting.comparison.sections import Answer, Entry, Section, Sentence
from vbpinf.reporting.tables import Row
from vbpinf.reporting.wording import MISSING, error, estimate, why_no_evidence
from vbpinf.words import some_of

_UNEQUAL_BUDGETS = 1.1


def answers_for(data_sets: Sequence[DataSet]) -> list[Answer]:
    """The posed ones first. With none posed, the evidence of each run."""
    if not data_sets:
        return []
    questions = constraint_odds, _models, changes_between, _flows, _seeds, concordance_of
    answers = [answer_to(data_sets) for answer_to in questions]
    return sorted((answer for answer in answers if answer.sections), key=lambda answer: not answer.posed)


def _models(data_sets: Sequence[DataSet]) -> Answer:
    """Evidences are compared only under the same constraints."""
    verdicts, entries, several = [], [], len(data_sets) > 1
    for data in (alike for whole in data_sets for alike in by_constraints(whole)):
        ranking, by_name = rank_models(data), {run.name: run for run in data.runs}
        if sum(row["rank"] is not None for row in ranking) > 1:
            verdicts.append(_best_model(data.name, *ranking[:2]))
        for row in ranking:
            run = by_name[row["run"]]
            cells = [
                row["model"],
                estimate(row["evidence"], row["standard_error"]),
                estimate(row["log_bayes_factor"], row["log_bayes_factor_error"]) if ranking[1:] else MISSING,
                _reading(row, run, alone=len(ranking) == 1),
                row["source"] if run.evidence else "",
                _count([run], "likelihood_evaluations.total"),
            ]
            entries.append(Entry([data.name] * several + cells, [run]))
    columns = {"Alignment": False} if several else {}
    columns |= {"Model": False, "Log marginal likelihood": True, "Log Bayes factor": True}
    columns |= {"Reading": False, "From": False, "Likelihood evaluations": True}
    if not verdicts:
        place = list(columns).index("Log Bayes factor")
        del columns["Log Bayes factor"]
        entries = [Entry(cells[:place] + cells[place + 1 :], runs) for cells, runs in entries]
    return Answer(
        "models",
        "Which model do the data favour?" if verdicts else "Marginal likelihoods",
        "Natural logarithms, with standard errors. Each model is represented by its most precise run, among "
        "those without warnings if it has any.",
        [Section("", verdicts, columns, entries)],
        bool(verdicts),
    )


def _best_model(alignment: str, first: Row, second: Row) -> Sentence:
    lead = estimate(-second["log_bayes_factor"], second["log_bayes_factor_error"])
    if -second["log_bayes_factor"] < 2 * second["log_bayes_factor_error"]:
        words = f"{first['model']} and {second['model']} cannot be told apart (log Bayes factor {lead})."
    else:
        words = f"{first['model']}, by a log Bayes factor of {lead} over {second['model']}."
    warned = bool(first["warnings"] or second["warnings"])
    return Sentence(f"{alignment}: {words}{' Read the warnings of their runs.' * warned}", warned)


def _reading(row: Row, run: Run, alone: bool) -> str:
    if (factor := row["log_bayes_factor"]) is None:
        return (
            "Fit only: not estimated"
            if run.facts.get("fit_only")
            else why_no_evidence(run.facts).capitalize()
        )
    if row["rank"] == 1:
        return "The only model" if alone else "Best"
    if -factor < 2 * row["log_bayes_factor_error"]:
        return "Within the errors of the best"
    scale = {-1: "Barely worse", -3: "Some evidence against", -5: "Strong evidence against"}
    return next((words for least, words in scale.items() if factor > least), "Very strong evidence against")


def _problems(data_sets: Sequence[DataSet]) -> Iterator[tuple[str, dict[str, list[Run]]]]:
    """Each alignment under each model, with its runs by method."""
    for data in data_sets:
        for model, runs in by_model(data.runs).items():
            yield f"{data.name} under {model}", by_method(runs)


def _flows(data_sets: Sequence[DataSet]) -> Answer:
    sections = []
    for title, methods in _problems(data_sets):
        elbos = {name: bound for name, runs in methods.items() if (bound := _bound(runs, "elbo"))}
        if len(elbos) < 2:
            continue
        order = sorted(elbos, key=lambda name: -elbos[name][0])
        entries = [
            Entry(
                [
                    name,
                    estimate(*elbos[name]),
                    estimate(
                        elbos[name][0] - elbos[order[0]][0],
                        0.0 if name == order[0] else math.hypot(elbos[name][1], elbos[order[0]][1]),
                    ),
                    estimate(*(_bound(methods[name], "bound_10") or (None, None))),
                    _count(methods[name], "likelihood_evaluations.train"),
                    _count(methods[name], "seconds.train"),
                ],
                methods[name],
            )
            for name in order
        ]
        numbers = ("ELBO", "Against the best", "10-sample bound", "Likelihood evaluations", "Seconds")
        verdicts = [_best_flow(order, elbos), *_budgets(methods)]
        sections.append(Section(title, verdicts, {"Method": False} | dict.fromkeys(numbers, True), entries))
    note = (
        "Higher bounds are closer fits. The ELBO is the one-sample lower bound on the log marginal "
        "likelihood. Errors cover training only where a method has several seeds. Evaluations and seconds "
        "are those of training."
    )
    return Answer("flows", "Which method fits best?", note, sections, True)


def _best_flow(order: list[str], elbos: dict[str, tuple[float, float]]) -> Sentence:
    (best, best_error), (second, second_error) = elbos[order[0]], elbos[order[1]]
    lead, lead_error = best - second, math.hypot(best_error, second_error)
    if lead < 2 * lead_error:
        return Sentence(f"{order[0]} and {order[1]} have the same ELBO, within their errors.")
    return Sentence(f"{order[0]} has the highest ELBO, {estimate(lead, lead_error)} above {order[1]}.")


def _budgets(methods: dict[str, list[Run]]) -> Iterator[Sentence]:
    spent = [mean for runs in methods.values() if (mean := _mean(runs, "likelihood_evaluations.train"))]
    if spent and max(spent) > _UNEQUAL_BUDGETS * min(spent):
        ratio = max(spent) / min(spent)
        words = f"Their budgets of likelihood evaluations differ by a factor of {ratio:.1f}."
        refits = {
            sum(row["refit_draws"] or 0 for row in run.curves) for runs in methods.values() for run in runs
        }
        yield Sentence(
            words + " Their refits differ; refit=false leaves those out." * (len(refits) > 1), True
        )
    for name, (run, *_) in methods.items():
        if run.settings.get("base._target_") == "vbpinf.variational.gnn.GraphBase":
            yield Sentence(f"{name} also spends likelihood gradients on each new topology, uncounted.", True)


def _bound(runs: Sequence[Run], measure: str) -> tuple[float, float] | None:
    """The mean over seeds. Its error is that of the draws, or the seeds' scatter if that is more."""
    usable = [run for run in _one_a_seed(runs) if None not in _mean_and_sd(run, measure)]
    if not usable:
        return None
    means, sds = zip(*(_mean_and_sd(run, measure) for run in usable), strict=True)
    # Each sd is that of an estimate from 1,000 draws, or 1,000 groups of ten.
    estimates = [(run.facts["draws"] or 1000) / (10_000 if measure == "bound_10" else 1000) for run in usable]
    drawn = math.sqrt(fmean(sd**2 / count for sd, count in zip(sds, estimates, strict=True)))
    return fmean(means), max(drawn, stdev(means) if means[1:] else 0) / math.sqrt(len(means))


def _mean_and_sd(run: Run, measure: str) -> tuple[Any, Any]:
    return run.facts[f"{measure}.mean"], run.facts[f"{measure}.sd"]


def _seeds(data_sets: Sequence[DataSet]) -> Answer:
    sections = []
    for title, methods in _problems(data_sets):
        for name, repeats in methods.items():
            # A fit alone claims no posterior; its seeds show in the error of its bounds.
            runs = _one_a_seed([run for run in repeats if "combined.seeds" not in run.facts])
            if len(runs) > 1 and not runs[0].facts.get("fit_only"):
                named = f"{title}, {name}" if len(methods) > 1 else title
                sections.append(Section(named, list(_agreement(runs)), _SEED_COLUMNS, _seed_entries(runs)))
    note = (
        "ASDSF is the average standard deviation of split frequencies, over the splits that reach 0.1 in a "
        f"run, as in MrBayes. Below {GOOD_ASDSF} is good."
    )
    return Answer("seeds", "Do the seeds agree?", note, sections, True)


_SEED_COLUMNS = {
    "Seed": True,
    "Log marginal likelihood": True,
    "Largest split error": True,
    "Splits from": False,
    "Likelihood evaluations": True,
}


def _seed_entries(runs: Sequence[Run]) -> list[Entry]:
    return [
        Entry(
            [
                str(run.settings.get("seed")),
                estimate(*(run.evidence or (None, None))),
                error(run.facts["largest_split_error"], 3),
                run.facts["sources.splits"],
                _count([run], "likelihood_evaluations.total"),
            ],
            [run],
        )
        for run in runs
    ]


def _agreement(runs: Sequence[Run]) -> Iterator[Sentence]:
    found, seeds = agreement_of(runs), f"The {len(runs)} seeds"
    figures = (
        f"the largest difference in a split's probability is {error(found.largest_difference, 3)}, and the "
        f"ASDSF is {error(found.asdsf, 3)}"
    )
    if found.splits_conflict:
        where = f"They differ most on the split of {some_of(sorted(found.split), 5)}"
        yield Sentence(f"{seeds} disagree on the tree beyond their errors: {figures}. {where}.", True)
    elif found.asdsf > GOOD_ASDSF:
        words = f"{seeds} agree on the tree only roughly: {figures}. Lower sampling.split_error."
        yield Sentence(words, True)
    else:
        yield Sentence(f"{seeds} agree on the tree: {figures}.")
    if found.evidence_range is not None:
        judged = "more than their errors allow" if found.evidence_conflicts else "within their errors"
        words = f"Their log marginal likelihoods span {error(found.evidence_range)}, {judged}."
        yield Sentence(words, found.evidence_conflicts)


def _one_a_seed(runs: Sequence[Run]) -> list[Run]:
    """Runs that share a seed are not independent. The one with the most draws stands for them."""
    chosen: dict[str, Run] = {}
    for run in runs:
        seed = str(run.settings.get("seed"))
        if seed not in chosen or (run.facts["draws"] or 0) > (chosen[seed].facts["draws"] or 0):
            chosen[seed] = run
    return list(chosen.values())


def _mean(runs: Sequence[Run], key: str) -> float | None:
    values = [run.facts[key] for run in runs if run.facts[key] is not None]
    return fmean(values) if values else None


def _count(runs: Sequence[Run], key: str) -> str:
    return MISSING if (mean := _mean(runs, key)) is None else format(mean, ",.0f" if mean >= 10 else ".1f")
