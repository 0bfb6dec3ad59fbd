"""The Markov process at a site, in the form that kernels use, and its derivatives."""

from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Floats


class SiteProcess(NamedTuple):
    """R processes, as C-contiguous float64 arrays. S counts states, C categories.

    The rate matrix is `vectors @ diag(eigenvalues) @ inverse`, scaled to one substitution per unit length.
    A site is invariant with probability `invariant`; otherwise it takes one of the equally likely `rates`,
    which include the partition's multiplier and are divided by `1 - invariant`. Over a length t at rate r,

        P = I + vectors @ diag(expm1(eigenvalues r t)) @ inverse,

    which, unlike the form with exp, keeps the small entries of a short edge accurate.
    """

    frequencies: Floats  # [R, S]
    eigenvalues: Floats  # [R, S]; the last is zero
    vectors: Floats  # [R, S, S]
    inverse: Floats  # [R, S, S]
    rates: Floats  # [R, C]
    invariant: Floats  # [R]


class ProcessGradient(NamedTuple):
    """Derivatives of R log-likelihoods by the parts of their processes."""

    in_eigenbasis: Floats  # [R, S, S], by the transpose of `inverse @ Q @ vectors`
    log_rates: Floats  # [R, C]
    # [R, C + 1, S]: the expected number of sites in each category (the last is the invariant one) with each
    # state at taxon 0. It is the derivative by the log of that pair's prior probability.
    site_counts: Floats


def eigen_systems(exchange: Floats, frequencies: Floats) -> tuple[Floats, Floats, Floats, Floats]:
    """The first four fields of `SiteProcess`, from symmetric `exchange [R, S, S]` with a zero diagonal.

    Both arguments may be on any scale. Q is similar to the symmetric π^½ Q π^-½.
    """
    frequencies = frequencies / frequencies.sum(1, keepdims=True)
    leaving = (exchange * frequencies[:, None, :]).sum(2)
    root = np.sqrt(frequencies)[:, :, None]
    symmetric = exchange * root * root.swapaxes(1, 2)
    np.einsum("rii->ri", symmetric)[...] = -leaving
    mean_rate = (frequencies * leaving).sum(1, keepdims=True)
    # LAPACK raises on NaN. The mean rate carries it on to the likelihood instead.
    eigenvalues, basis = np.linalg.eigh(np.where(np.isfinite(symmetric), symmetric, 0.0))
    # The stationary eigenvalue is the last. Its rounding error would grow with the length of an edge.
    eigenvalues[:, -1] = 0.0
    return frequencies, eigenvalues / mean_rate, basis / root, (basis * root).swapaxes(1, 2)


def reversible_gradient(process: SiteProcess, gradient: ProcessGradient) -> tuple[Floats, Floats]:
    """Derivatives by the log of each cell of `exchange [R, S, S]`, and by the log frequencies `[R, S]`.

    Off the diagonal, log Q_ij = log s_ij + log π_j - log Σ π_i s_ij π_j.
    """
    matrix = (process.vectors * process.eigenvalues[:, None, :]) @ process.inverse
    np.einsum("rii->ri", matrix)[...] = 0.0
    by_matrix = (process.vectors @ gradient.in_eigenbasis @ process.inverse).swapaxes(1, 2)
    by_entry = (by_matrix - by_matrix.diagonal(0, 1, 2)[:, :, None]) * matrix
    by_scale = by_entry.sum((1, 2), keepdims=True) * process.frequencies[:, :, None] * matrix
    by_state = (by_entry - 2.0 * by_scale).sum(1) + gradient.site_counts.sum(1)
    return by_entry - by_scale, by_state - process.frequencies * by_state.sum(1, keepdims=True)
