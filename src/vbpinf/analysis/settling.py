"""Whether chains have settled, from their log likelihoods `[passes, G]`.

The spread between chains gives every stated error. It cannot show a drift that they all share.
"""

import numpy as np

from vbpinf.analysis.repeats import STANDARD_ERRORS
from vbpinf.numerics.arrays import Floats

_FEWEST_PASSES = 8
# The least drift that matters, in the standard deviations of one chain's values.
_LEAST_DRIFT = 0.2
# The gap to a lower peak, in nats and in a chain's standard errors. Chance alone spans four or five of those.
_LEAST_GAP, _GAP_IN_ERRORS, _BATCHES = 5.0, 9.0, 4


def drift(log_likelihoods: Floats) -> float:
    """The gain from the earlier half of the passes to the later, or zero if it may be chance.

    It can be a loss, where the chains began at a likely tree that few others resemble.
    """
    if len(log_likelihoods) < _FEWEST_PASSES:
        return 0.0
    earlier, later = np.array_split(log_likelihoods, 2)
    gains = later.mean(axis=0) - earlier.mean(axis=0)
    least = max(STANDARD_ERRORS * gains.std(ddof=1) / np.sqrt(len(gains)), _LEAST_DRIFT * later.std())
    return float(gains.mean()) if abs(gains.mean()) > least else 0.0


def gaps_to_best(log_likelihoods: Floats) -> Floats:
    """For the chains that kept well below the best one, how far. A few that still climb are among them."""
    if len(log_likelihoods) < _BATCHES * _FEWEST_PASSES:
        return np.empty(0)
    gaps = (means := log_likelihoods.mean(axis=0)).max() - means
    batches = [batch.mean(axis=0) for batch in np.array_split(log_likelihoods, _BATCHES)]
    error = np.median(np.std(batches, axis=0, ddof=1)) / np.sqrt(_BATCHES)
    return gaps[gaps > max(_GAP_IN_ERRORS * error, _LEAST_GAP)]
