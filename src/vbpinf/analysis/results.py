"""What a finished analysis hands to the writers."""

from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.run_summary import Summary
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.trees.topology import WeightedTopologies

# A partition takes a side if its support is at least this many nats, and this many of its errors.
_CLEAR_NATS, _CLEAR_ERRORS = 1.0, 3.0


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

    def columns(self, rows: Ints | slice = slice(None)) -> dict[str, Floats]:
        """The tree length and the parameters, of all trees or of some."""
        return {"TL": self.lengths[rows].sum(1)} | {name: x[rows] for name, x in self.parameters.items()}

    def table(self) -> dict[str, Floats]:
        """The columns of parameters.tsv."""
        return {"LnL": self.log_likelihood, **self.columns()}


@dataclass(frozen=True)
class CladeTable:
    """A row per clade of two or more taxa, the root included, the most probable first.

    `clades` are bit sets, as in `SplitTable`. Heights are conditional on the clade being in the tree.
    """

    clades: Words
    probability: Floats
    standard_error: Floats
    height_mean: Floats
    height_sd: Floats


@dataclass(frozen=True)
class DatedTrees:
    """The trees of a `TreeSample`, rooted and in time.

    Taxa are nodes 0 to n-1. Row i of `children [M, n-1, 2]` is node n+i, children come before their parents,
    and the root is last. `heights` and `rates` are `[M, 2n-1]`; a rate is that of the branch above its node.
    """

    clades: CladeTable
    children: Ints
    heights: Floats
    rates: Floats


@dataclass(frozen=True)
class SiteTable:
    """A row per analysed site, counted from 0. `partition` is its place among the `names`.

    Where the input gave equal sites as one column, the first stands for `count` of them.
    """

    names: tuple[str, ...]
    site: Ints
    partition: Ints
    count: Ints
    mean_rate: Floats
    log_likelihood: Floats


@dataclass(frozen=True)
class PartitionSupport:
    """`[S, partitions]`, in nats, for some `rows` of `Results.groups`."""

    names: tuple[str, ...]
    rows: Ints
    support: Floats
    standard_error: Floats

    @property
    def clear(self) -> Floats:
        """The support, with 0 wherever it is slight or may be noise."""
        least = np.maximum(_CLEAR_NATS, _CLEAR_ERRORS * self.standard_error)
        return self.support * (np.abs(self.support) >= least)


@dataclass(frozen=True)
class Results:
    """`summary` is the content of summary.json. The weights of `topologies` are probabilities.

    Of a dated run too, all but `dated` describe unrooted trees, with lengths in substitutions.
    """

    taxa: tuple[str, ...]
    summary: Summary
    splits: SplitTable
    topologies: WeightedTopologies
    sample: TreeSample
    dated: DatedTrees | None = None
    sites: SiteTable | None = None
    partition_support: PartitionSupport | None = None
    rogue_gains: Floats | None = None

    @property
    def groups(self) -> SplitTable | CladeTable:
        """What a run's answers are about: its splits, or if it is dated its clades."""
        return self.dated.clades if self.dated else self.splits

    @property
    def group_noun(self) -> str:
        return "clade" if self.dated else "split"

    def group_names(self, row: int) -> list[str]:
        """A clade's taxa, or those on a split's smaller side."""
        octets = self.groups.clades[row].astype("<u8").view(np.uint8)
        members = np.unpackbits(octets, count=len(self.taxa), bitorder="little")
        side = bool(self.dated) or 2 * members.sum() <= len(self.taxa)
        return [self.taxa[taxon] for taxon in np.flatnonzero(members == side)]
