"""Gamma distributions for the lengths of kinds of edges, by their moments in a sample."""

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints

# What edges are like in general counts as this many more lengths of each kind.
_PRIOR_LENGTHS = 2.0


def fit_gammas(lengths: Floats, kinds: Ints, least_shape: float = 1.0) -> tuple[Floats, Floats]:
    """The shape and rate for each kind from 0 up, and last those of an unknown kind.

    That has the `least_shape` c, and the mean of the rarest known ones. An edge with k substitutions at n
    sites is about Gamma(k + c, n), so variance over mean is alike on all edges. With c < 1, an edge that only
    sometimes has one reaches far nearer to zero than its variance shows, so the mean log has a say too.
    """
    # The copies of a state, as when several chains began at it, would pass for lengths that never vary.
    distinct = np.sort(np.unique((lengths * (kinds + 1)).sum(axis=1), return_index=True)[1])
    kinds, lengths = kinds[distinct].ravel(), lengths[distinct].ravel()
    counts = np.bincount(kinds)
    means = np.bincount(kinds, lengths) / counts
    scatter = np.bincount(kinds, (lengths - means[kinds]) ** 2)
    unknown = means[np.lexsort((means, counts))[: max((counts == 1).sum(), 1)]].mean()
    usual = np.median((scatter / (means * np.maximum(counts - 1, 1)))[kinds]) or unknown
    gaps = np.log(means) - np.bincount(kinds, np.log(lengths)) / counts
    means += np.maximum(unknown - means, 0.0) * _PRIOR_LENGTHS / (counts + _PRIOR_LENGTHS)
    variances = (scatter + _PRIOR_LENGTHS * usual * means) / (counts - 1 + _PRIOR_LENGTHS) * (1 + 1 / counts)
    shapes = means**2 / variances
    if least_shape < 1.0:
        gaps = np.maximum(gaps, 1e-12)
        # Minka's (2002) approximation to the most likely shape.
        shapes = np.minimum(shapes, (3.0 - gaps + np.sqrt((gaps - 3.0) ** 2 + 24.0 * gaps)) / (12.0 * gaps))
    shapes = np.append(np.maximum(shapes, least_shape), least_shape)
    return shapes, shapes / np.append(means, unknown)
