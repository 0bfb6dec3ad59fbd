"""Trees as Newick, NEXUS and .trprobs text."""

import re
from collections.abc import Sequence

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.trees.topology import WeightedTopologies

# IQ-TREE, ape and MrBayes read no quotes, so a name is bare wherever its format allows. NEXUS reserves more
# marks than Newick; of those, its readers all take a hyphen inside a name.
_BARE_IN_NEWICK = re.compile(r"""[^\s()\[\]{}'":;,=\\]+""")
_BARE_IN_NEXUS = re.compile(r"""(?![-#])[^\s()\[\]{}'":;,=\\/*`+<>]+""")


def quote_name(name: str) -> str:
    """The name as one NEXUS word, which is a Newick word too."""
    return name if _BARE_IN_NEXUS.fullmatch(name) else "'" + name.replace("'", "''") + "'"


def newick_name(name: str) -> str:
    """The name as one word of a plain Newick file."""
    return name if _BARE_IN_NEWICK.fullmatch(name) else quote_name(name)


def format_newick(
    children: Ints, labels: Sequence[str], lengths: Floats | None = None, outgroup: Sequence[int] = ()
) -> str:
    """One tree, `children [N-2, 2]` and `lengths [2N-3]`, with its semicolon. The labels are quoted here.

    The tree is unrooted, with three branches at its base, unless `outgroup` (taxon indices) roots it.
    """
    return _newick(children, [newick_name(label) for label in labels], lengths, outgroup)


def format_sample(
    children: Ints, taxa: Sequence[str], lengths: Floats | None = None, outgroup: Sequence[int] = ()
) -> tuple[str, str]:
    """Trees `[K, N-2, 2]` with `lengths [K, 2N-3]`, as in MrBayes's .t file and as one Newick a line."""
    numbers, names = _numbers(taxa), [newick_name(taxon) for taxon in taxa]
    blanks = [f"{{{taxon}}}" for taxon in range(len(taxa))]
    rooting = "[&R]" if len(outgroup) else "[&U]"
    commands, lines = [], []
    for index, tree in enumerate(children):
        # Most of the time goes on the lengths, which are so written only once.
        form = _newick(tree, blanks, None if lengths is None else lengths[index], outgroup)
        commands.append(f"tree gen.{index} = {rooting} {form.format(*numbers)}")
        lines.append(form.format(*names) + "\n")
    return "#NEXUS\n" + trees_block(taxa, commands), "".join(lines)


def format_trprobs(topologies: WeightedTopologies, taxa: Sequence[str], outgroup: Sequence[int] = ()) -> str:
    """Topologies with their probabilities p and running totals P, laid out as MrBayes's .trprobs file."""
    numbers = _numbers(taxa)
    rows = zip(topologies.children, topologies.weights, np.cumsum(topologies.weights), strict=True)
    lines = []
    for rank, (tree, weight, total) in enumerate(rows, 1):
        newick = _newick(tree, numbers, None, outgroup)
        lines.append(f"tree tree_{rank} [p = {weight:.3f}, P = {total:.3f}] = [&W {weight:.10f}] {newick}")
    return "#NEXUS\n" + trees_block(taxa, lines)


def root_edge(children: Ints, outgroup: Sequence[int]) -> tuple[int, bool]:
    """The edge that best parts the outgroup from the rest, and whether the outgroup is below it.

    Best is the fewest taxa on the wrong side, so none if the outgroup is a clade. A tie goes to the edge that
    leaves fewest of the other taxa with the outgroup, then to the first edge.
    """
    n_taxa = len(children) + 2
    members = set(outgroup)
    inside = [int(taxon in members) for taxon in range(n_taxa)]
    others = [1 - count for count in inside]
    for first, second in children.tolist():
        inside.append(inside[first] + inside[second])
        others.append(others[first] + others[second])
    inside[0], others[0] = inside.pop(), others.pop()
    choices = []
    for edge, (n_inside, n_others) in enumerate(zip(inside, others, strict=True)):
        misplaced = len(members) - n_inside + n_others
        choices.append((misplaced, n_others, edge, True))
        choices.append((n_taxa - misplaced, n_taxa - len(members) - n_others, edge, False))
    return min(choices)[2:]


def _numbers(taxa: Sequence[str]) -> list[str]:
    return [str(number) for number in range(1, len(taxa) + 1)]


def trees_block(taxa: Sequence[str], commands: list[str]) -> str:
    """A NEXUS block whose `commands` name the taxa by their numbers, from 1."""
    table = ",\n".join(f"      {number} {quote_name(name)}" for number, name in enumerate(taxa, 1))
    trees = "".join(f"   {command}\n" for command in commands)
    return f"begin trees;\n   translate\n{table};\n{trees}end;\n"


def _newick(children: Ints, words: list[str], lengths: Floats | None, outgroup: Sequence[int]) -> str:
    n_taxa, last, rows = len(words), 2 * len(words) - 3, children.tolist()
    ends = [""] * last if lengths is None else [f":{length:.9g}" for length in lengths.tolist()]
    clades = list(words)
    for first, second in rows:
        clades.append(f"({clades[first]}{ends[first]},{clades[second]}{ends[second]})")
    if not len(outgroup):
        return f"({words[0]}{ends[0]},{clades[last][1:]};"

    edge, is_below = root_edge(children, outgroup)
    parents = {child: node for node, pair in enumerate(rows, n_taxa) for child in pair}
    path = [edge or last]
    while path[-1] != last:
        path.append(parents[path[-1]])
    # Going down from taxon 0, each node on the path joins its other child to all that lies above it.
    above, end = words[0], ends[0]
    for node in reversed(path[:-1]):
        sibling = sum(rows[parents[node] - n_taxa]) - node
        above, end = f"({above}{end},{clades[sibling]}{ends[sibling]})", ends[node]
    first, second = (clades[path[0]], above) if is_below else (above, clades[path[0]])
    half = "" if lengths is None else f":{lengths[edge] / 2:.9g}"
    return f"({first}{half},{second}{half});"
