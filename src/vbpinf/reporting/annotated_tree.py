"""consensus.tre: the consensus tree in NEXUS, annotated as MrBayes's .con.tre is."""

from collections.abc import Sequence

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.data.write_trees import quote_name, trees_block
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.reporting.intervals import highest_density_interval
from vbpinf.reporting.posterior_trees import nested
from vbpinf.trees.consensus import Consensus
from vbpinf.trees.sides import packed
from vbpinf.trees.splits import SplitCatalogue


def format_annotated(tree: Consensus, results: Results, rooted: bool) -> str:
    """Medians and intervals come from the sampled trees that have the split. A root halves its branch."""
    taxa, sample = results.taxa, results.sample
    catalogue = SplitCatalogue(len(taxa))
    drawn = catalogue.add(sample.children).ravel()
    order = np.argsort(drawn, kind="stable")
    lengths, starts = sample.lengths.ravel()[order], np.append(0, np.bincount(drawn).cumsum())
    splits = _splits_above(tree, catalogue)

    def ending(node: int) -> str:
        split, support, mean = splits[node], tree.support[node], tree.length[node]
        own = lengths[starts[split] : starts[split + 1]] if split >= 0 else lengths[:0]
        share = 0.5 if rooted and tree.parent[node] == tree.top else 1.0
        percent = min(round(100 * support), 100 if support >= 0.9995 else 99)
        return (
            f'{node + 1 if node < len(taxa) else ""}[&prob={support:.8e},prob(percent)="{percent}"]'
            f":{mean:.8e}[&length_mean={mean:.8e}{_spread(share * own)}]"
        )

    command = f"tree con_50_majrule = {'[&R]' if rooted else '[&U]'} {nested(tree, ending)}"
    return format_nexus(taxa, [command])


def format_nexus(taxa: Sequence[str], commands: list[str]) -> str:
    """A block of the taxa, and one of these tree commands."""
    labels = "".join(f"      {quote_name(name)}\n" for name in taxa)
    head = f"#NEXUS\nbegin taxa;\n   dimensions ntax={len(taxa)};\n   taxlabels\n{labels}   ;\nend;\n"
    return head + trees_block(taxa, commands)


def _splits_above(tree: Consensus, catalogue: SplitCatalogue) -> Ints:
    """The catalogue's number of the split above each node, or -1."""
    members = tree.members()[:-1]
    return catalogue.find_clades(packed(members ^ members[:, :1]))


def _spread(lengths: Floats) -> str:
    """Empty if a very small sample lacks the split."""
    if not len(lengths):
        return ""
    low, high = highest_density_interval(lengths)
    return f",length_median={np.median(lengths):.8e},length_95%HPD={{{low:.8e},{high:.8e}}}"
