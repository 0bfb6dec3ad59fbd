"""Bayes factors between the models that were run on one alignment."""

import math

from vbpinf.reporting.comparison.labels import by_model
from vbpinf.reporting.comparison.records import DataSet, Run
from vbpinf.reporting.tables import Row


def rank_models(data: DataSet) -> list[Row]:
    """A row per model, the best first and those with no evidence last, each from its most trustworthy run."""
    chosen = {model: min(runs, key=_doubt) for model, runs in by_model(data.runs).items()}
    order = sorted(chosen, key=lambda model: _shortfall(chosen[model]))
    return [
        {
            "alignment": data.name,
            "rank": rank if chosen[model].evidence else None,
            "model": model,
            **against(chosen[model], chosen[order[0]]),
        }
        for rank, model in enumerate(order, 1)
    ]


def against(run: Run, best: Run) -> Row:
    """A run's evidence, and its log Bayes factor against `best`. The two errors add as independent."""
    value, error = run.facts["evidence.value"], run.facts["evidence.standard_error"]
    factor = factor_error = None
    if run.evidence and best.evidence:
        factor = value - best.facts["evidence.value"]
        factor_error = 0.0 if run is best else math.hypot(error, best.facts["evidence.standard_error"])
    return {
        "evidence": value,
        "standard_error": error,
        "log_bayes_factor": factor,
        "log_bayes_factor_error": factor_error,
        "method": str(run.facts.get("evidence.method")),
        "source": run.facts["sources.evidence"],
        "warnings": len(run.facts["warnings"]),
        "run": run.name,
    }


def _shortfall(run: Run) -> float:
    return -run.facts["evidence.value"] if run.evidence else math.inf


def _doubt(run: Run) -> tuple[bool, bool, float]:
    # Choosing by the value itself would favour the models that were run most often.
    return not run.evidence, bool(run.facts["warnings"]), run.facts["evidence.standard_error"] or 0.0
