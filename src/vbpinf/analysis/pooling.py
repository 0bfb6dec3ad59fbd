"""One estimate from a fit's independent draws and from exact chains, with its error.

With importance weights w = p(Y, x) / Q(x) and a cap c, the fit *holds* the share h(x) = min(1, c / w) of a
state's posterior density; outside its support it holds none. For any `trust` from 0 to 1,

    E[f] = E_chains[(1 - trust h) f] + trust E_chains[h] E_Q[min(w, c) f] / E_Q[min(w, c)]

So the draws' weights are bounded, and the chains supply just what the cap cuts off. Errors come from the
spread between independent groups, each of one chain and its share of the draws, so they allow for
autocorrelation and for a chain that stays apart.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.tallies import Totals, align
from vbpinf.numerics.arrays import Floats

# No draw weighs more than this many times the mean. It is about the draws that cost one effective pass.
CAP = 100.0
TRUSTS = np.array([1.0, 0.9, 0.75, 0.5, 0.25, 0.1, 0.0])
# The sample as a whole is one more figure, with this variance: 1,000 effective states for an error of 0.01.
# That serves lengths and parameters, and tells when a few heavy draws make every spread look small.
_SAMPLE_VARIANCE = 0.1
# A figure whose standard deviation is below this share of its mean is a constant, but for rounding.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Variances:
    """The parts of some figures' variances that more passes, and more draws, would shrink."""

    of_chains: Floats
    of_draws: Floats

    def largest(self, chain_growth: float = 1.0, draw_growth: float = 1.0) -> float:
        return float((self.of_chains / chain_growth + self.of_draws / draw_growth).max())

    def joined(self, other: "Variances", factor: float) -> "Variances":
        parts = zip((self.of_chains, self.of_draws), (other.of_chains, other.of_draws), strict=True)
        return Variances(*(np.append(own, factor * more) for own, more in parts))


class Pool:
    """The chains' states are weighted by h in `held` and by 1 - h in `rest`; the `draws` by min(w, c) / c."""

    def __init__(self, held: list[Totals], rest: list[Totals], draws: Totals | None) -> None:
        self._chain_parts, self._draws = (held, rest), draws
        parts = [*held, *rest, *([draws] if draws else [])]
        self.clades, places = align(parts)
        kinds = [0] * len(held) + [1] * len(rest) + [2]
        # By kind, split and group. The last row is the total, as if it were a split that every tree has.
        sums = np.zeros((3, len(self.clades) + 1, len(parts[0].group_weights)))
        self._squares = np.zeros(3)
        self._figures = [
            (kind, part.figures) for part, kind in zip(parts, kinds, strict=False) if part.figures is not None
        ]
        self.n_states = math.fsum(part.total for part in (*held, *rest))
        self._draw_total = draws.total if draws else 0.0
        for part, rows, kind in zip(parts, places, kinds, strict=False):
            total = self._draw_total if part is draws else self.n_states
            sums[kind, rows] += part.weights / total
            sums[kind, -1] += part.group_weights / total
            self._squares[kind] += part.squares
        self._held, self._rest, self._drawn = sums
        # With no chains, the draws stand for the whole posterior.
        self.held_share = float(self._held[-1].sum()) if self.n_states else 1.0
        self._variances: dict[float, Variances] = {}

    def mapped(self, change: Callable[[Totals], Totals]) -> "Pool":
        held, rest = (list(map(change, parts)) for parts in self._chain_parts)
        return Pool(held, rest, self._draws and change(self._draws))

    def trusts(self) -> Floats:
        """The values that can be used."""
        return TRUSTS[:1] if not self.n_states else TRUSTS if self._draws else TRUSTS[-1:]

    def parts(self, trust: float) -> list[tuple[Totals, float]]:
        """The totals that make up the estimate, each with a factor such that all weights sum to one."""
        (held, rest), unit = self._chain_parts, 1.0 / (self.n_states or 1.0)
        drawn = [(self._draws, trust * self.held_share / self._draw_total)] if self._draws else []
        return [*((part, (1.0 - trust) * unit) for part in held), *((part, unit) for part in rest), *drawn]

    def split_errors(self, trust: float) -> Floats:
        """For each of `clades`."""
        variances = self.split_variances(trust)
        return np.sqrt(variances.of_chains + variances.of_draws)[:-1]

    def split_variances(self, trust: float) -> Variances:
        """Of each split, and last of the sample as a whole."""
        if trust not in self._variances:
            self._variances[trust] = self._split_variances(trust)
        return self._variances[trust]

    def _split_variances(self, trust: float) -> Variances:
        chains, of_chains, of_draws = self._spread(self._held, self._rest, self._drawn, trust)
        of_chains += start_bias(chains) ** 2
        held, rest, drawn = _SAMPLE_VARIANCE * self._squares
        of_chains[-1] = (math.sqrt(rest) + (1.0 - trust) * math.sqrt(held)) ** 2 / (self.n_states or 1) ** 2
        of_draws[-1] = drawn * (trust * self.held_share / (self._draw_total or 1.0)) ** 2
        return Variances(of_chains, of_draws)

    def figure_variances(self, trust: float) -> Variances:
        """Of the mean of each of the model's outputs, in units of that output's variance."""
        if not self._figures:
            return Variances(np.empty(0), np.empty(0))
        sums = np.zeros((3, *self._figures[0][1].shape))
        for kind, figures in self._figures:
            sums[kind] += np.roll(figures, -1, axis=0)
        totals = sums[:, -1, -1]
        held, rest, drawn = (
            sums / np.maximum([totals[:2].sum(), totals[:2].sum(), totals[2]], 1e-300)[:, None, None]
        )
        pooled = (rest + (1.0 - trust) * held + trust * self.held_share * drawn)[:-1]
        means = pooled[:, :-1].sum(axis=1)
        variances = pooled[:, -1] - means**2
        variances[~(variances > (_ROUNDING * means) ** 2)] = math.inf
        _, of_chains, of_draws = self._spread(held[:, :-1], rest[:, :-1], drawn[:, :-1], trust)
        return Variances(np.nan_to_num(of_chains[:-1] / variances), np.nan_to_num(of_draws[:-1] / variances))

    def _spread(
        self, held: Floats, rest: Floats, drawn: Floats, trust: float
    ) -> tuple[Floats, Floats, Floats]:
        """Each group's first-order effect through its chain, and the variances due to chains and draws."""
        if not trust:
            chains = rest + held
            return chains, variance_of_sums(chains), np.zeros(len(chains))
        by_draws = drawn.sum(axis=1, keepdims=True)
        chains = rest + (1.0 - trust) * held + trust * by_draws * held[-1]
        draws = trust * self.held_share * (drawn - by_draws * drawn[-1])
        of_chains, of_draws = variance_of_sums(chains), variance_of_sums(draws)
        scale = variance_of_sums(chains + draws) / np.maximum(of_chains + of_draws, 1e-300)
        return chains, scale * of_chains, scale * of_draws

    def visited_shares(self) -> Floats:
        """The share of the chains' states that have each of `clades`."""
        return (self._held + self._rest)[:-1].sum(axis=1)

    def autocorrelation_times(self, trust: float) -> Floats:
        """For each of `clades`, the chains' states that tell as much as one independent toss of a coin."""
        return 4.0 * self.n_states * self.split_variances(trust).of_chains[:-1]


def variance_of_sums(parts: Floats) -> Floats:
    """Of each row's sum over the groups."""
    count = parts.shape[1]
    centred = parts - np.einsum("ij->i", parts)[:, None] / count
    return np.einsum("ij,ij->i", centred, centred) * count / (count - 1)


def start_bias(parts: Floats) -> Floats:
    """How far each row's sum, a probability, may still be drawn to where the chains began.

    The share of one state's variance that lies between the chains is their memory of their starts. Where it
    is all of it, they have not mixed, and their number says nothing of the truth.
    """
    probability = parts.sum(axis=1)
    of_one_state = np.maximum(probability * (1.0 - probability), 1e-300)
    memory = np.minimum(parts.shape[1] * variance_of_sums(parts) / of_one_state, 1.0)
    return memory * np.sqrt(of_one_state / 2)
