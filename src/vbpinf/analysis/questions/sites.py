"""Each site's rate and log-likelihood, as means over some of the sampled trees."""

import numpy as np

from vbpinf.analysis.questions.genes import Genes
from vbpinf.analysis.questions.uncertain import spaced
from vbpinf.analysis.results import SiteTable, TreeSample
from vbpinf.model.coding import LEAST_CHANCE
from vbpinf.model.families import Family, factors_of
from vbpinf.model.joint import PhyloModel
from vbpinf.model.partitions import Part, parts_of
from vbpinf.model.patterns import SitePatterns, allowed_states, padded_states
from vbpinf.model.process import SiteProcess
from vbpinf.model.simulate import transition_matrices
from vbpinf.numerics.arrays import Floats, Ints

# A tree costs about a pass of one chain. Trees times taxa times `model.work`, to which each part adds some.
_WORK, _WORK_OF_A_PART, _FEWEST_TREES, _MOST_TREES = 4e6, 500, 16, 100
_PATTERNS_AT_ONCE = 2048
# Partials are rescaled once they join this many taxa, so no product of such transitions underflows.
_LEAST_TRANSITION, _UNSCALED_TAXA = 1e-30, 6


def site_table(model: PhyloModel, genes: Genes, sample: TreeSample) -> SiteTable:
    parts = parts_of(model.partitions)
    affordable = _WORK / (model.n_taxa * (model.work + _WORK_OF_A_PART * len(parts)))
    trees = spaced(len(sample.lengths), np.clip(affordable, _FEWEST_TREES, _MOST_TREES))
    factors = factors_of(model.space, model.space.from_named(sample.columns(trees)))
    found = [np.zeros((2, partition.state_sets.shape[1])) for partition in model.partitions]
    for part in parts:
        process, columns = Family(model.space, [part]).process(factors), part.characters.columns
        values = _of_patterns(sample.children[trees], sample.lengths[trees], process, part.patterns)
        if part.conditions:
            chances = np.maximum(np.exp(values[:, 1]) @ part.patterns.weights, LEAST_CHANCE)
            found[part.partition][1, columns] -= np.log(chances).mean()
        else:
            numbers = _pattern_numbers(part, model.partitions[part.partition].state_sets)
            found[part.partition][:, columns] = values.mean(0)[:, numbers]
    counts = [partition.weights for partition in model.partitions]
    order = np.concatenate(genes.sites).argsort()
    site, partition, count = (np.concatenate(x)[order] for x in (genes.sites, genes.numbers, counts))
    return SiteTable(genes.names, site, partition, count, *np.hstack(found)[:, order])


def _pattern_numbers(part: Part, state_sets: Ints) -> Ints:
    """Which of the part's patterns each of its columns is."""
    patterns = np.ascontiguousarray(part.patterns.state_sets.T)
    numbers = {pattern.tobytes(): number for number, pattern in enumerate(patterns)}
    columns = np.ascontiguousarray(state_sets[:, part.characters.columns].T, patterns.dtype)
    return np.array([numbers[column.tobytes()] for column in columns])


def _of_patterns(children: Ints, lengths: Floats, process: SiteProcess, patterns: SitePatterns) -> Floats:
    """`[K, 2, P]`: the expected rates and the log-likelihoods."""
    sets, values = np.unique(patterns.state_sets), np.empty((len(children), 2, len(patterns)))
    allowed = allowed_states(sets, padded_states(patterns.n_states)).T.astype(float)
    codes = sets.searchsorted(patterns.state_sets)
    pieces = np.array_split(codes, -(-len(patterns) // _PATTERNS_AT_ONCE), axis=1)
    for row, (tree, frequencies) in enumerate(zip(children, process.frequencies, strict=True)):
        shares = np.append(process.shares[row], process.invariant[row])
        used = shares > 0
        matrices = np.maximum(transition_matrices(process, row, lengths[row])[:, used], _LEAST_TRANSITION)
        tips = matrices[: patterns.n_taxa] @ allowed
        joint = np.hstack([_prune(tree, matrices, frequencies, tips, piece) for piece in pieces])
        joint += np.log(shares[used, None])
        total = np.logaddexp.reduce(joint)
        values[row] = np.append(process.rates[row], 0.0)[used] @ np.exp(joint - total), total
    return values


def _prune(children: Ints, matrices: Floats, frequencies: Floats, tips: Floats, codes: Ints) -> Floats:
    """Log-likelihoods `[C, P]`. Taxon t sends `tips[t, :, :, codes[t, p]]` up its edge."""
    n_taxa, logs = len(codes), np.zeros((matrices.shape[1], codes.shape[1]))
    waiting: dict[int, tuple[Floats, int]] = {}

    def message(node: int) -> tuple[Floats, int]:
        if node < n_taxa:
            return tips[node].take(codes[node], axis=2), 1
        partial, unscaled = waiting.pop(node)
        return matrices[node] @ partial, unscaled

    for node, pair in enumerate(children.tolist(), n_taxa):
        (partial, one), (factor, other) = map(message, pair)
        partial *= factor
        if (unscaled := one + other) >= _UNSCALED_TAXA:
            scale, unscaled = partial.max(1), 1
            partial /= scale[:, None]
            logs += np.log(scale)
        waiting[node] = partial, unscaled
    return logs + np.log(frequencies @ (partial * message(0)[0]))
