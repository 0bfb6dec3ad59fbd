"""When the fit that was asked for is a poor proposal, a default fit on the same support stands in for it.

That takes seconds, where exact sweeps and stepping stone would take minutes. The bounds, the weights'
diagnostics and the KL divergence still describe the fit that was asked for.
"""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.analysis.settings import Sampling
from vbpinf.numerics.interning import RowSet
from vbpinf.training.schedule import Anneal, Schedule
from vbpinf.variational.settings import FlowSettings

# Past this Pareto k the weights have no finite variance, and a weak fit's errors come out too small.
_FINITE_VARIANCE_K = 0.5
_OF_THE_ANSWER = (
    "evidence",
    "stepping_stone",
    "weights_are_sound",
    "outside_support",
    "missed_mode",
    "largest_split_error",
    "parameters",
)


def stand_in_config(config: dict[str, Any], n_taxa: int) -> dict[str, Any] | None:
    """The default fit's configuration, or None if the run's own fit is no weaker."""
    schedule, usual = Schedule(**config["schedule"]), FlowSettings()
    shaped = config["flow"]["_target_"] == usual._target_ and config["layers"] > 0
    if shaped and not schedule.is_paper and schedule.length(n_taxa) >= Schedule().length(n_taxa):
        return None
    return config | {
        "flow": asdict(usual),
        "layers": 1,
        "schedule": asdict(Schedule()),
        "anneal": asdict(Anneal()),
    }


def needs_stand_in(summary: dict[str, Any], sampling: Sampling) -> bool:
    heavy_tail = (summary["pareto_k"] or 0) > _FINITE_VARIANCE_K
    return heavy_tail or summary["evidence"] is None or summary["largest_split_error"] > sampling.split_error


def with_stand_in(own: Results, other: Results) -> Results:
    """The posterior and the evidence of `other`, beside what `own` says of its fit."""
    known = RowSet(own.splits.clades.shape[1])
    known.add(own.splits.clades)
    rows = known.find(other.splits.clades)
    variational = np.where(rows >= 0, own.splits.variational_probability[rows], 0)
    proposal = {key: other.summary[key] for key in ("draws", "ess_fraction", "pareto_k")}
    summary = own.summary | {key: other.summary[key] for key in _OF_THE_ANSWER if key in other.summary}
    summary["refinement"] = other.summary["refinement"] | {"stand_in": proposal}
    return replace(other, summary=summary, splits=replace(other.splits, variational_probability=variational))
