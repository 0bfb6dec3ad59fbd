"""A first look at the data on one rough tree, from which the averages over models are laid out."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from vbpinf.data.newick import parse_tree
from vbpinf.model.averages import Average, Matrices, Submodels
from vbpinf.model.laplace import climb, find_peak
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.patterns import SitePatterns
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.trees.neighbour_joining import neighbour_joining

if TYPE_CHECKING:
    from vbpinf.model.joint import PhyloModel

# Sequences that differ this much, or that share no site, are taken to be saturated.
_LARGEST_DIFFERENCE, _SHORTEST_EDGE = 0.9, 1e-3


def guided(space: ParameterSpace, build: Callable[[ParameterSpace], "PhyloModel"]) -> ParameterSpace:
    """The same prior and likelihood, in coordinates that suit the data. `build` makes an unrooted model."""
    tables = [patterns for partition in space.partitions for patterns in partition.patterns]
    children, lengths = rough_tree(_distances(tables))
    laid_out: dict[int, Average] = {}

    def holding(number: int) -> "PhyloModel":
        """A model whose peak has each open average at GTR, or at that one of its matrices."""
        held = {
            block.partitions[0]: average.favouring(number if isinstance(average, Matrices) else Submodels.GTR)
            for block, average in space.averages
        }
        return build(ParameterSpace(space.partitions, space.link, held | laid_out))

    matrices = [(block, average) for block, average in space.averages if isinstance(average, Matrices)]
    peaks = []
    for number in range(max((len(average.titles) for _, average in matrices), default=0)):
        model = holding(number)
        point, _ = climb(model, children, lengths)
        lengths, parameters = np.exp(point[: len(lengths)]), point[len(lengths) :]
        peaks.append(model.compiled.by_partition(children[None], lengths[None], parameters[None])[0])
    for block, average in matrices:
        heights = np.array(peaks)[: len(average.titles), list(block.partitions)].sum(1)
        laid_out[block.partitions[0]] = Matrices(average.weights, heights)

    if len(matrices) < len(space.averages):
        peak = find_peak(holding(0), children, lengths, every_edge=False)
        for block, submodels in space.averages:
            if isinstance(submodels, Submodels):
                ratios = slice(block.place.start, block.place.stop - 1)
                factor = np.linalg.cholesky(peak.factor[ratios] @ peak.factor[ratios].T)
                laid_out[block.partitions[0]] = Submodels(submodels.counts, (peak.mean[ratios], factor))
    return ParameterSpace(space.partitions, space.link, laid_out)


def _distances(tables: Sequence[SitePatterns]) -> Floats:
    """`[N, N]`, corrected for repeated changes as if there were very many states."""
    same = compared = np.zeros((tables[0].n_taxa,) * 2)
    for patterns in tables:
        known = np.bitwise_count(patterns.state_sets) == 1
        compared = compared + (known * patterns.weights) @ known.T
        for state in range(patterns.n_states):
            has = patterns.state_sets == 1 << state
            same = same + (has * patterns.weights) @ has.T
    distances = -np.log(np.maximum(same / np.maximum(compared, 1.0), 1.0 - _LARGEST_DIFFERENCE))
    return distances * (1.0 - np.eye(len(distances)))


def rough_tree(distances: Floats) -> tuple[Ints, Floats]:
    """By neighbour joining, as canonical `children` and `lengths`."""
    taxa = [f"t{row}" for row in range(len(distances))]
    (pairs, branches), subtrees = neighbour_joining(distances), list(taxa)
    for (one, other), (first, second) in zip(pairs, np.maximum(branches, 0.0), strict=True):
        subtrees.append(f"({subtrees[one]}:{first:.6f},{subtrees[other]}:{second:.6f})")
    children, lengths = parse_tree(f"{subtrees[-1]};", taxa)
    return children, np.maximum(lengths, _SHORTEST_EDGE)
