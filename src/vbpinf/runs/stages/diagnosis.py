"""Checks a fit for what its own weights cannot show: mass outside the support, and missed modes."""

from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.chains import outside_share
from vbpinf.analysis.draws import Draws, draw_many
from vbpinf.analysis.modes import missed_ratios
from vbpinf.analysis.settings import CHAINS
from vbpinf.moves.chains import States
from vbpinf.numerics.arrays import Ints
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.runs.stages.context import Fitted
from vbpinf.support.search import search_topologies
from vbpinf.training.estimators import normalised
from vbpinf.trees.topology import WeightedTopologies, merge, tally

_PILOT_DRAWS = 5000
_CHECK_EFFORT = 0.4
# Past this share outside, the posterior is diffuse: no support of a workable size would hold it.
DIFFUSE = 0.5
# A missed mode counts from this share of the mass.
MISSED_MODE = 0.01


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
    ends = States(swept.chains.children, swept.chains.lengths, swept.chains.parameters)

    restarts = search_topologies(model, fit.seed, purpose, _CHECK_EFFORT, fit.progress)
    finals = States(restarts.finals.children, restarts.finals.lengths, restarts.finals.parameters)
    found, missed, replacing = [swept.visited, restarts.topologies], 0.0, np.empty(0, int)
    if swept.share > DIFFUSE:
        # Q says nothing about single trees here. Restarts join the chains, where a mode apart shows as error.
        replacing = np.flatnonzero(restarts.plausibility > 0.5)[: CHAINS // 2]
    else:
        ratios = missed_ratios(model, fit.q.topology_log_probs, starts, restarts.finals, generator)
        shares = ratios / (1 + ratios)
        missed = float(shares.max())
        if missed > MISSED_MODE:
            replacing = np.flatnonzero(shares > MISSED_MODE)[: CHAINS // 2]
            trees = np.concatenate(list(restarts.settled[replacing]))
            found.append(tally(trees, np.full(len(trees), 1 / len(trees))))
    for states, restarted in zip(ends, _some(finals, replacing), strict=True):
        states[CHAINS - len(replacing) :] = restarted
    return Diagnosis(swept.share, swept.standard_error, swept.levelled, missed, ends), merge(*found)


def effective_share(fit: Fitted, purpose: str) -> float:
    """The ESS of a pilot's weights over its draws. So few draws overrate a fit whose weights have a tail."""
    weights = normalised(_pilot(fit, purpose).log_weights)
    return float(1 / (weights @ weights) / len(weights))


def _pilot(fit: Fitted, purpose: str) -> Draws:
    count = max(min(_PILOT_DRAWS, (fit.sampling.draws or 0) // 4), CHAINS)
    return draw_many(fit.q, fit.model, open_streams(fit.seed, purpose, count))


def _some(states: States, which: Ints) -> States:
    return States(states.children[which], states.lengths[which], states.parameters[which])
