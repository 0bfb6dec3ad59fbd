"""p(alignment, topology, lengths, parameters) as a PyTorch module, on either backend."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout
from vbpinf.data.read_alignment import as_alignment
from vbpinf.data.timing import Timing
from vbpinf.model import autograd, definition
from vbpinf.model.analysis import Analysis
from vbpinf.model.choices import PartitionChoice, choose
from vbpinf.model.coding import demand
from vbpinf.model.compiled import CompiledModel
from vbpinf.model.constraints import Constraints
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.description import describe
from vbpinf.model.first_guess import first_guess
from vbpinf.model.geometry import Geometry, Unrooted
from vbpinf.model.gpu.agreement import on_gpu
from vbpinf.model.guide import guided
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.partitions import Part, parts_of, read_partitions
from vbpinf.model.patterns import SitePatterns
from vbpinf.model.priors import LengthPrior
from vbpinf.model.settings import Choice, branch_prior_settings
from vbpinf.numerics.arrays import Floats, Ints


def model_for(analysis: Analysis, backend: str = "numba") -> "PhyloModel":
    data = analysis.alignment, analysis.layout, analysis.choices, analysis.links
    return _built(*data, analysis.timing or analysis.branch_prior, backend, analysis.prior_only)


def build_model(
    alignment: Any,
    model: Choice = "default",
    rates: Choice = "equal",
    branch_prior: Choice = "exponential",
    backend: str = "numba",
    layout: Layout | None = None,
    link: Iterable[str] | str | None = None,
    coding: str | None = None,
    timing: Timing | None = None,
    prior_only: bool = False,
) -> "PhyloModel":
    """Each choice is a name, or the settings of its configuration group. `model` may be a spelling too."""
    alignment = as_alignment(alignment)
    layout = layout or Layout.of(alignment)
    choices = choose({"model": model, "rates": rates, "coding": coding}, layout)
    return _built(alignment, layout, choices, link, timing or branch_prior, backend, prior_only)


def _built(
    alignment: Alignment,
    layout: Layout,
    choices: Sequence[PartitionChoice],
    link: Iterable[str] | str | None,
    tree_prior: Choice | Timing,
    backend: str,
    prior_only: bool,
) -> "PhyloModel":
    space = ParameterSpace(read_partitions(alignment, layout, choices), link)
    if space.averages and not prior_only:
        free = Unrooted.free(alignment.n_taxa, "gammadir")
        space = guided(space, lambda trial: PhyloModel(trial, free, "numba"))
    if isinstance(tree_prior, Timing):
        return PhyloModel(space, Dated(tree_prior), backend, prior_only, alignment)
    length_prior = LengthPrior(branch_prior_settings(tree_prior), 2 * alignment.n_taxa - 3)
    geometry = Unrooted(length_prior, Constraints.of(alignment.n_taxa, layout))
    return PhyloModel(space, geometry, backend, prior_only, alignment)


class PhyloModel(nn.Module):
    """Tensors are float64: lengths `[K, E]` and unconstrained parameters `[K, D]`. `children` is NumPy.

    Tensors come back on the device that they came from, wherever the backend prunes: see `pruning_on`.
    `compiled` gives the same densities and their gradients on NumPy arrays, always on the CPU. "Lengths"
    are the `geometry`'s coordinates, and `n_taxa` counts a dated tree's origin. Whoever proposes a topology
    sees to it that it holds the `constraints`.
    `work` is the cost of a node's partial likelihoods, in patterns of four states and one category.
    """

    def __init__(
        self,
        space: ParameterSpace,
        geometry: Geometry,
        backend: str,
        prior_only: bool = False,
        alignment: Alignment | None = None,
    ) -> None:
        super().__init__()
        self.space, self.alignment = space, alignment
        self.partitions = space.partitions
        self.geometry, self.constraints, self.prior_only = geometry, geometry.constraints, prior_only
        self.n_taxa = (geometry.n_edges + 3) // 2
        self.n_sites = sum(partition.n_sites for partition in self.partitions)
        self.n_parameters = space.size + geometry.size
        self.iqtree_name = ", ".join(dict.fromkeys(partition.spelling for partition in self.partitions))
        self.description = f"{describe(space)}, {geometry}"
        parts = self._parts = _as_scored(parts_of(self.partitions), self.n_taxa, prior_only)
        self.compiled = CompiledModel(parts, space, geometry)
        self.plain = definition.TorchLikelihood(parts, space) if backend == "torch" else None
        self.backend, self.device = backend, torch.device("cpu")
        self.device_notes: list[str] = []
        self.work = sum(
            len(part.patterns) * family.categories * family.n_states**2 // 16
            for family in self.compiled.families
            for part in family.parts
        )

    def pruning_on(self, device: torch.device | str) -> "PhyloModel":
        """Before its first use, choose where `backend=torch` or `triton` finds the likelihood."""
        self.device = torch.device(device)
        return self.to(self.device)

    @cached_property
    def batched(self) -> CompiledModel:
        """`compiled` for the fit and its draws, whose batches are worth sending to a GPU."""
        return on_gpu(self.compiled, self.device) if self.backend == "triton" else self.compiled

    @property
    def length_prior(self) -> LengthPrior:
        assert isinstance(self.geometry, Unrooted)
        return self.geometry.length_prior

    @cached_property
    def patterns(self) -> SitePatterns:
        """Those of all partitions side by side, each in the bits of its own alphabet."""
        tables = [part.patterns for part in self._parts if not part.conditions]
        return SitePatterns(
            np.hstack([patterns.state_sets for patterns in tables]),
            np.hstack([patterns.weights for patterns in tables]),
            max(patterns.n_states for patterns in tables),
        )

    @property
    def notes(self) -> list[str]:
        """What the user should know of how the data was taken."""
        return [
            f"coding={partition.coding} leaves out {partition.n_dropped:,} of the "
            f"{partition.n_dropped + partition.n_sites:,} sites"
            f"{f' of {partition.name}' * (len(self.partitions) > 1)}, "
            f"which need not be {demand(partition.coding)}."
            for partition in self.partitions
            if partition.n_dropped
        ] + [*self.constraints.notes, *self.device_notes]

    def summary(self) -> dict[str, Any]:
        """Plain values for a run's summary. The partitions are in the order of the columns' numbers."""
        count = len(self.partitions)
        return {
            "description": self.description,
            "name": self.iqtree_name if count == 1 else f"{count} partitions",
            "partitions": [
                {"name": partition.name, "sites": partition.n_sites, "datatype": partition.datatype}
                | {"model": partition.choice.model.name, "rates": partition.choice.rates.name}
                | {"coding": partition.coding, "spelling": partition.spelling}
                for partition in self.partitions
            ],
        }

    def initial_parameters(self) -> Floats:
        return np.append(first_guess(self.space), self.geometry.first_guess())

    def groups(self) -> list[list[int]]:
        """Nearly independent groups of the parameters. Q ties the first to the tree."""
        (first, *others), size = self.space.groups() or [[]], self.space.size
        own_first, *own_others = ([size + place for place in group] for group in self.geometry.groups())
        return [group for group in (first + own_first, *others, *own_others) if group]

    def outputs(self, children: Ints, lengths: Floats, parameters: Floats) -> dict[str, Floats]:
        """What a run reports of each state: the geometry's figures, then the substitution model's."""
        own = parameters[:, self.space.size :]
        return self.geometry.outputs(children, lengths, own) | self.space.named(parameters)

    def log_likelihood(self, children: Ints, lengths: Tensor, parameters: Tensor) -> Tensor:
        if self.plain is not None:
            size = self.space.size
            if isinstance(self.geometry, Dated):
                lengths = autograd.branch_lengths(self.geometry, children, lengths, parameters[:, size:])
            return self.plain(children, lengths, parameters[:, :size])
        return autograd.log_likelihood(self.batched, children, lengths, parameters)

    def log_prior(self, log_lengths: Tensor, parameters: Tensor) -> Tensor:
        """The density of an unrooted topology, the log lengths and the unconstrained parameters."""
        value = definition.log_prior(self.space, self.length_prior, log_lengths, parameters)
        return value - self.constraints.log_count

    def log_densities(self, children: Ints, log_lengths: Tensor, parameters: Tensor) -> tuple[Tensor, Tensor]:
        """The log-likelihood and the log prior together: on the kernels, one node of the autograd graph."""
        if self.plain is not None:
            likelihood = self.log_likelihood(children, log_lengths.exp(), parameters)
            if isinstance(self.geometry, Dated):
                return likelihood, autograd.log_prior(self.compiled, children, log_lengths, parameters)
            return likelihood, self.log_prior(log_lengths, parameters)
        return autograd.log_densities(self.batched, children, log_lengths, parameters)


def _as_scored(parts: list[Part], n_taxa: int, prior_only: bool) -> list[Part]:
    """With a row of missing data for an origin. Without the data, each partition is one missing site."""
    scored = []
    for part in parts:
        sets, weights, n_states = part.patterns.state_sets, part.patterns.weights, part.patterns.n_states
        if prior_only:
            sets, weights = sets[:0, :1], np.ones(1)
        sets = np.pad(sets, ((n_taxa - len(sets), 0), (0, 0)), constant_values=2**n_states - 1)
        if not (prior_only and part.conditions):
            scored.append(part._replace(patterns=SitePatterns(sets, weights, n_states)))
    return scored
