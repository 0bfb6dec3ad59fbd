"""Rooted trees with lengths in time: the sample as BEAST writes it, and mcc.tre as TreeAnnotator does."""

from collections.abc import Iterator, Sequence

import numpy as np

from vbpinf.analysis.results import DatedTrees
from vbpinf.data.write_trees import newick_name
from vbpinf.numerics.arrays import Floats
from vbpinf.reporting.annotated_tree import format_nexus
from vbpinf.reporting.dated.summary_tree import SummaryTree
from vbpinf.reporting.intervals import highest_density_interval
from vbpinf.reporting.posterior_trees import nested
from vbpinf.trees.ancestry import branch_times


def format_dated_sample(trees: DatedTrees, taxa: Sequence[str]) -> tuple[str, str]:
    """In NEXUS, and as one Newick a line."""
    numbers, names = range(1, len(taxa) + 1), [newick_name(taxon) for taxon in taxa]
    commands, lines = [], []
    for index, form in enumerate(_forms(trees, range(len(trees.children)))):
        commands.append(f"tree STATE_{index} = [&R] {form.format(*numbers)}")
        lines.append(form.format(*names) + "\n")
    return format_nexus(taxa, commands), "".join(lines)


def dated_newicks(trees: DatedTrees, taxa: Sequence[str], rows: Sequence[int]) -> list[str]:
    names = [newick_name(taxon) for taxon in taxa]
    return [form.format(*names) for form in _forms(trees, rows)]


def format_summary_tree(tree: SummaryTree, taxa: Sequence[str]) -> str:
    """Heights count from this tree's youngest tip, as FigTree assumes when it places a bar."""
    trees, shape, zero = tree.sampled.trees, tree.shape, tree.heights.min()
    on_branches = {"length": branch_times(trees.children, trees.heights)}
    on_branches |= {"rate": trees.rates} if _rates_vary(trees) else {}

    def ending(node: int) -> str:
        notes = [_described("height", tree.values_at(node, trees.heights) - zero)]
        if node >= len(taxa):
            notes.append(f"posterior={shape.support[node]:.8e}")
            notes.append(_described("CAheight", tree.ancestors[:, node] - zero))
        if node == shape.top:
            return f"[&{','.join(notes)}]"
        notes += [_described(name, tree.values_at(node, values)) for name, values in on_branches.items()]
        return f"{node + 1 if node < len(taxa) else ''}[&{','.join(notes)}]:{shape.length[node]:.12g}"

    command = f"tree TREE1 = [&R] {nested(shape, ending).removesuffix(';')}{ending(shape.top)};"
    return format_nexus(taxa, [command])


def _forms(trees: DatedTrees, rows: Sequence[int]) -> Iterator[str]:
    """Newick with a blank for each taxon. Twelve digits keep the tips of one age level for strict readers."""
    durations, with_rates = branch_times(trees.children, trees.heights), _rates_vary(trees)
    blanks = [f"{{{taxon}}}" for taxon in range(trees.children.shape[1] + 1)]
    for row in rows:
        ends, clades = [f":{length:.12g}" for length in durations[row].tolist()], list(blanks)
        if with_rates:
            ends = [
                f"[&rate={rate:.6e}]{end}" for rate, end in zip(trees.rates[row].tolist(), ends, strict=True)
            ]
        for first, second in trees.children[row].tolist():
            clades.append(f"({clades[first]}{ends[first]},{clades[second]}{ends[second]})")
        yield clades[-1] + ";"


def _rates_vary(trees: DatedTrees) -> bool:
    return bool((trees.rates[:, 1:-1] != trees.rates[:, :1]).any())


def _described(name: str, values: Floats) -> str:

    low, high = highest_density_interval(values)
    return (
        f"{name}={values.mean():.8e},{name}_median={np.median(values):.8e},"
        f"{name}_95%_HPD={{{low:.8e},{high:.8e}}},{name}_range={{{values.min():.8e},{values.max():.8e}}}"
    )
