"""Looks for posterior mass that a fit has missed, among search restarts that it was not built from.

Importance weights cannot show a mode that Q never draws. So each restart's trees are scored on their own,
with no help from Q, and set against trees from the fitted posterior that are scored in the same way.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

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
# A mode of 1% that gets e^-6 of its due is drawn about twice in 100,000: past that, the weights are blind.
_STARVED = 6.0
_LOOKS, _SWEEPS_BETWEEN = 4, 6
# A restart is explored by this many chains, and so many trees of a mode are scored.
_EXPLORERS, _SCORED = 16, 12
# One tree's score is a guide to its mode's mass within a few nats; this far down, the mode cannot matter.
_HOPELESS = -12.0


def missed_ratios(
    model: PhyloModel,
    log_q: Callable[[Ints], Floats],
    fitted: States,
    restarts: Chains,
    generator: np.random.Generator,
) -> Floats:
    """For each restart, a rough ratio of its mode's mass to the fit's, or 0 if the fit has that mode.

    `fitted` are posterior draws. The ratio is good to a factor of a few.
    """
    fitted_log_q, ratios = log_q(fitted.children), np.zeros(len(restarts))
    # A chain that visits a tree of a usual probability under Q is in a mode that Q has.
    rare, covariance = fitted_log_q.mean() - _STARVED, fitted_covariance(model, restarts)

    def looks_apart(chains: Chains) -> tuple[Ints, Chains]:
        """The chains that stay among rare trees, and their states at each look."""
        looks = []
        for _ in range(_LOOKS):
            sweep(model, chains, count=_SWEEPS_BETWEEN, covariance=covariance)
            looks.append(chains.copy())
        stayed = np.flatnonzero(np.max([log_q(look.children) for look in looks], axis=0) < rare)
        return stayed, concatenate([look.take(stayed) for look in looks])

    def scores(states: States | Chains, which: Ints) -> Floats:
        pairs = zip(states.children[which], states.lengths[which], strict=True)
        return np.array(
            [log_topology_mass(model, *pair, fitted.parameters.mean(0), generator) for pair in pairs]
        )

    apart = np.flatnonzero(log_q(restarts.children) < rare)
    if not len(apart):
        return ratios
    stayed, looks = looks_apart(restarts.take(apart))
    if not len(stayed):
        return ratios
    fitted_scores = scores(fitted, np.arange(_SCORED))
    usual_weight = np.median(fitted_scores - fitted_log_q[:_SCORED])
    for position, restart in enumerate(apart[stayed]):
        last = np.array([len(looks) - len(stayed) + position])
        if scores(looks, last)[0] - fitted_scores.mean() < _HOPELESS:
            continue
        explorers = looks.take(last.repeat(_EXPLORERS))
        explorers.streams = open_streams(int(generator.integers(2**31)), "explorers", _EXPLORERS)
        mode = looks_apart(explorers)[1]
        if len(mode) < _SCORED:
            continue
        scored = np.arange(len(mode) - _SCORED, len(mode))
        own_scores = scores(mode, scored)
        if np.mean(own_scores - log_q(mode.children[scored])) - usual_weight > _STARVED:
            # Shares from few trees come out too high, so the fit's are taken from as many.
            own = own_scores - _log_shares(mode.children)[scored]
            usual = fitted_scores - _log_shares(fitted.children[: len(mode)])[:_SCORED]
            ratios[restart] = np.exp(min(own.mean() - usual.mean(), 50))
    return ratios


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
