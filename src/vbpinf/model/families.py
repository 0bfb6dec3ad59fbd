"""From parameters to processes and back, for many parts at once.

Every number in a process is a fixed value times one *factor*. The factors are the exponentials of the D
parameters, then 1, then 0, and then the partitions' rate multipliers. So which partitions share what is
only a matter of index tables, and the chain rule is a sum over the same tables.
"""

from collections.abc import Sequence

import numpy as np

from vbpinf.model.gamma_rates import log_category_rates
from vbpinf.model.parameters import LARGEST_LOG_RATIO, ParameterSpace
from vbpinf.model.partitions import Part
from vbpinf.model.patterns import padded_states
from vbpinf.model.process import ProcessGradient, SiteProcess, eigen_systems, reversible_gradient
from vbpinf.numerics.arrays import Floats, Ints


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


class Family:
    """M parts with equal numbers of padded states and categories. Part m of particle k is row kM + m."""

    def __init__(self, space: ParameterSpace, parts: Sequence[Part]) -> None:
        self.parts = list(parts)
        self.n_states, self.categories, self.free_matrix = family_key(space, parts[0])
        tables = (np.array(table) for table in zip(*(_tables(space, part) for part in parts), strict=True))
        self._exchange, self._frequencies, self._of_exchange, self._of_frequencies, others = tables
        self._of_alpha, self._of_pinvar, self._of_rate = others.T
        self._has_invariant = bool((self._of_pinvar < space.size).any())
        self._system = None if self.free_matrix else eigen_systems(self._exchange, self._frequencies)

    def process(self, factors: Floats) -> SiteProcess:
        return self.process_and_slopes(factors)[0]

    def process_and_slopes(self, factors: Floats) -> tuple[SiteProcess, Floats | None]:
        """With the derivatives of the log rates by log alpha, if there is one."""
        count, size = len(factors), self.n_states
        if self._system is None:
            exchange = (factors[:, self._of_exchange] * self._exchange).reshape(-1, size, size)
            frequencies = (factors[:, self._of_frequencies] * self._frequencies).reshape(-1, size)
            system = list(eigen_systems(exchange, frequencies))
        else:
            system = [np.tile(array, (count, *[1] * (array.ndim - 1))) for array in self._system]
        odds = factors[:, self._of_pinvar].reshape(-1)
        rates = (factors[:, self._of_rate].reshape(-1) * (1.0 + odds))[:, None]
        slopes = None
        if self.categories > 1:
            logs, slopes = log_category_rates(np.log(factors[:, self._of_alpha].reshape(-1)), self.categories)
            rates = rates * np.exp(logs)
        return SiteProcess(*map(np.ascontiguousarray, (*system, rates, odds / (1.0 + odds)))), slopes

    def empty_gradient(self, count: int) -> ProcessGradient:
        rows, size = count * len(self.parts), self.n_states
        shapes = (rows, size, size), (rows, self.categories), (rows, self.categories + 1, size)
        return ProcessGradient(*map(np.zeros, shapes))

    def pull_back(
        self, factors: Floats, process: SiteProcess, slopes: Floats | None, gradient: ProcessGradient
    ) -> Floats:
        """The derivatives by the logs of the factors, summed over the parts."""
        by_rate = gradient.log_rates.sum(1)
        terms = [(self._of_rate, by_rate)]
        if self.free_matrix:
            terms += zip(
                (self._of_exchange, self._of_frequencies), reversible_gradient(process, gradient), strict=True
            )
        if slopes is not None:
            terms.append((self._of_alpha, (gradient.log_rates * slopes).sum(1)))
        if self._has_invariant:
            sites = gradient.site_counts.sum(2)
            terms.append((self._of_pinvar, sites[:, -1] + process.invariant * (by_rate - sites.sum(1))))
        count, width = factors.shape
        places = np.concatenate([table.ravel() for table, _ in terms]) + width * np.arange(count)[:, None]
        values = np.concatenate([term.reshape(count, table.size) for table, term in terms], axis=1)
        return np.bincount(places.ravel(), values.ravel(), factors.size).reshape(factors.shape).astype(float)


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
