"""The analysed sites of one data type, with what each column says about a taxon."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vbpinf.data.alignment import Alignment
from vbpinf.data.alphabet import ALPHABETS
from vbpinf.data.layout import Layout
from vbpinf.numerics.arrays import Bools, Floats, Ints

UNKNOWN = -1


@dataclass(frozen=True, eq=False)
class SiteColumns:
    """`states [N, L]` is UNKNOWN where a cell allows more than one. `sites [L]` are the alignment's.

    Each column stands for as many sites as its entry in `weights`.
    """

    datatype: str
    sites: Ints
    states: Ints
    weights: Ints

    @property
    def n_states(self) -> int:
        return len(ALPHABETS[self.datatype].states)

    @cached_property
    def known(self) -> Bools:
        return self.states != UNKNOWN

    @cached_property
    def n_known(self) -> Ints:
        """`[N]`: at how many sites each taxon has a state."""
        return np.einsum("ij,j->i", self.known, self.weights)

    @cached_property
    def counts(self) -> Ints:
        """`[states, L]`."""
        return np.stack([(self.states == state).sum(0) for state in range(self.n_states)])

    @cached_property
    def frequencies(self) -> Floats:
        totals = self.counts.sum(1) + 1.0
        return totals / totals.sum()

    @cached_property
    def depth(self) -> Ints:
        """`[L]`: how many taxa have a state."""
        return self.counts.sum(0)

    @cached_property
    def constant(self) -> Bools:
        return (self.counts.max(0) == self.depth) & (self.depth > 1)

    def compared(self, row: int) -> Ints:
        """The columns in which the taxon and some other have a state."""
        return np.flatnonzero(self.known[row] & (self.depth > 1))

    def others(self, row: int, columns: Ints) -> Floats:
        """`[states, columns]`: each state's share among the other taxa, at columns that are `compared`."""
        own = self.states[row, columns] == np.arange(self.n_states)[:, None]
        return (self.counts[:, columns] - own) / (self.depth[columns] - 1)

    def agreement(self, row: int, columns: Ints) -> Floats:
        """`[columns]`: the share of the other taxa that have this one's state."""
        return (self.counts[self.states[row, columns], columns] - 1) / (self.depth[columns] - 1)


def columns_by_datatype(alignment: Alignment, layout: Layout) -> Iterator[SiteColumns]:
    for datatype in dict.fromkeys(partition.datatype for partition in layout.partitions):
        sites = np.sort(np.concatenate([one.sites for one in layout.partitions if one.datatype == datatype]))
        numbers = np.full(256, UNKNOWN, np.int8)
        states = ALPHABETS[datatype].states
        numbers[list(states.encode())] = range(len(states))
        rows = [numbers[np.frombuffer(row.encode(), np.uint8)[sites]] for row in alignment.sequences]
        yield SiteColumns(datatype, sites, np.stack(rows), alignment.site_weights()[sites])
