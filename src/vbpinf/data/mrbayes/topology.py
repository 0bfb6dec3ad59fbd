"""The topologies that `topologypr` allows."""

import re
from typing import NamedTuple

from vbpinf.data.constraints import Splits, splits_of_groups
from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.layout import Rows
from vbpinf.data.mrbayes.block import MrBayesBlock
from vbpinf.data.mrbayes.definitions import Constraint, UserTree
from vbpinf.data.mrbayes.words import Unusable, Value
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.data.tokens import numbered_taxa, unmask
from vbpinf.data.tree_files import trees_in


class Topologies(NamedTuple):
    """As in a `Layout`."""

    constraints: Splits = ()
    partial: tuple[tuple[Rows, Rows], ...] = ()
    negative: tuple[Rows, ...] = ()


def enforced(block: MrBayesBlock, is_rooted: bool = False) -> tuple[Value, list[Constraint]]:
    """`topologypr` and its constraints, on the taxa that are not deleted. A fixed tree gives its clades."""
    prior = block.shared_value("topologypr", "uniform")
    kind, names = prior.call("uniform constraints fixed speciestree")
    if kind == "speciestree":
        raise prior.not_built("a species tree", "branch_prior=gammadir", ", for an unrooted tree")
    if kind == "uniform":
        return prior, []
    if not names:
        raise Unusable(prior, f"{prior} needs a name in its brackets.")
    try:
        found = _fixed(block, " ".join(names), is_rooted) if kind == "fixed" else _named(block, names)
    except Fault as fault:
        raise Unusable(prior, f"{prior}: {fault}") from None
    return prior, found


def unrooted(block: MrBayesBlock) -> Topologies:
    prior, constraints = enforced(block)
    try:
        return _as_splits(constraints, len(block.kept))
    except Fault as fault:
        raise Unusable(prior, str(fault)) from None


def _as_splits(constraints: list[Constraint], n_taxa: int) -> Topologies:
    hard, partial, negative = {}, {}, {}
    for name, kind, taxa, others in constraints:
        if kind == "negative":
            if 1 in (len(taxa), n_taxa - len(taxa)):
                raise Fault(f"every unrooted tree has the split that the constraint {shown(name)} forbids.")
            negative[name] = taxa
        elif kind == "hard" or len(taxa) + len(others) == n_taxa:
            hard[name] = taxa
        elif min(len(taxa), len(others)) > 1:
            partial[name] = (tuple(taxa), tuple(others))
    forbidden = {split for name, taxa in negative.items() for split in splits_of_groups({name: taxa}, n_taxa)}
    found = Topologies(
        splits_of_groups(hard, n_taxa), tuple(sorted(set(partial.values()))), tuple(sorted(forbidden))
    )
    if found.partial or found.negative:
        from vbpinf.data.contradictions import refuse_contradictions  # Most blocks need no NumPy yet.

        negative = {name: taxa for name, taxa in negative.items() if 1 < len(taxa) < n_taxa - 1}
        refuse_contradictions(n_taxa, hard, partial, negative)
    return found


def _named(block: MrBayesBlock, names: list[str]) -> list[Constraint]:
    """By name, number or range of numbers."""
    defined, chosen = block.defined.constraints, []
    for word in re.sub(r"(?<=[0-9]) ?- ?(?=[0-9])", "-", " ".join(names)).split():
        ends = re.fullmatch("([0-9]{1,9})(?:-([0-9]{1,9}))?", word)
        if nexus_key(unmask(word)) in defined:
            chosen.append(defined[nexus_key(unmask(word))])
        elif ends and 1 <= int(ends[1]) <= int(ends[2] or ends[1]) <= len(defined):
            chosen += list(defined.values())[int(ends[1]) - 1 : int(ends[2] or ends[1])]
        elif not block.defined.needs_a_refused_one(word):
            raise Fault(f"it names {shown(unmask(word))}, which no `constraint` defines.")
    return [one._replace(taxa=_kept(block, one.taxa), others=_kept(block, one.others)) for one in chosen]


def _kept(block: MrBayesBlock, rows: list[int]) -> list[int]:
    members = set(rows)
    return [new for new, row in enumerate(block.kept) if row in members]


def _fixed(block: MrBayesBlock, name: str, is_rooted: bool) -> list[Constraint]:
    tree = _tree_named(block, unmask(name))
    block.fixed_tree = tree.command
    clades = {tuple(_kept(block, rows)) for rows in _clades(block, tree)}
    n_taxa = len(block.kept)
    groups = {f"clade {number} of the tree": list(rows) for number, rows in enumerate(sorted(clades), 1)}
    if is_rooted:
        is_resolved = sum(1 < len(rows) < n_taxa for rows in clades) == n_taxa - 2
    else:
        is_resolved = len(splits_of_groups(groups, n_taxa)) == n_taxa - 3
    if not is_resolved:
        raise Fault(
            f"the tree is not {'rooted and ' * is_rooted}fully resolved. Resolve it, or give constraints=."
        )
    return [Constraint(name, "hard", rows, []) for name, rows in groups.items()]


def _tree_named(block: MrBayesBlock, name: str) -> UserTree:
    defined, key = block.defined.trees, nexus_key(name)
    every = [tree for trees in defined.values() for tree in trees]
    if re.fullmatch("[0-9]{1,9}", name) and key not in defined and 1 <= int(name) <= len(every):
        return every[int(name) - 1]
    fits = defined.get(key) or [
        tree for one, trees in defined.items() if one.startswith(key) for tree in trees
    ]
    if len({(one.newick, one.translation) for one in fits}) != 1:
        cause = "several trees have that name" if fits else f"the trees are {listed(list(defined))}"
        raise Fault(cause + "." if defined else "no trees block defines a tree.")
    return fits[0]


def _clades(block: MrBayesBlock, tree: UserTree) -> list[list[int]]:
    """Rows of the file, as the tree is written. It may lack the taxa that are deleted."""
    from vbpinf.data.newick import written_clades  # Most blocks need no NumPy yet.

    translate = f"translate {tree.translation};" * bool(tree.translation)
    (written,) = trees_in(f"#NEXUS begin trees; {translate} tree t = {tree.newick}; end;")
    labels = TaxonLabels(block.taxa, numbered_taxa(list(block.taxa)) | dict(written.translation))
    clades = written_clades(written.newick, labels)
    if lacking := set(block.kept) - set(clades[-1]):
        raise Fault(f"the tree lacks {listed([block.taxa[row] for row in sorted(lacking)])}.")
    return clades
