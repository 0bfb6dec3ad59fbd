"""The joint density and its gradient on NumPy arrays, through the kernels."""

from typing import Any, NamedTuple

import numpy as np

from vbpinf.model.kernels import general, jc69
from vbpinf.model.kernels.workspace import Block, Scratch, new_workspace
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.patterns import SitePatterns
from vbpinf.model.priors import LengthPrior
from vbpinf.model.process import ProcessGradient
from vbpinf.model.reversible import N_STATES
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.threads import in_slices
from vbpinf.trees.topology import log_topology_count


class Density(NamedTuple):
    """Log densities `[K]`, and derivatives `[K, E]` and `[K, D]`, which have no rows unless asked for."""

    value: Floats
    by_lengths: Floats
    by_parameters: Floats


class CompiledModel:
    def __init__(self, patterns: SitePatterns, space: ParameterSpace, length_prior: LengthPrior) -> None:
        self.patterns = patterns
        self.space = space
        self.length_prior = length_prior
        self.log_topology_prior = -log_topology_count(patterns.n_taxa)
        self._idle_workspaces: list[tuple[list[Block], Scratch]] = []

    def log_likelihood(
        self, children: Ints, lengths: Floats, parameters: Floats, gradient: bool = False
    ) -> Density:
        """`by_lengths` is the derivative by the lengths themselves."""
        patterns, space, count = self.patterns, self.space, len(children)
        n_edges = self.length_prior.n_edges
        # Kernels check no index.
        expected = (count, patterns.n_taxa - 2, 2), (count, n_edges), (count, space.size)
        if (shapes := (children.shape, lengths.shape, parameters.shape)) != expected:
            raise ValueError(f"Children, lengths and parameters have shapes {shapes}, not {expected}.")
        trees = np.ascontiguousarray(children, np.int32), np.ascontiguousarray(lengths, np.float64)
        rows = count if gradient else 0
        values, by_lengths = np.zeros(count), np.zeros((rows, n_edges))
        if space.size == 0:
            in_slices(self._prune, count, jc69.prune, *trees, values, by_lengths)
            return Density(values, by_lengths, np.empty((rows, 0)))

        process = space.process(parameters)
        by_process = ProcessGradient(
            rate_matrix=np.zeros((rows, N_STATES, N_STATES)),
            log_rates=np.zeros((rows, space.categories)),
            site_counts=np.zeros((rows, space.categories + 1, N_STATES)),
        )
        model = process, by_process, (0,) * space.categories
        in_slices(self._prune, count, general.prune, *trees, values, by_lengths, *model)
        by_parameters = space.pull_back(parameters, process, by_process) if gradient else parameters[:0]
        return Density(values, by_lengths, by_parameters)

    def log_prior(self, log_lengths: Floats, lengths: Floats, parameters: Floats) -> Density:
        """The density of topology, log lengths and parameters. `by_lengths` is by the log lengths."""
        of_lengths, by_log_lengths = self.length_prior.log_density(log_lengths, lengths)
        if self.space.size == 0:
            return Density(of_lengths + self.log_topology_prior, by_log_lengths, parameters)
        of_parameters, by_parameters = self.space.log_prior(parameters)
        return Density(of_lengths + of_parameters + self.log_topology_prior, by_log_lengths, by_parameters)

    def _prune(self, start: int, stop: int, kernel: Any, *arguments: Any) -> None:
        try:
            blocks, scratch = self._idle_workspaces.pop()
        except IndexError:
            blocks, scratch = new_workspace(self.patterns, self.space.categories)
        for block in blocks:
            kernel(start, stop, block, scratch, *arguments)
        self._idle_workspaces.append((blocks, scratch))
