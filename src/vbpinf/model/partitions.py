"""A model's partitions, and the parts into which the likelihood divides them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout
from vbpinf.errors import VbpinfError
from vbpinf.model.choices import PartitionChoice
from vbpinf.model.coding import demand, is_recorded, recording_patterns
from vbpinf.model.paml import N_EXCHANGEABILITIES, published_matrix
from vbpinf.model.patterns import SitePatterns, allowed_states
from vbpinf.numerics.arrays import Bools, Floats, Ints

# As in IQ-TREE, a state that was never seen keeps this frequency.
_LEAST_FREQUENCY = 1e-4
_SHARING_ROUNDS = 30


class Characters(NamedTuple):
    """Sites that evolve alike. Only morphology has several kinds in one partition."""

    n_states: int
    ordered: bool
    columns: Ints


@dataclass(frozen=True, eq=False)
class PartitionData:
    """Sites under one model: `state_sets [N, columns]`, after `n_dropped` that break the coding have gone.

    A column stands for as many sites as its entry in `weights`.
    Partitions whose empirical frequencies are linked count them in all their `counted_sets`.
    """

    name: str
    datatype: str
    choice: PartitionChoice
    state_sets: Ints
    state_counts: Ints
    ordered: Bools
    weights: Ints
    n_dropped: int = 0
    counted_sets: tuple[Ints, ...] = ()

    @property
    def n_sites(self) -> int:
        return int(self.weights.sum())

    @property
    def spelling(self) -> str:
        return self.choice.spelling

    @property
    def coding(self) -> str:
        return self.choice.coding or "all"

    @cached_property
    def characters(self) -> list[Characters]:
        kinds = 2 * self.state_counts.astype(int) + (self.ordered & (self.state_counts > 2))
        return [
            Characters(k // 2, bool(k % 2), np.flatnonzero(kinds == k)) for k in np.unique(kinds).tolist()
        ]

    @cached_property
    def patterns(self) -> list[SitePatterns]:
        """Of each of `characters`."""
        return [
            SitePatterns.of(self.state_sets[:, kind.columns], kind.n_states, self.weights[kind.columns])
            for kind in self.characters
        ]

    def fixed_processes(self, characters: Characters) -> tuple[Floats, Floats]:
        """Exchangeabilities `[V, S, S]` and frequencies `[V, S]`, on any scale. Inferred ones are 1 here.

        V is 1, but for an average over matrices.
        """
        size, model, names = characters.n_states, self.choice.model, self.choice.matrices
        exchange = np.tile(
            np.eye(size, k=-1) if characters.ordered else np.tri(size, k=-1), (len(names), 1, 1)
        )
        frequencies = np.ones((len(names), size))
        for index, name in enumerate(names):
            if self.choice.substitution.tabulated and name != "poisson":
                numbers = np.array(model.matrix or published_matrix(name))
                exchange[index][np.tril_indices(size, -1)] = numbers[:N_EXCHANGEABILITIES]
                if self.choice.frequencies == "own":
                    frequencies[index] = numbers[N_EXCHANGEABILITIES:]
        if model.exchangeabilities:
            by_pair = np.take(model.exchangeabilities, self.choice.substitution.classes)
            exchange[0].T[np.triu_indices(size, 1)] = by_pair
        if self.choice.frequencies in ("empirical", "fixed"):
            frequencies[:] = model.frequency_values or self._counted_frequencies
        return exchange + exchange.mT, frequencies

    @cached_property
    def _counted_frequencies(self) -> Floats:
        """An ambiguous cell is shared among its states in proportion to their frequencies."""
        size = len(self.choice.substitution.states)
        tables = [SitePatterns.of(sets, size) for sets in self.counted_sets] or self.patterns
        sets = np.setdiff1d(np.concatenate([table.state_sets.ravel() for table in tables]), [2**size - 1])
        counts = np.array([sum((t.state_sets == one).sum(0) @ t.weights for t in tables) for one in sets])
        if not len(sets):
            raise VbpinfError(f"{self.spelling} counts its frequencies, and there is no data to count.")
        allowed, frequencies = allowed_states(sets, np.arange(size)), np.ones(size)
        for _ in range(_SHARING_ROUNDS):
            frequencies *= (counts / (allowed @ frequencies)) @ allowed / counts.sum()
        frequencies = np.maximum(frequencies, _LEAST_FREQUENCY)
        frequencies[frequencies.argmax()] += 1.0 - frequencies.sum()
        return frequencies


class Part(NamedTuple):
    """Patterns under one process. The log-likelihood is a sum over parts.

    An ordinary part adds Σ weight × log L. One that `conditions` n sites on being recorded adds
    -n log Σ weight × L.
    """

    partition: int
    characters: Characters
    patterns: SitePatterns
    conditions: int = 0


def read_partitions(
    alignment: Alignment, layout: Layout, choices: Sequence[PartitionChoice]
) -> tuple[PartitionData, ...]:
    all_sets, all_counts, partitions = alignment.state_sets(), np.asarray(alignment.state_counts()), []
    weights = alignment.site_weights()
    for given, choice in zip(layout.partitions, choices, strict=True):
        sites, most = np.array(given.sites), len(choice.substitution.fixed_states)
        if most and (wide := sites[all_counts[sites] > most]).size:
            raise VbpinfError(
                f"{choice.spelling} is for characters with the states 0 and 1, and character {wide[0] + 1} "
                "has a higher one. Use model=mk."
            )
        sites = sites[is_recorded(all_sets[:, sites], int(all_counts[sites].max()), choice.coding or "all")]
        if not len(sites):
            where = f"the partition {given.name}" if len(choices) > 1 else "the alignment"
            raise VbpinfError(
                f"No site of {where} is {demand(choice.coding)}, as its coding asks. Use coding=all."
            )
        ordered = (np.isin(sites, layout.ordered) | choice.substitution.ordered) & (
            given.datatype == "standard"
        )
        dropped = int(weights[list(given.sites)].sum() - weights[sites].sum())
        data = all_sets[:, sites], all_counts[sites], ordered, weights[sites], dropped
        partitions.append(PartitionData(given.name, given.datatype, choice, *data))
    return tuple(partitions)


def parts_of(partitions: Sequence[PartitionData]) -> list[Part]:
    parts = []
    for index, partition in enumerate(partitions):
        for kind, patterns in zip(partition.characters, partition.patterns, strict=True):
            parts.append(Part(index, kind, patterns))
            if partition.coding != "all":
                symmetric = has_equal_changes(partition, kind)
                recording = recording_patterns(patterns.n_taxa, kind.n_states, partition.coding, symmetric)
                parts.append(Part(index, kind, recording, int(patterns.weights.sum())))
    return parts


def has_equal_changes(partition: PartitionData, characters: Characters) -> bool:
    """Whether every change is as likely as any other, as under JC69, Poisson and unordered Mk."""
    model = partition.choice.substitution
    equal_exchange = model.n_classes == 1 and not model.tabulated and not characters.ordered
    return equal_exchange and partition.choice.frequencies == "equal"
