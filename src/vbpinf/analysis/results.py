"""What a finished analysis hands to the writers."""

from dataclasses import dataclass
from typing import Any

from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.trees.topology import WeightedTopologies


@dataclass(frozen=True)
class SplitTable:
    """A row per split, the most probable first, pendant splits included.

    `clades [S, ceil(N/64)]` is the side without taxon 0: taxon t is bit t % 64 of word t // 64.
    `mean_length` is conditional on the split being in the tree.
    """

    clades: Words
    probability: Floats
    standard_error: Floats
    variational_probability: Floats
    mean_length: Floats


@dataclass(frozen=True)
class TreeSample:
    """Equally weighted posterior draws. `parameters` maps MrBayes's column names to `[M]` values."""

    children: Ints
    lengths: Floats
    log_likelihood: Floats
    parameters: dict[str, Floats]


@dataclass(frozen=True)
class Results:
    """`summary` is the content of summary.json. The weights of `topologies` are probabilities."""

    taxa: tuple[str, ...]
    summary: dict[str, Any]
    splits: SplitTable
    topologies: WeightedTopologies
    sample: TreeSample
