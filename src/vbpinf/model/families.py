"""From parameters to processes and back, for many parts at once.

Every number in a process is a fixed value times one *factor*. The factors are the exponentials of the D
parameters, then 1, then 0, and then the partitions' rate multipliers. So which partitions share what is
only a matter of index tables, and the chain rule is a sum over the same tables.
"""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vbpinf.model.gamma_rates import log_category_rate, spline_table
from vbpinf.model.parameters import LARGEST_LOG_RATIO, ParameterSpace
from vbpinf.model.partitions import Part
from vbpinf.model.patterns import padded_states
from vbpinf.model.process import ProcessGradient, SiteProcess, diagonalise, reversible_gradient
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import kernel


def factors_of(space: ParameterSpace, parameters: Floats) -> Floats:
    """`[K, D + 2 + partitions]`."""
    factors = np.ones((len(parameters), space.size + 2 + len(space.partitions)))
    factors[:, : space.size] = np.exp(
        np.minimum(np.maximum(parameters, -LARGEST_LOG_RATIO), LARGEST_LOG_RATIO)
    )
    factors[:, space.size + 1] = 0.0
    if space.rate_block:
        ratios = factors[:, space.rate_block.place.start : space.size + 1]
        factors[:, space.size + 2 :] = ratios / (ratios.sum(1, keepdims=True) * space.site_shares)
    return factors


def by_parameters(space: ParameterSpace, parameters: Floats, factors: Floats, by_logs: Floats) -> Floats:
    """Derivatives `[K, D]`, from those by the logs of the factors."""
    gradient = by_logs[:, : space.size]
    if space.rate_block:
        by_rates, shares = by_logs[:, space.size + 2 :], factors[:, space.size + 2 :] * space.site_shares
        gradient[:, space.rate_block.place] = (by_rates - shares * by_rates.sum(1, keepdims=True))[:, :-1]
    return gradient * (np.abs(parameters) <= LARGEST_LOG_RATIO)


class _Tables(NamedTuple):
    """For M parts: the fixed values, and the places of their factors."""

    exchange: Floats  # [M, S, S]
    frequencies: Floats  # [M, S]
    of_exchange: Ints
    of_frequencies: Ints
    of_others: Ints  # [M, 3], for alpha, the odds of an invariant site and the rate
    spline: Floats  # [4, knots, C], which is zero for one category


class Family:
    """M parts with equal numbers of padded states and categories. Part m of particle k is row kM + m."""

    def __init__(self, space: ParameterSpace, parts: Sequence[Part]) -> None:
        self.parts = list(parts)
        self.n_states, self.categories, self.free_matrix = family_key(space, parts[0])
        columns = zip(*(_tables(space, part) for part in parts), strict=True)
        self._tables = _Tables._make([*map(np.array, columns), spline_table(self.categories)])
        self._any_factors = factors_of(space, np.zeros((1, space.size)))

    def process(self, factors: Floats) -> SiteProcess:
        process = self._empty_process(len(factors))
        _fill_process(self._tables, self._known, factors, process)
        return process

    def empty_gradient(self, count: int) -> ProcessGradient:
        rows, size = count * len(self.parts), self.n_states
        shapes = (rows, size, size), (rows, self.categories), (rows, self.categories + 1, size)
        return ProcessGradient(*map(np.zeros, shapes))

    def pull_back(
        self, factors: Floats, process: SiteProcess, gradient: ProcessGradient, out: Floats
    ) -> None:
        """Add the derivatives by the logs of the factors to `out`."""
        work = np.empty((3 * self.free_matrix, self.n_states, self.n_states))
        _pull_back(self._tables, factors, process, gradient, work, out)

    @cached_property
    def _known(self) -> SiteProcess:
        """The parts' eigen systems if they are fixed, and otherwise no rows."""
        known = self._empty_process(0 if self.free_matrix else 1)
        _fill_process(self._tables, self._empty_process(0), self._any_factors, known)
        return known

    def _empty_process(self, count: int) -> SiteProcess:
        rows, size = count * len(self.parts), self.n_states
        vector, matrix = (rows, size), (rows, size, size)
        return SiteProcess(*map(np.empty, (vector, vector, matrix, matrix, (rows, self.categories), (rows,))))


@kernel
def _fill_process(tables: _Tables, known: SiteProcess, all_factors: Floats, process: SiteProcess) -> None:
    """If `known` has rows, they hold the parts' eigen systems."""
    n_parts, size = tables.frequencies.shape
    for row in range(len(process.invariant)):
        factors, part = all_factors[row // n_parts], row % n_parts
        if len(known.invariant):
            for i in range(size):
                process.frequencies[row, i] = known.frequencies[part, i]
                process.eigenvalues[row, i] = known.eigenvalues[part, i]
                for j in range(size):
                    process.vectors[row, i, j] = known.vectors[part, i, j]
                    process.inverse[row, i, j] = known.inverse[part, i, j]
        else:
            for i in range(size):
                factor = factors[tables.of_frequencies[part, i]]
                process.frequencies[row, i] = factor * tables.frequencies[part, i]
                for j in range(size):
                    factor = factors[tables.of_exchange[part, i, j]]
                    process.inverse[row, i, j] = factor * tables.exchange[part, i, j]
            diagonalise(process, row)
        of_alpha, of_odds, of_rate = tables.of_others[part]
        odds, log_shape = factors[of_odds], math.log(factors[of_alpha])
        process.invariant[row] = odds / (1.0 + odds)
        for category in range(process.rates.shape[1]):
            log_rate, _ = log_category_rate(tables.spline, log_shape, category)
            process.rates[row, category] = factors[of_rate] * (1.0 + odds) * math.exp(log_rate)


@kernel
def _pull_back(
    tables: _Tables,
    factors: Floats,
    process: SiteProcess,
    gradient: ProcessGradient,
    work: Floats,
    out: Floats,
) -> None:
    """`work` is empty if the rate matrix has no parameters."""
    n_parts, size = tables.frequencies.shape
    for row in range(len(process.invariant)):
        by_logs, part = out[row // n_parts], row % n_parts
        of_alpha, of_odds, of_rate = tables.of_others[part]
        log_shape, invariant = math.log(factors[row // n_parts, of_alpha]), process.invariant[row]
        for category in range(process.rates.shape[1]):
            by_rate = gradient.log_rates[row, category]
            by_logs[of_rate] += by_rate
            by_logs[of_alpha] += by_rate * log_category_rate(tables.spline, log_shape, category)[1]
            by_logs[of_odds] += invariant * by_rate
            for i in range(size):
                by_logs[of_odds] -= invariant * gradient.site_counts[row, category, i]
        for i in range(size):
            by_logs[of_odds] += (1.0 - invariant) * gradient.site_counts[row, -1, i]
        if len(work):
            reversible_gradient(process, gradient, row, work)
            for i in range(size):
                by_logs[tables.of_frequencies[part, i]] += work[1, 0, i]
                for j in range(size):
                    by_logs[tables.of_exchange[part, i, j]] += work[0, i, j]


def family_key(space: ParameterSpace, part: Part) -> tuple[int, int, bool]:
    """Padded states, categories, and whether the rate matrix has parameters."""
    free = any(space.block(part.partition, kind) for kind in ("exchangeabilities", "frequencies"))
    categories = space.partitions[part.partition].choice.rates.categories or 1
    return len(padded_states(part.characters.n_states)), categories, free


def families_of(space: ParameterSpace, parts: Sequence[Part]) -> list[Family]:
    members: dict[tuple[int, int, bool], list[Part]] = {}
    for part in parts:
        members.setdefault(family_key(space, part), []).append(part)
    return [Family(space, group) for group in members.values()]


def _tables(space: ParameterSpace, part: Part) -> tuple[Floats, Floats, Ints, Ints, Ints]:
    """Fixed exchangeabilities and frequencies, their factors, and the factors of alpha, pinvar and rate."""
    partition, one = space.partitions[part.partition], space.size

    def places(kind: str, otherwise: int) -> Ints:
        block = space.block(part.partition, kind)
        return np.r_[block.place, otherwise] if block else np.array([otherwise])

    states = padded_states(part.characters.n_states)
    exchange, frequencies = partition.fixed_process(part.characters)
    of_exchange = np.full((len(states), len(states)), one)
    if classes := partition.choice.substitution.classes:
        pairs = np.triu_indices(len(states), 1)
        of_exchange[pairs] = of_exchange.T[pairs] = places("exchangeabilities", one)[list(classes)]
    return (
        exchange[np.ix_(states, states)],
        (frequencies / np.bincount(states))[states],
        of_exchange,
        np.broadcast_to(places("frequencies", one), len(states)),
        np.array([places("alpha", one)[0], places("pinvar", one + 1)[0], one + 2 + part.partition]),
    )
