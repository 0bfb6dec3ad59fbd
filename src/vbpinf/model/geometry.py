"""What a tree's coordinates mean: its branch lengths, their prior, and the figures that a run reports.

A tree is a topology and a positive coordinate for each of its edges. Q, the jumps and the bridge see no more.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from vbpinf.model.constraints import Constraints
from vbpinf.model.priors import LengthPrior
from vbpinf.model.settings import branch_prior_settings
from vbpinf.numerics.arrays import Floats, Ints

# From the derivatives by the branch lengths to those by the coordinates and by the geometry's own parameters.
PullBack: TypeAlias = Callable[[Floats], tuple[Floats, Floats]]


class Density(NamedTuple):
    """Log densities `[K]`, and derivatives `[K, E]` and `[K, D]`, which have no rows unless asked for."""

    value: Floats
    by_lengths: Floats
    by_parameters: Floats


class Geometry:
    """Its `size` parameters, `own [K, size]`, follow the substitution model's in the one vector.

    `parameter_error` is the standard error to aim for in a parameter's mean, in its standard deviations.
    Near zero, a coordinate's density is at most its power `least_shape` - 1.
    """

    n_edges: int
    constraints: Constraints
    size: int
    parameter_error: float
    least_shape = 1.0

    def branches(self, children: Ints, coordinates: Floats, own: Floats) -> tuple[Floats, PullBack]:
        """The lengths `[K, E]`, in substitutions per site."""
        raise NotImplementedError

    def log_prior(self, children: Ints, logs: Floats, coordinates: Floats, own: Floats) -> Density:
        """The density of the topology, the `logs` of the coordinates and `own`, with its gradient."""
        raise NotImplementedError

    def outputs(self, children: Ints, coordinates: Floats, own: Floats) -> dict[str, Floats]:
        """Columns `[K]` for parameters.tsv, the tree's length `TL` first."""
        raise NotImplementedError

    def groups(self) -> list[list[int]]:
        """Nearly independent groups of its own parameters. The first is that on which the tree depends."""
        return [[]]

    def first_guess(self) -> list[float]:
        return []


class Unrooted(Geometry):
    """The coordinates are the branch lengths, and the topologies are equally likely."""

    size, parameter_error = 0, 0.1

    def __init__(self, length_prior: LengthPrior, constraints: Constraints) -> None:
        self.length_prior, self.n_edges = length_prior, length_prior.n_edges
        self.constraints, self.least_shape = constraints, length_prior.least_shape

    @classmethod
    def free(cls, n_taxa: int, prior: str = "exponential") -> "Unrooted":
        """With no constraints, and that prior's defaults."""
        return cls(LengthPrior(branch_prior_settings(prior), 2 * n_taxa - 3), Constraints(n_taxa))

    def branches(self, children: Ints, coordinates: Floats, own: Floats) -> tuple[Floats, PullBack]:
        return coordinates, lambda by_lengths: (by_lengths, own)

    def log_prior(self, children: Ints, logs: Floats, coordinates: Floats, own: Floats) -> Density:
        value, by_logs = self.length_prior.log_density(logs, coordinates)
        return Density(value - self.constraints.log_count, by_logs, own)

    def outputs(self, children: Ints, coordinates: Floats, own: Floats) -> dict[str, Floats]:
        return {"TL": coordinates.sum(1)}

    def __str__(self) -> str:
        return f"{self.constraints}, and {self.length_prior}"
