"""Looks for posterior mass that a fit has missed, among the states of chains that it was not built from.

Importance weights cannot show a mode that Q never draws. So a chain's rare trees are scored on their own,
with no help from Q, and set against trees from the fitted posterior that are scored in the same way.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit, gammaln

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States, concatenate
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import open_streams
from vbpinf.support.index import SupportIndex
from vbpinf.training.estimators import log_mean_exp
from vbpinf.trees.topology import tally
from vbpinf.variational.sbn import SBN

_FIT_ROUNDS, _FIT_DRAWS, _SCORE_DRAWS = 2, 24, 64
# A tree is rare if its log Q is this far below that of a usual one.
_RARE = 6.0
# A tree that gets e^-4 of its due is seldom trained on, so its lengths fit badly too, and weights are blind.
_STARVED = 4.0
_LOOKS, _SWEEPS_BETWEEN = 4, 6
# So many leads are followed, each by so many chains, and so many trees of a mode are scored.
_MOST_LEADS, _EXPLORERS, _SCORED = 8, 16, 12
# One tree's score is a guide to its mode's mass within a few nats; this far down, the mode cannot matter.
_HOPELESS = -12.0


class Mode(NamedTuple):
    """States from a mode that Q starves, and its share of the posterior, good to a factor of a few."""

    share: float
    states: Chains


def missed_modes(
    model: PhyloModel,
    log_q: Callable[[Ints], Floats],
    fitted: States,
    chains: Chains,
    generator: np.random.Generator,
) -> list[Mode]:
    """The modes that `chains` lead to, largest first; one may be listed twice. `fitted` are posterior draws.

    A mode need not trap a chain. One that chains leave within twenty sweeps can hold a tenth of the mass.
    """
    fitted_log_q, covariance = log_q(fitted.children), fitted_covariance(model, chains)

    def rare(chains: Chains) -> Chains:
        return chains.take(np.flatnonzero(log_q(chains.children) < fitted_log_q.mean() - _RARE))

    def next_look(chains: Chains) -> Chains:
        sweep(model, chains, count=_SWEEPS_BETWEEN, covariance=covariance)
        return rare(chains)

    def scores(children: Ints, lengths: Floats) -> Floats:
        pairs = zip(children, lengths, strict=True)
        return np.array(
            [log_topology_mass(model, *pair, fitted.parameters.mean(0), generator) for pair in pairs]
        )

    if not (len(leads := rare(chains)) and len(leads := next_look(leads))):
        return []
    fitted_scores = scores(fitted.children[:_SCORED], fitted.lengths[:_SCORED])
    starved_weight = np.median(fitted_scores - fitted_log_q[:_SCORED]) + _STARVED
    lead_scores = scores(leads.children, leads.lengths)
    starved = lead_scores - log_q(leads.children) > starved_weight
    promising = np.flatnonzero(starved & (lead_scores > fitted_scores.mean() + _HOPELESS))
    modes = []
    for lead in promising[np.argsort(-lead_scores[promising])][:_MOST_LEADS]:
        explorers = leads.take(lead.repeat(_EXPLORERS))
        explorers.streams = open_streams(int(generator.integers(2**31)), "explorers", _EXPLORERS)
        mode = concatenate([next_look(explorers) for _ in range(_LOOKS)])
        if len(mode) < _SCORED:
            continue
        own_scores = scores(mode.children[-_SCORED:], mode.lengths[-_SCORED:])
        if np.median(own_scores - log_q(mode.children[-_SCORED:])) > starved_weight:
            # Shares from few trees come out too high, so the fit's are taken from as many.
            own = own_scores - _log_shares(mode.children)[-_SCORED:]
            usual = fitted_scores - _log_shares(fitted.children[: len(mode)])[:_SCORED]
            modes.append(Mode(float(expit(own.mean() - usual.mean())), mode))
    return sorted(modes, key=lambda mode: -mode.share)


def _log_shares(children: Ints) -> Floats:
    """Each tree's log share of the mode that they were all drawn from, by an SBN of their counts.

    A mode's mass is any of its trees' mass over that tree's share.
    """
    sbn = SBN(SupportIndex(tally(children)))
    sbn.set_counts(sbn.support_counts())
    return sbn.log_prob_arrays(sbn.index.locate(children))[0]


def log_topology_mass(
    model: PhyloModel, children: Ints, lengths: Floats, parameters: Floats, generator: np.random.Generator
) -> float:
    """log p(Y, topology, parameters), by importance sampling from a gamma distribution for each length.

    A gamma's log density in log t has the gradient shape - rate * t, so regressing the joint density's
    gradient on t fits one. `lengths` is one draw from the posterior, to start from.
    """

    def draw(shape: Floats, rate: Floats, count: int, gradient: bool) -> tuple[Floats, Floats, Floats]:
        t = np.maximum(generator.gamma(shape, 1 / rate, (count, len(rate))), 1e-12)
        fixed = np.tile(parameters, (count, 1))
        likelihood = model.compiled.log_likelihood(np.tile(children, (count, 1, 1)), t, fixed, gradient)
        prior = model.compiled.log_prior(np.log(t), t, fixed)
        return (
            t,
            likelihood.value + prior.value,
            likelihood.by_lengths * t + prior.by_lengths if gradient else t,
        )

    sites = float(model.patterns.weights.sum())
    shape, rate = 1 + sites * lengths, np.full(len(lengths), sites)
    for _ in range(_FIT_ROUNDS):
        t, _, slopes = draw(shape, rate, _FIT_DRAWS, True)
        centred = t - t.mean(0)
        rate = np.clip(-(centred * slopes).sum(0) / (centred**2).sum(0), rate / 10, rate * 10)
        shape = np.maximum(slopes.mean(0) + rate * t.mean(0), 0.5)
    t, log_joint, _ = draw(shape, rate, _SCORE_DRAWS, False)
    log_proposal = (shape * np.log(rate * t) - rate * t - gammaln(shape)).sum(1)
    return float(log_mean_exp(log_joint - log_proposal))
