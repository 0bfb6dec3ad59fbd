"""`model=auto`, `clock=auto` and `tree_prior=auto`: rank the choices by their evidence, and run the best.

One search serves all models. Laplace's approximation on its best tree drops the hopeless ones, and the
others get a brief run each. The best then gets one under each other clock and tree prior, and the winner a
whole run. With partitions, the models are a few schemes that were put together on that tree.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import softmax

from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import Summary
from vbpinf.inference.budgets import chains_lead
from vbpinf.inference.run import Hooks, Inference, Problem
from vbpinf.inference.state import Ranking, RunState
from vbpinf.model.analysis import Analysis
from vbpinf.model.choices import respelt
from vbpinf.model.joint import PhyloModel
from vbpinf.model.laplace import HOPELESS, find_peak
from vbpinf.model.schemes import SchemeChanges, SchemeSearch, scheme_from
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import open_streams
from vbpinf.support.search import SearchResult, at_peak, settled_again
from vbpinf.trees.topology import WeightedTopologies

# A brief run needs no precise splits.
_BRIEF_SPLIT_ERROR, _BRIEF_EFFORT = 0.1, 0.25
_CLEAR_WINNER = 0.95
_RESTARTS = 16

Candidates = Callable[[Problem], WeightedTopologies | None]


def run_the_best(
    problems: list[Problem], state: RunState, hooks: Hooks, candidates: Candidates
) -> tuple[Results, PhyloModel]:
    """`problems` differ in their `changes` alone: each timing with each model, the simplest first.

    With one, this is a plain run.
    """
    if len(problems) == 1 and not state.ranking:
        return Inference(problems[0], state, hooks).run(lambda: candidates(problems[0])), problems[0].model
    ranking = state.ranking = state.ranking or Ranking()
    n_models = sum(one.changes.get("timing") == problems[0].changes.get("timing") for one in problems)

    def run(number: int, problem: Problem, hooks: Hooks) -> Results:
        def search(own: Callable[[], SearchResult]) -> SearchResult:
            return _search_under(problem, ranking, number) if number < len(ranking.peaks) else own()

        state.model_keys = problem.changes
        inference = Inference(problem, state, replace(hooks, shared_search=search))
        return inference.run(lambda: candidates(problems[n_models - 1]))

    def weigh(contenders: list[int]) -> None:
        for number in contenders if len(contenders) > 1 else ():
            if number not in ranking.evidences:
                quiet = Hooks(hooks.progress, hooks.save, hooks.should_stop)
                ranking.evidences[number] = run(number, briefly(problems[number]), quiet).summary["evidence"]
                state.fit = None

    if n_models > 1 or ranking.schemes:
        masses = _screen(problems[:n_models], ranking, state, hooks)
        # The approximation is about as good as a brief run, which with many genes or taxa is not brief.
        if not (ranking.schemes or chains_lead(problems[0].model, problems[0].settings)):
            weigh(np.flatnonzero(masses >= masses.max() - HOPELESS).tolist())
    priors = _log_priors(problems)
    best_model = int((_log_evidences(ranking, len(problems)) + priors)[:n_models].argmax())
    weigh(list(range(best_model, len(problems), n_models)))
    winner = int((_log_evidences(ranking, len(problems)) + priors).argmax())
    results = run(winner, problems[winner], hooks)
    if results.summary["evidence"]["value"] is not None:
        ranking.evidences[winner] = results.summary["evidence"]
    state.ranking = None
    summary = _with_ranking(results.summary, problems, ranking, winner) if problems[1:] else results.summary
    if scheme := problems[winner].changes.get("scheme"):
        summary = summary | {"partition_models": _partition_models(scheme, problems[winner].model)}
    return replace(results, summary=summary), problems[winner].model


def best_schemes(analysis: Analysis, richest: Problem, state: RunState, hooks: Hooks) -> list[SchemeChanges]:
    """The partitions, each with its best model. With `merge`, also all in one, and the best between."""
    ranking = state.ranking = state.ranking or Ranking()
    if ranking.schemes:
        return ranking.schemes

    def stop_if_asked() -> None:
        if hooks.should_stop():
            raise KeyboardInterrupt

    count, tree = len(analysis.layout.partitions), _best_tree(richest, ranking, state, hooks)
    with hooks.progress.stage("Choosing each partition's model", count) as advance:
        search, apart = SchemeSearch(analysis, richest.model, *tree, stop_if_asked), []
        for group in search.first_groups():
            apart.append(group)
            advance(1)
    finalists = [apart]
    if analysis.merge:
        with hooks.progress.stage("Merging partitions", count - 1) as advance:
            merged = apart
            for merged in search.mergers(apart):  # noqa: B007 (The last is the best.)
                advance(1)
            finalists = [search.all_merged(merged), merged, apart]
    ranking.schemes = [scheme_from(groups) for groups in {len(one): one for one in finalists}.values()]
    return ranking.schemes


def briefly(problem: Problem, steps: int = 400, draws: int = 4000, **targets: Any) -> Problem:
    """A run for the evidence alone, within the budgets that were given. `targets` are keys of `sampling`."""
    full, targets = problem.settings, {"split_error": _BRIEF_SPLIT_ERROR, "evidence": "true", **targets}
    brief = replace(
        full,
        schedule=replace(full.schedule, steps=min(full.schedule.steps or steps, steps)),
        sampling=replace(
            full.sampling, draws=min(full.sampling.max_draws or draws, draws), trees=1, **targets
        ),
        search_effort=_BRIEF_EFFORT * full.search_effort,
        refine="auto",
        fit_only=False,
    )
    return replace(problem, settings=brief, reference=None)


def _screen(problems: list[Problem], ranking: Ranking, state: RunState, hooks: Hooks) -> np.ndarray:
    """Each model's log mass by Laplace's approximation, on the best tree of the last one's search."""
    tree = _best_tree(problems[-1], ranking, state, hooks)
    with hooks.progress.stage("Screening the models", len(problems) - len(ranking.peaks)) as advance:
        for problem in problems[len(ranking.peaks) :]:
            Inference(problem, state, hooks).normalise()
            ranking.peaks.append(find_peak(problem.model, *tree))
            advance(1)
    return np.array([peak.log_mass for peak in ranking.peaks])


def _best_tree(problem: Problem, ranking: Ranking, state: RunState, hooks: Hooks) -> tuple[Ints, Floats]:
    if ranking.found is None:
        ranking.found, state.found = Inference(problem, state, hooks).search(), None
        hooks.save(state)
    finals, best = ranking.found.finals, ranking.found.log_joint.argmax()
    return finals.children[best], finals.lengths[best]


def _log_priors(problems: list[Problem]) -> Floats:
    return np.array([problem.changes.get("log_prior", 0.0) for problem in problems])


def _search_under(problem: Problem, ranking: Ranking, number: int) -> SearchResult:
    """The shared search, with its restarts moved to this model's peak and left to settle there."""
    assert ranking.found
    peak = ranking.peaks[number]
    ends = ranking.found.plausible_states(_RESTARTS).take(np.arange(-_RESTARTS, 0))
    streams = open_streams(problem.settings.seed, f"model {number}", _RESTARTS)
    chains = at_peak(problem.model, replace(ends, streams=streams), peak, ends.lengths.sum(1).mean())
    return settled_again(problem.model, ranking.found, chains)


def _log_evidences(ranking: Ranking, count: int) -> np.ndarray:
    """A model with no estimate of its own keeps its distance, by Laplace, from the best one that has."""
    values = np.full(count, -np.inf)
    values[: len(ranking.peaks)] = [peak.log_mass for peak in ranking.peaks]
    known = {number: e["value"] for number, e in ranking.evidences.items() if e["value"] is not None}
    if screened := [number for number in known if number < len(ranking.peaks)]:
        anchor = max(screened, key=known.__getitem__)
        values += known[anchor] - values[anchor]
    values[list(known)] = list(known.values())
    return values


def _with_ranking(summary: Summary, problems: list[Problem], ranking: Ranking, winner: int) -> Summary:
    values, rows = _log_evidences(ranking, len(problems)), []
    names, warnings = [_name(problem, problems) for problem in problems], list(summary["warnings"])
    if unknown := [names[number] for number in ranking.evidences if np.isinf(values[number])]:
        warnings.append(
            f"No evidence could be estimated for {'; '.join(unknown)}, so the choice leaves "
            f"{'them' if len(unknown) > 1 else 'it'} out. Run again with a larger sampling.max_sweeps."
        )
    if np.isinf(values).all():
        return summary | {"warnings": warnings}
    weights = values + _log_priors(problems)
    probabilities = softmax(weights)
    for number in np.argsort(-weights, kind="stable")[: np.isfinite(values).sum()].tolist():
        evidence = ranking.evidences.get(number, {"value": None})
        if evidence["value"] is None:
            value = float(values[number]) if summary["evidence"]["value"] is not None else None
            evidence = {"value": value, "standard_error": None, "method": "laplace"}
        row = {"model": names[number], "probability": float(probabilities[number])}
        rows.append(row | evidence | {"chosen": number == winner})
    notes = list(summary["notes"])
    if probabilities[winner] < _CLEAR_WINNER:
        rival = next(row for row in rows if not row["chosen"])
        notes.append(
            f"The trees are those of {names[winner]}, which has a probability of "
            f"{probabilities[winner]:.2f} among the models ranked. {rival['model']} has "
            f"{rival['probability']:.2f}; run it too, to see whether a conclusion depends on the choice."
        )
    return summary | {"model_ranking": rows, "notes": notes, "warnings": warnings}


def _partition_models(scheme: list[dict[str, Any]], model: PhyloModel) -> list[dict[str, Any]]:
    return [
        {
            "name": partition.name,
            "members": [index + 1 for index in row["partitions"]],
            "models": [
                {"model": respelt(partition.choice, spelling).spelling, "probability": chance}
                for spelling, chance in row["ranking"].items()
            ],
        }
        for row, partition in zip(scheme, model.partitions, strict=True)
    ]


def _name(problem: Problem, problems: list[Problem]) -> str:
    name, count = problem.model.iqtree_name, len(problem.changes.get("scheme", ()))
    if count:
        name = f"{count} partitions" if count > 1 else f"All in one partition, {name}"
    if all(other.changes.get("timing") == problem.changes.get("timing") for other in problems):
        return name
    return "{}, {} clock, {}".format(name, *problem.changes["timing"])
