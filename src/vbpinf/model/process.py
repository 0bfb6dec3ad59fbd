"""The Markov process at a site, in the form that kernels use, and its derivatives."""

from typing import NamedTuple

import numpy as np

from vbpinf.model.reversible import N_STATES
from vbpinf.numerics.arrays import Floats

# [pairs, S * S]: where each pair's exchangeability goes in a flattened symmetric matrix.
_ABOVE = np.eye(N_STATES**2).reshape(N_STATES, N_STATES, -1)[np.triu_indices(N_STATES, 1)]
PAIR_CELLS = _ABOVE + _ABOVE.reshape(-1, N_STATES, N_STATES).swapaxes(1, 2).reshape(_ABOVE.shape)
_IDENTITY = np.eye(N_STATES)


class SiteProcess(NamedTuple):
    """One process for each of K particles, as C-contiguous float64 arrays. S counts states, C categories.

    The rate matrix is `vectors @ diag(eigenvalues) @ inverse`, scaled to one substitution per unit length.
    A site is invariant with probability `invariant`; otherwise it takes one of the equally likely `rates`,
    which are already divided by `1 - invariant`. Over a length t at rate r,

        P = I + vectors @ diag(expm1(eigenvalues r t)) @ inverse,

    which, unlike the form with exp, keeps the small entries of a short edge accurate.
    """

    frequencies: Floats  # [K, S]
    eigenvalues: Floats  # [K, S]
    vectors: Floats  # [K, S, S]
    inverse: Floats  # [K, S, S]
    rates: Floats  # [K, C]
    invariant: Floats  # [K]


class ProcessGradient(NamedTuple):
    """Derivatives of K log-likelihoods by the parts of their processes."""

    rate_matrix: Floats  # [K, S, S]; valid along changes that keep each row's sum at zero
    log_rates: Floats  # [K, C]
    # [K, C + 1, S]: the expected number of sites in each category (the last is the invariant one) with each
    # state at taxon 0. It is the derivative by the log of that pair's prior probability.
    site_counts: Floats


def reversible_process(
    exchangeabilities: Floats, frequencies: Floats, rates: Floats, invariant: Floats
) -> SiteProcess:
    """From `exchangeabilities [K, pairs]` on any scale. Q is similar to the symmetric π^½ Q π^-½."""
    exchange = (exchangeabilities @ PAIR_CELLS).reshape(-1, N_STATES, N_STATES)
    leaving = (exchange * frequencies[:, None, :]).sum(2)
    root = np.sqrt(frequencies)[:, :, None]
    symmetric = exchange * root * root.swapaxes(1, 2) - leaving[:, :, None] * _IDENTITY
    mean_rate = (frequencies * leaving).sum(1, keepdims=True)
    # LAPACK raises on NaN. The mean rate carries it on to the likelihood instead.
    eigenvalues, basis = np.linalg.eigh(np.where(np.isfinite(symmetric), symmetric, 0.0))
    # The stationary eigenvalue is the last. Its rounding error would grow with the length of an edge.
    eigenvalues[:, -1] = 0.0
    inverse = (basis * root).swapaxes(1, 2)
    parts = frequencies, eigenvalues / mean_rate, basis / root, inverse, rates, invariant
    return SiteProcess(*map(np.ascontiguousarray, parts))


def reversible_gradient(process: SiteProcess, gradient: ProcessGradient) -> tuple[Floats, Floats]:
    """Derivatives by the log exchangeabilities `[K, pairs]` and by the frequencies' logits `[K, S]`.

    Off the diagonal, log Q_ij = log s_ij + log π_j - log Σ π_i s_ij π_j.
    """
    matrix = (process.vectors * process.eigenvalues[:, None, :]) @ process.inverse * (1.0 - _IDENTITY)
    by_entry = (gradient.rate_matrix - gradient.rate_matrix.diagonal(0, 1, 2)[:, :, None]) * matrix
    by_scale = by_entry.sum((1, 2), keepdims=True) * process.frequencies[:, :, None] * matrix
    by_pair = (by_entry - by_scale).reshape(-1, N_STATES**2) @ PAIR_CELLS.T
    by_state = (by_entry - 2.0 * by_scale).sum(1) + gradient.site_counts.sum(1)
    return by_pair, by_state - process.frequencies * by_state.sum(1, keepdims=True)
