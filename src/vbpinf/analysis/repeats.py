"""Independent estimates of the same figures: `values [runs, figures]`, each with its standard error."""

import math

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats

# A difference must pass both to be real. Errors are themselves estimates, and are least sure near 0 and 1.
STANDARD_ERRORS, SMALLEST_REAL = 4.0, 0.02
_FALSE_ALARMS = 0.01
# Of a stated error, which comes from the spread of 16 chains or more.
_FREEDOM = 15
# As in MrBayes: the splits that count towards the ASDSF.
_COUNTED = 0.1


def conflicting(values: Floats, errors: Floats) -> Bools:
    """`[figures]`: whether two runs differ by more than chance gives among so many runs and figures."""
    from scipy.special import stdtrit

    in_doubt = (np.ptp(values, axis=0) > 0) & (np.abs(values).max(0) > SMALLEST_REAL)
    n_tests = math.comb(len(values), 2) * max(int(in_doubt.sum()), 1)
    limit = max(-stdtrit(2 * _FREEDOM, _FALSE_ALARMS / 2 / n_tests), STANDARD_ERRORS)
    found = np.zeros(values.shape[1], bool)
    for own, own_errors in zip(values, errors, strict=True):
        found |= (values - own > np.maximum(limit * np.hypot(errors, own_errors), SMALLEST_REAL)).any(0)
    return found


def pooled_errors(values: Floats, errors: Floats, weights: Floats, conflicts: Bools) -> Floats:
    """Of `weights @ values`. The stated errors and the runs' scatter count by their degrees of freedom.

    Where runs conflict, their errors are shown to be wrong, and the scatter alone counts.
    """
    stated, freedom = weights**2 @ errors**2, len(values) - 1
    scatter = weights @ (values - weights @ values) ** 2 / freedom
    blend = (_FREEDOM * stated + freedom * scatter) / (_FREEDOM + freedom)
    return np.sqrt(np.where(conflicts, np.maximum(scatter, stated), blend))


def asdsf(probabilities: Floats) -> float:
    """The average standard deviation of split frequencies."""
    counted = probabilities[:, probabilities.max(0, initial=0) >= _COUNTED]
    return float(counted.std(0, ddof=1).mean()) if counted.size else 0.0
