"""Gamma distributions for the lengths of kinds of edges, by their moments in a sample."""

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints

# What edges are like in general counts as this many more lengths of each kind.
_PRIOR_LENGTHS = 2.0


def fit_gammas(lengths: Floats, kinds: Ints) -> tuple[Floats, Floats]:
    """The shape and rate for each kind from 0 up, and last those of an unknown kind.

    That is exponential, with the mean of the rarest known ones. An edge with k substitutions at n sites is
    about Gamma(k + 1, n), so shapes are at least 1, and variance over mean is alike on all edges.
    """
    kinds, lengths = kinds.ravel(), lengths.ravel()
    counts = np.bincount(kinds)
    means = np.bincount(kinds, lengths) / counts
    scatter = np.bincount(kinds, (lengths - means[kinds]) ** 2)
    unknown = means[np.lexsort((means, counts))[: max((counts == 1).sum(), 1)]].mean()
    usual = np.median((scatter / (means * np.maximum(counts - 1, 1)))[kinds]) or unknown
    means += np.maximum(unknown - means, 0.0) * _PRIOR_LENGTHS / (counts + _PRIOR_LENGTHS)
    variances = (scatter + _PRIOR_LENGTHS * usual * means) / (counts - 1 + _PRIOR_LENGTHS) * (1 + 1 / counts)
    shapes = np.append(np.maximum(means**2 / variances, 1.0), 1.0)
    return shapes, shapes / np.append(means, unknown)
