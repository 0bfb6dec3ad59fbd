"""The joint density and its gradient on NumPy arrays, through the kernels."""

import copy
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from vbpinf.model.coding import LEAST_CHANCE
from vbpinf.model.families import Family, by_parameters, factors_of, families_of
from vbpinf.model.geometry import Density, Geometry
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.partitions import Part, has_equal_changes
from vbpinf.model.process import ProcessGradient, SiteProcess
from vbpinf.model.pruner import NumbaPruner, Pruner
from vbpinf.numerics.arrays import Floats, Ints


class CompiledModel:
    """The densities of K trees at once. `is_jc69` marks the one model that has kernels of its own.

    If the alignment `is_long`, a likelihood from float32 alone cannot be compared with these.
    `rounded_sites` counts the sites of the parts that get no such correction.
    """

    def __init__(self, parts: Sequence[Part], space: ParameterSpace, geometry: Geometry) -> None:
        self.space = space
        self.geometry = geometry
        self.families = families_of(space, parts)
        first = parts[0].characters
        equal_rates = space.partitions[0].choice.rates.name == "equal"
        single = len(parts) == 1 and space.size == 0 and first.n_states == 4 and equal_rates
        self.is_jc69 = single and has_equal_changes(space.partitions[0], first)
        n_patterns = sum(len(part.patterns) for part in parts)
        pruners = {one: NumbaPruner(one, n_patterns) for one in self.families}
        self.is_long = any(pruner.columns for pruner in pruners.values())
        self.rounded_sites = sum(
            part.patterns.weights.sum()
            for family, pruner in pruners.items()
            for member, part in enumerate(family.parts)
            if member not in pruner.columns
        )
        self._pruners: Mapping[Family, Pruner] = pruners

    def with_pruners(self, pruner_of: Callable[[Family], Pruner]) -> "CompiledModel":
        other = copy.copy(self)
        other._pruners = {family: pruner_of(family) for family in self.families}
        return other

    def log_likelihood(
        self, children: Ints, lengths: Floats, parameters: Floats, gradient: bool = False
    ) -> Density:
        """`lengths` are the geometry's coordinates, and `by_lengths` the derivative by them themselves."""
        trees, size = self._checked(children, lengths, parameters), self.space.size
        branches, pull_back = self.geometry.branches(*trees, parameters[:, size:])
        found = self.of_branches((trees[0], branches), parameters[:, :size], gradient)
        if not gradient:
            return found
        by_coordinates, by_own = pull_back(found.by_lengths)
        return Density(found.value, by_coordinates, np.hstack([found.by_parameters, by_own]))

    def of_branches(self, trees: tuple[Ints, Floats], parameters: Floats, gradient: bool) -> Density:
        """The likelihood of checked trees with these very lengths, under the substitution parameters."""
        count, lengths = len(parameters), trees[1]
        rows = count if gradient else 0
        value, by_lengths = np.zeros(count), np.zeros((rows, lengths.shape[1]))
        if self.is_jc69 and isinstance(pruner := self._pruners[self.families[0]], NumbaPruner):
            only = self.families[0]
            pruner.under_jc69(
                trees, value, by_lengths, lambda: only.process(factors_of(self.space, parameters))
            )
            return Density(value, by_lengths, np.empty((rows, 0)))

        factors = factors_of(self.space, parameters)
        by_factors = np.zeros((rows, factors.shape[1]))
        for family in self.families:
            process, by_process = family.process(factors), family.empty_gradient(rows)
            value += self._of_parts(family, trees, process, by_process, by_lengths).sum(0)
            if gradient:
                family.pull_back(factors, process, by_process, by_factors)
        return Density(
            value, by_lengths, by_parameters(self.space, parameters[:rows], factors[:rows], by_factors)
        )

    def by_partition(self, children: Ints, lengths: Floats, parameters: Floats) -> Floats:
        """Each partition's log-likelihood, `[K, partitions]`."""
        (children, lengths), size = self._checked(children, lengths, parameters), self.space.size
        trees = children, self.geometry.branches(children, lengths, parameters[:, size:])[0]
        factors = factors_of(self.space, parameters[:, :size])
        values = np.zeros((len(self.space.partitions), len(children)))
        for family in self.families:
            arguments = family.process(factors), family.empty_gradient(0), np.empty((0, lengths.shape[1]))
            np.add.at(values, [p.partition for p in family.parts], self._of_parts(family, trees, *arguments))
        return values.T

    def log_prior(self, children: Ints, log_lengths: Floats, lengths: Floats, parameters: Floats) -> Density:
        """The density of topology, log lengths and parameters. `by_lengths` is by the log lengths."""
        (children, lengths), size = self._checked(children, lengths, parameters), self.space.size
        of_tree = self.geometry.log_prior(children, log_lengths, lengths, parameters[:, size:])
        if size == 0:
            return of_tree
        of_parameters, slopes = self.space.log_prior(parameters[:, :size])
        return Density(
            of_tree.value + of_parameters, of_tree.by_lengths, np.hstack([slopes, of_tree.by_parameters])
        )

    def log_densities(
        self, children: Ints, log_lengths: Floats, parameters: Floats, gradient: bool = True
    ) -> tuple[Density, Density]:
        """The likelihood and the prior, both with `by_lengths` by the log lengths."""
        lengths = np.exp(log_lengths)
        likelihood = self.log_likelihood(children, lengths, parameters, gradient)
        if gradient:
            likelihood = likelihood._replace(by_lengths=likelihood.by_lengths * lengths)
        return likelihood, self.log_prior(children, log_lengths, lengths, parameters)

    def _checked(self, children: Ints, lengths: Floats, parameters: Floats) -> tuple[Ints, Floats]:
        """Kernels check no index."""
        count, n_edges = len(children), self.geometry.n_edges
        expected = (count, n_edges // 2, 2), (count, n_edges), (count, self.space.size + self.geometry.size)
        if (shapes := (children.shape, lengths.shape, parameters.shape)) != expected:
            raise ValueError(f"Children, lengths and parameters have shapes {shapes}, not {expected}.")
        return np.ascontiguousarray(children, np.int32), np.ascontiguousarray(lengths, np.float64)

    def _of_parts(
        self,
        family: Family,
        trees: tuple[Ints, Floats],
        process: SiteProcess,
        by_process: ProcessGradient,
        by_lengths: Floats,
    ) -> Floats:
        """Each part's term `[M, K]`. Their derivatives are added to `by_lengths` and left in `by_process`."""
        count, size = len(trees[0]), len(family.parts)
        values = np.zeros((size, count))
        slopes = [np.zeros_like(by_lengths) if part.conditions else by_lengths for part in family.parts]
        self._pruners[family](trees, process, by_process, list(zip(values, slopes, strict=True)))
        for member, part in enumerate(family.parts):
            if part.conditions:  # The kernel gave the chance itself, and its derivatives.
                chance = np.maximum(values[member], LEAST_CHANCE)
                values[member] = -part.conditions * np.log(chance)
                outer = (-part.conditions / chance * (chance > LEAST_CHANCE))[: len(by_lengths)]
                by_lengths += outer[:, None] * slopes[member]
                for array in by_process:
                    array[member::size].T[...] *= outer
        return values
