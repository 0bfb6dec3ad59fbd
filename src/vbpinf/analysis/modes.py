"""Looks for posterior mass that a fit has missed, among search restarts that it was not built from.

Importance weights cannot show a mode that Q never draws. So each restart's trees are scored on their own,
with no help from Q, and set against trees from the fitted posterior that are scored in the same way.
"""

from collections.abc import Callable

import numpy as np
from scipy.special import gammaln

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import States
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.training.estimators import log_mean_exp

_FIT_ROUNDS, _FIT_DRAWS, _SCORE_DRAWS = 2, 24, 64
# Q has missed a tree if it gives it e^-4 of its due or less.
_STARVED = 4.0


def missed_shares(
    model: PhyloModel,
    log_q: Callable[[Ints], Floats],
    fitted: States,
    restarts: States,
    settled: Ints,
    generator: np.random.Generator,
) -> Floats:
    """For each restart, a rough ratio of its mode's mass to the fit's, or 0 if the fit has that mode.

    `fitted` are posterior draws. `restarts` are the last states, and `settled [R, M, N-2, 2]` the last
    topologies, of R restarts. The ratio assumes that modes hold about equally many trees; it is good to a
    factor of a few.
    """
    parameters = fitted.parameters.mean(0)
    fitted_log_q = log_q(fitted.children)
    usual = log_q(settled.reshape(-1, *settled.shape[2:])).reshape(settled.shape[:2])
    # A restart that mostly visits trees of a usual probability under Q is in a mode that Q has.
    strange = np.sort(usual, axis=1)[:, 3 * usual.shape[1] // 4] < fitted_log_q.mean() - _STARVED
    shares = np.zeros(len(settled))
    if not strange.any():
        return shares

    def scores(states: States, which: Ints) -> Floats:
        pairs = zip(states.children[which], states.lengths[which], strict=True)
        return np.array([log_topology_mass(model, *pair, parameters, generator) for pair in pairs])

    fitted_scores = scores(fitted, np.arange(len(fitted.children)))
    own_scores = scores(restarts, np.flatnonzero(strange))
    shortfall = own_scores - log_q(restarts.children[strange]) - np.median(fitted_scores - fitted_log_q)
    log_ratio = np.minimum(own_scores - fitted_scores.mean(), 50)
    shares[strange] = np.exp(log_ratio) * (shortfall > _STARVED)
    return shares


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
