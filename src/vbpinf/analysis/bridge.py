"""A log normaliser from samples of both the proposal and the target (Bennett 1976; Meng and Wong 1996).

With weights w = target / proposal, Z = E_proposal[w c / (w + c)] / E_target[c / (w + c)] for any c. The error
is least at the c for which the samples, taken together, are as likely to come from one side as the other.
"""

import math

import numpy as np
from scipy.special import expit

from vbpinf.analysis.pooling import Variances, start_bias, variance_of_sums
from vbpinf.numerics.arrays import Floats

_BISECTIONS, _MARGIN = 30, 40.0


def balance(proposed: Floats, visited: Floats) -> float:
    """That log c, from the two sides' log weights. It is log Z if the sides have equally many."""
    ends = float(proposed.max()), float(visited.min())
    low, high = min(ends) - _MARGIN, max(ends) + _MARGIN
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        excess = expit(proposed - middle).sum() - expit(middle - visited).sum()
        low, high = (middle, high) if excess > 0 else (low, middle)
    return middle


def least_variance(proposed: Floats, visited: Floats, log_scale: float) -> float:
    """Of log Z, were all samples independent. It shows a poor overlap where a few groups' spread cannot."""
    shares = expit(np.append(proposed, visited) - log_scale)
    return 1 / max(float(shares @ (1.0 - shares)), 1e-300) - 1 / proposed.size - 1 / visited.size


def bridge(drawn: Floats, visited: Floats) -> tuple[float, Variances]:
    """The log evidence, from the log weights of a fit's draws and of the chains' states `[passes, G]`.

    Draw k is in the group of chain `k % G`. Where the two sides share no state, the variance is infinite.
    """
    unknown = math.nan, Variances(np.array([math.inf]), np.zeros(1))
    if not (np.isfinite(drawn).any() and np.isfinite(visited).any()):
        return unknown
    log_scale, n_groups = balance(drawn, visited), visited.shape[1]
    draws = np.bincount(np.arange(len(drawn)) % n_groups, expit(drawn - log_scale), n_groups)[None]
    chains = expit(log_scale - visited).sum(axis=0, keepdims=True) / visited.size
    if not (draws.any() and chains.any()):
        return unknown
    of_draws = variance_of_sums(draws / draws.sum())
    of_chains = variance_of_sums(chains / chains.sum()) + (start_bias(chains) / chains.sum()) ** 2
    unseen = np.maximum(least_variance(drawn, visited, log_scale) - of_chains - of_draws, 0.0) / 2
    return log_scale + math.log(visited.size / len(drawn)), Variances(of_chains + unseen, of_draws + unseen)
