"""Looks for posterior mass that a fit has missed, among search restarts that it was not built from.

Importance weights cannot show a mode that Q never draws. So each restart's trees are scored on their own,
with no help from Q, and set against trees from the fitted posterior that are scored in the same way.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, States
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.training.estimators import log_mean_exp

_FIT_ROUNDS, _FIT_DRAWS, _SCORE_DRAWS = 2, 24, 64
# A mode of 1% that gets e^-6 of its due is drawn about twice in 100,000: past that, the weights are blind.
_STARVED = 6.0
# One tree's probability is a noisy guide to its mode's, so a restart is looked at several times.
_LOOKS, _SWEEPS_BETWEEN = 4, 6


def missed_ratios(
    model: PhyloModel,
    log_q: Callable[[Ints], Floats],
    fitted: States,
    restarts: Chains,
    generator: np.random.Generator,
) -> Floats:
    """For each restart, a rough ratio of its mode's mass to the fit's, or 0 if the fit has that mode.

    `fitted` are posterior draws. The ratio assumes that modes hold about equally many trees; it is good to a
    factor of a few.
    """
    fitted_log_q, ratios = log_q(fitted.children), np.zeros(len(restarts))
    # A restart that visits a tree of a usual probability under Q is in a mode that Q has.
    rare = fitted_log_q.mean() - _STARVED
    apart, looks = np.flatnonzero(log_q(restarts.children) < rare), []
    if not len(apart):
        return ratios
    chains = restarts.take(apart)
    for _ in range(_LOOKS):
        sweep(model, chains, count=_SWEEPS_BETWEEN, covariance=fitted_covariance(model, restarts))
        looks.append(chains.copy())
    looks_log_q = np.array([log_q(look.children) for look in looks])
    stayed = np.flatnonzero(looks_log_q.max(0) < rare)
    if not len(stayed):
        return ratios

    def scores(states: States | Chains) -> Floats:
        pairs = zip(states.children, states.lengths, strict=True)
        return np.array(
            [log_topology_mass(model, *pair, fitted.parameters.mean(0), generator) for pair in pairs]
        )

    fitted_scores, own_scores = scores(fitted), np.array([scores(look.take(stayed)) for look in looks])
    shortfall = own_scores - looks_log_q[:, stayed] - np.median(fitted_scores - fitted_log_q)
    log_ratio = np.minimum(own_scores.mean(0) - fitted_scores.mean(), 50)
    ratios[apart[stayed]] = np.exp(log_ratio) * (shortfall.mean(0) > _STARVED)
    return ratios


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
