"""The likelihood and its gradient under any reversible four-state model with rate categories."""

import numpy as np

from vbpinf.model.kernels import transitions
from vbpinf.model.kernels.passes import prune_block
from vbpinf.model.kernels.workspace import Block, Categories, Scratch
from vbpinf.model.process import ProcessGradient, SiteProcess
from vbpinf.numerics import denormals
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel


@kernel
def prune(
    start: int,
    stop: int,
    block: Block,
    scratch: Scratch,
    children: Ints,
    lengths: Floats,
    values: Floats,
    by_lengths: Floats,
    process: SiteProcess,
    by_process: ProcessGradient,
    categories: Categories,
) -> None:
    """Add to `values [K]` and, unless they have no rows, to the gradients, for trees `start` to `stop`."""
    changes = np.empty((lengths.shape[1], len(categories), 4), np.float64)
    work = np.empty((3, 4, 4), np.float64)
    gradient = len(by_lengths) > 0
    mode = denormals.flush()
    for tree in range(start, stop):
        frequencies, invariant = process.frequencies[tree], process.invariant[tree]
        _fill_matrices(process, tree, lengths[tree], changes, work[0], scratch.matrices)
        values[tree] += prune_block(
            children[tree], frequencies, invariant, block, scratch, categories, gradient
        )
        if gradient:
            _collect(process, tree, lengths[tree], changes, scratch, work, by_lengths[tree], by_process)
    denormals.restore(mode)


@helper
def _fill_matrices(
    process: SiteProcess, tree: int, lengths: Floats, changes: Floats, square: Floats, matrices: Floats
) -> None:
    eigenvalues, vectors, inverse = process.eigenvalues[tree], process.vectors[tree], process.inverse[tree]
    for edge in range(len(lengths)):
        for category in range(changes.shape[1]):
            time = lengths[edge] * process.rates[tree, category]
            transitions.fill_transition(eigenvalues, vectors, inverse, time, changes[edge, category], square)
            for diagonal in range(4):
                for i in range(4):
                    matrices[edge, diagonal, category, i] = square[i, i ^ diagonal]


@helper
def _collect(
    process: SiteProcess,
    tree: int,
    lengths: Floats,
    changes: Floats,
    scratch: Scratch,
    work: Floats,
    by_lengths: Floats,
    by_process: ProcessGradient,
) -> None:
    """Turn the derivatives by one tree's matrices into those by its lengths and its process."""
    eigenvalues, vectors, inverse = process.eigenvalues[tree], process.vectors[tree], process.inverse[tree]
    square, in_eigenbasis, by_rates = work[0], work[1], work[2]
    for i in range(4):
        for j in range(4):
            by_rates[i, j] = 0.0
        for category in range(len(scratch.counts)):
            by_process.site_counts[tree, category, i] += scratch.counts[category, i]
    for edge in range(len(lengths)):
        for category in range(changes.shape[1]):
            for diagonal in range(4):
                for j in range(4):
                    square[j ^ diagonal, j] = scratch.by_matrices[edge, diagonal, category, j]
            transitions.sandwich(vectors, square, inverse, in_eigenbasis)
            rate = process.rates[tree, category]
            time = rate * lengths[edge]
            by_time = transitions.pull_back(
                eigenvalues, changes[edge, category], time, in_eigenbasis, by_rates
            )
            by_lengths[edge] += rate * by_time
            by_process.log_rates[tree, category] += time * by_time
    transitions.sandwich(inverse, by_rates, vectors, square)
    for i in range(4):
        for j in range(4):
            by_process.rate_matrix[tree, i, j] += square[i, j]
