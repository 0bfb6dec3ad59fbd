"""KL(reference || Q) over topologies."""

import numpy as np

from vbpinf.analysis.pooling import CAP
from vbpinf.trees.topology import WeightedTopologies
from vbpinf.variational.approximation import Approximation

# A closed Q is zero outside its support; the published evaluation floors it here.
_LOG_FLOOR = np.log(1e-40)
_POINTS = 1000


def kl_to_reference(q: Approximation, reference: WeightedTopologies) -> tuple[float, float]:
    """The divergence, and the share of the reference that lies outside the support, beyond Q's reach."""
    log_q, weights = q.topology_log_probs(reference.children), reference.weights
    lacking = np.maximum(weights - CAP * np.exp(log_q), 0.0) * ~q.index.covers(reference.children)
    return _divergence(weights, weights, log_q), float(lacking.sum())


def quick_kl_to_reference(q: Approximation, reference: WeightedTopologies) -> float:
    """The same from a systematic sample of the light topologies, and all the heavy ones: for curves."""
    heavy = reference.weights >= 1 / (10 * _POINTS)
    shares, light = reference.weights * heavy, np.cumsum(reference.weights * ~heavy)
    if light[-1] > 0:
        chosen = np.searchsorted(light, (np.arange(_POINTS) + 0.5) / _POINTS * light[-1])
        np.add.at(shares, chosen, light[-1] / _POINTS)
    used = shares > 0
    return _divergence(shares[used], reference.weights[used], q.topology_log_probs(reference.children[used]))


def _divergence(shares: np.ndarray, probabilities: np.ndarray, log_q: np.ndarray) -> float:
    used = shares > 0
    return float(shares[used] @ (np.log(probabilities[used]) - np.maximum(log_q[used], _LOG_FLOOR)))
