"""The four constant columns in float64, which take float32's rounding out of a long alignment's likelihood.

Rounding an edge's chance of no change errs alike at all the sites that have one base there, so it adds up
over them. A constant column has the same error. So each is taken away from the float32 sum, as often as its
base occurs in a sequence, and added again in float64. Gradients need no such help.
"""

import math
from typing import NamedTuple

import numpy as np

from vbpinf.model.kernels import states
from vbpinf.model.kernels.general import expm1
from vbpinf.model.kernels.states import States
from vbpinf.model.patterns import GROUP, SitePatterns
from vbpinf.model.process import SiteProcess
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.lanes import Row

# With fewer taxa times sites, rounding moves a log-likelihood by a few hundredths at most.
_FEWEST_CELLS = 2**22
_FOUR, _MISSING, _SMALLEST_PARTIAL = (0,), 2**GROUP - 1, 1e-100


class ConstantColumns(NamedTuple):
    """Column s has state s in each taxon that `has_data`, and counts `counts[s]` times."""

    has_data: Bools
    counts: Floats

    @property
    def state_sets(self) -> Ints:
        return np.where(self.has_data[:, None], 1 << np.arange(GROUP), _MISSING).astype(np.uint8)


def constant_columns(patterns: SitePatterns) -> ConstantColumns | None:
    """None where they are not needed."""
    if patterns.n_states != GROUP or patterns.n_taxa * patterns.weights.sum() < _FEWEST_CELLS:
        return None
    seen = np.array([(patterns.state_sets == 1 << state).sum(axis=0) for state in range(GROUP)])
    counts = (seen / np.maximum(seen.sum(axis=0), 1) * patterns.weights).sum(axis=1)
    has_data = (patterns.state_sets != _MISSING).any(axis=1)
    # What is added must be what a float32 weight took away.
    return ConstantColumns(has_data, counts.astype(np.float32).astype(float)) if counts.any() else None


@kernel
def add_columns(
    start: int,
    stop: int,
    columns: ConstantColumns,
    children: Ints,
    lengths: Floats,
    values: Floats,
    member: int,
    process: SiteProcess,
) -> None:
    """Add the columns' log-likelihood under the family's part `member` to `values [K]`."""
    partials = np.ones((lengths.shape[1] + 1, GROUP, GROUP))  # By node, state and column.
    for taxon in range(len(columns.has_data)):
        for cell in range(GROUP**2 * columns.has_data[taxon]):
            partials[taxon, cell // GROUP, cell % GROUP] = cell // GROUP == cell % GROUP
    changes, categories = np.empty((lengths.shape[1] + 1, GROUP)), process.rates.shape[1]
    logs = np.empty((categories + 1, GROUP))
    for tree in range(start, stop):
        row = tree * (len(process.invariant) // len(children)) + member
        for category in range(categories):
            _prune(children[tree], lengths[tree], process, row, category, partials, changes, logs[category])
        for column in range(GROUP):
            logs[-1, column] = math.log(process.invariant[row] * process.frequencies[row, column])
            highest, total = -math.inf, 0.0
            for log in logs[:, column]:
                highest = max(highest, log)
            for log in logs[:, column]:
                total += math.exp(log - highest)
            values[tree] += columns.counts[column] * (highest + math.log(total))


@helper
def _prune(
    children: Ints,
    lengths: Floats,
    process: SiteProcess,
    row: int,
    category: int,
    partials: Floats,
    changes: Floats,
    logs: Floats,
) -> None:
    """Fill `logs [4]` with those of the columns' likelihoods in one category, times its share."""
    nodes, edges = lanes.row(partials, 0, _FOUR), lanes.row(changes, 0, _FOUR)
    vectors, inverse = lanes.row(process.vectors, row, _FOUR), lanes.row(process.inverse, row, _FOUR)
    exponents = lanes.load(lanes.row(process.eigenvalues, row, _FOUR), 0) * process.rates[row, category]
    for edge in range(len(lengths)):
        lanes.store(edges, edge, expm1(exponents * lengths[edge]))
    for column in range(GROUP):
        logs[column] = math.log(process.shares[row, category])
    for node in range(len(children) + 2, len(partials)):
        first, second = children[node - len(children) - 2]
        partial = states.product(
            _carried(states.load(nodes, GROUP * first), vectors, inverse, edges, first),
            _carried(states.load(nodes, GROUP * second), vectors, inverse, edges, second),
        )
        if lanes.smallest(states.summed(partial)) < _SMALLEST_PARTIAL:
            _add_logs(states.summed(partial), changes[-1], logs)
            partial = states.scaled(partial, 1.0 / states.summed(partial))
        for state in range(GROUP):
            lanes.store(nodes, GROUP * node + state, partial[state])
    top = _carried(states.load(nodes, GROUP * len(lengths)), vectors, inverse, edges, np.int32(0))
    priors = states.entries(lanes.row(process.frequencies, row, _FOUR), 0)
    sites = states.summed(states.product(states.product(top, priors), states.load(nodes, 0)))
    _add_logs(sites, changes[-1], logs)


@helper
def _carried(partial: States, vectors: Row, inverse: Row, changes: Row, edge: int) -> States:
    """P x = x + V expm1(Λ τ) V⁻¹ x"""
    modes = states.product(states.entries(changes, GROUP * edge), _times(inverse, partial))
    return states.added(partial, _times(vectors, modes))


@helper
def _times(matrix: Row, x: States) -> States:
    return (
        states.summed(states.product(states.entries(matrix, 0), x)),
        states.summed(states.product(states.entries(matrix, 4), x)),
        states.summed(states.product(states.entries(matrix, 8), x)),
        states.summed(states.product(states.entries(matrix, 12), x)),
    )


@helper
def _add_logs(factors: lanes.Lanes, spare: Floats, logs: Floats) -> None:
    lanes.store(lanes.row(spare, 0, _FOUR), 0, factors)
    for column in range(GROUP):
        logs[column] += math.log(spare[column])
