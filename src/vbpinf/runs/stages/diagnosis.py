"""Checks a fit for what its own weights cannot show: mass outside the support, and missed modes."""

from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.chains import outside_share
from vbpinf.analysis.draws import Draws, draw_many
from vbpinf.analysis.modes import missed_modes
from vbpinf.analysis.settings import CHAINS
from vbpinf.moves.chains import States, concatenate
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.runs.stages.context import Fitted
from vbpinf.support.search import search_topologies
from vbpinf.training.estimators import normalised
from vbpinf.trees.topology import WeightedTopologies, merge, tally

_PILOT_DRAWS = 5000
_CHECK_EFFORT = 0.4
# Past this share outside, the posterior is diffuse: no support of a workable size would hold it.
DIFFUSE = 0.5
# From this share of the mass, a missed mode joins the chains and any grown support.
_MISSED_MODE = 0.01


@dataclass(frozen=True)
class Diagnosis:
    """`outside` is the posterior's share outside the support, and `missed` that of the largest missed mode.

    `starts` are states from which exact sweeps can go on.
    """

    outside: float
    outside_error: float
    levelled: bool
    missed: float
    starts: States


def diagnose(fit: Fitted, attempt: int) -> tuple[Diagnosis, WeightedTopologies]:
    """Also returns the topologies that the checks met, with which the support can grow."""
    model, purpose = fit.model, f"diagnosis {attempt}"
    generator = fit.generator(purpose)
    pilot = _pilot(fit, purpose)
    # Resampling without replacement: where a few draws hold all the weight, the chains still start apart.
    chosen = pilot[np.argsort(-pilot.log_weights - generator.gumbel(size=len(pilot)))[:CHAINS]]
    starts = States(chosen.children, chosen.lengths, chosen.parameters)
    swept = outside_share(model, starts, fit.q.index.covers, derive_seed(fit.seed, purpose), fit.progress)

    restarts = search_topologies(model, fit.seed, purpose, _CHECK_EFFORT, fit.progress)
    found, missed = [swept.visited, restarts.topologies], 0.0
    if swept.share > DIFFUSE:
        # Q says nothing about single trees here. Restarts join the chains, where a mode apart shows as error.
        joining = [restarts.finals.take(np.flatnonzero(restarts.plausibility > 0.5)[: CHAINS // 2])]
    else:
        chains = concatenate([restarts.finals, swept.chains])
        modes = missed_modes(model, fit.q.topology_log_probs, starts, chains, generator)
        missed = max((mode.share for mode in modes), default=0.0)
        large = [mode.states for mode in modes if mode.share > _MISSED_MODE]
        joining = [states.take(np.array([-1])) for states in large]
        if large:
            trees = concatenate(large).children
            found.append(tally(trees, np.full(len(trees), 1 / len(trees))))
    ends = concatenate([swept.chains.take(np.arange(CHAINS - sum(map(len, joining)))), *joining])
    states = States(ends.children, ends.lengths, ends.parameters)
    return Diagnosis(swept.share, swept.standard_error, swept.levelled, missed, states), merge(*found)


def effective_share(fit: Fitted, purpose: str) -> float:
    """The ESS of a pilot's weights over its draws. So few draws overrate a fit whose weights have a tail."""
    weights = normalised(_pilot(fit, purpose).log_weights)
    return float(1 / (weights @ weights) / len(weights))


def _pilot(fit: Fitted, purpose: str) -> Draws:
    count = max(min(_PILOT_DRAWS, (fit.sampling.draws or 0) // 4), CHAINS)
    return draw_many(fit.q, fit.model, open_streams(fit.seed, purpose, count))
