"""The paper's three figures from one pool of log weights: two bounds and the marginal likelihood."""

import math

import numpy as np

from vbpinf.analysis.run_summary import Summary
from vbpinf.numerics.arrays import Floats
from vbpinf.training.estimators import log_mean_exp, normalised

# Each sd is that of one estimate from this many draws, or for the 10-sample bound this many groups of ten.
_ESTIMATE = 1000


def effective_share(log_weights: Floats) -> float:
    weights = normalised(log_weights)
    return float(1 / (weights @ weights) / len(weights))


def effective_count(log_weights: Floats) -> float:
    return effective_share(log_weights) * len(log_weights) if np.isfinite(log_weights).any() else 0.0


def bounds_of(log_weights: Floats) -> Summary:
    """The marginal likelihood's mean pools every draw, so it lacks the bias of a 1,000-draw estimate."""
    if len(log_weights) >= 10 * _ESTIMATE:
        spread = float(_in_groups(log_weights, _ESTIMATE).std(ddof=1))
    else:  # Too few estimates to take their spread: use the delta method.
        spread = math.sqrt(max(1 / effective_share(log_weights) - 1, 0) / _ESTIMATE)
    with np.errstate(invalid="ignore"):  # A weight of zero leaves the ELBO no sd.
        elbo, bound_10 = (
            {"mean": float(values.mean()), "sd": float(values.std(ddof=1)) / math.sqrt(_ESTIMATE)}
            for values in (log_weights, _in_groups(log_weights, 10))
        )
    pooled = {"mean": float(log_mean_exp(log_weights)), "sd": spread}
    return {"elbo": elbo, "bound_10": bound_10, "log_marginal_likelihood": pooled}


def _in_groups(log_weights: Floats, size: int) -> Floats:
    return log_mean_exp(log_weights[: len(log_weights) // size * size].reshape(-1, size))
