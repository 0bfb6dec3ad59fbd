"""Which partition drives a split? Its mean log-likelihood on the trees with the split, less that without."""

from typing import Any

import numpy as np

from vbpinf.analysis.questions.genes import Genes
from vbpinf.analysis.questions.uncertain import Uncertain
from vbpinf.analysis.results import PartitionSupport, Results, TreeSample
from vbpinf.model.compiled import CompiledModel
from vbpinf.model.geometry import Unrooted
from vbpinf.model.joint import PhyloModel
from vbpinf.trees.topology import count_taxa

_FEWEST_ON_A_SIDE = 20


def partition_support(
    model: PhyloModel, genes: Genes, sample: TreeSample, uncertain: Uncertain
) -> PartitionSupport:
    counts, trees = uncertain.held.sum(0), uncertain.trees
    usable = np.minimum(counts, len(trees) - counts) >= _FEWEST_ON_A_SIDE
    # The sample of a dated run has plain lengths too. Their prior is not used.
    plain = Unrooted.free(count_taxa(sample.children))
    states = sample.children[trees], sample.lengths[trees], model.space.from_named(sample.columns(trees))
    values = np.zeros((len(trees), len(genes.names)))
    for gene in range(len(genes.names)) if usable.any() else ():
        if parts := genes.parts(model, gene):
            values[:, gene] = CompiledModel(parts, model.space, plain).log_likelihood(*states).value
    values = values - values.mean(0)
    means, variances = [], []
    for side in uncertain.held[:, usable].T, ~uncertain.held[:, usable].T:
        size = side.sum(1, keepdims=True)
        means.append(side @ values / size)
        variances.append(np.maximum(side @ values**2 / size - means[-1] ** 2, 0.0) / (size - 1))
    errors = np.sqrt((variances[0] + variances[1]) * uncertain.inflation[usable, None])
    return PartitionSupport(genes.names, uncertain.rows[usable], means[0] - means[1], errors)


def conflicts_in(found: PartitionSupport, results: Results) -> dict[str, Any]:
    """How many splits have one partition clearly for them and another against, and the strongest case."""
    clear = found.clear
    strengths = np.minimum(clear.max(1), -clear.min(1))
    summary: dict[str, Any] = {"splits": len(clear), "conflicts": int((strengths > 0).sum())}
    if summary["conflicts"]:
        most = int(strengths.argmax())
        summary["strongest"] = {
            "taxa": results.group_names(found.rows[most]),
            "probability": float(results.groups.probability[found.rows[most]]),
            **{
                side: {"partition": found.names[index], "support": float(clear[most, index])}
                for side, index in (("for", clear[most].argmax()), ("against", clear[most].argmin()))
            },
        }
    return summary
