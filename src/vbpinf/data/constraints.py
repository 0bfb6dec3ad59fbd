"""Constraints on the topology, as splits."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

from vbpinf.data.faults import Fault, faults_in, listed, shown
from vbpinf.data.layout import Layout
from vbpinf.data.statements import Origin, Statement
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.data.text import local_path, plain_lines, read_text
from vbpinf.data.tokens import masked_word, unmask
from vbpinf.data.tree_files import trees_in
from vbpinf.errors import VbpinfError

Splits = tuple[tuple[int, ...], ...]

_ALL_OTHERS = "..."
_TIP = re.compile(r"(?<=[(,])\s*+([^(),:]++)")
_AFTER_A_NODE = re.compile(r"\)([^(),:]++)|:\s*+[-+.0-9eE]*+([^(),:]++)")


class ConstraintTree(NamedTuple):
    """The rows below each node, as written. A backbone lets the `free` rows go anywhere."""

    groups: Splits
    free: tuple[int, ...]
    origin: Origin


def read_constraint_tree(source: str, taxa: Sequence[str], deleted: Sequence[str] = ()) -> ConstraintTree:
    """From a file or from Newick text, in which the tip `...` stands for every taxon that is not named.

    The `deleted` taxa are pruned from it.
    """
    from vbpinf.data.newick import written_clades  # A run without constraints needs no NumPy yet.

    is_text = source.lstrip().startswith("(") and not _is_file(source)
    name = "constraints" if is_text else source
    with faults_in(name):
        first, *others = trees_in(plain_lines(source) if is_text else read_text(source).content)
        if others:
            raise Fault(f"one tree is needed, and there are {len(others) + 1}.")
        labels = TaxonLabels([*taxa, *deleted], dict(first.translation))
        newick, free = _with_all_taxa(first.newick, labels)
        placed = set(range(len(taxa))) - free
        groups = {tuple(sorted(placed.intersection(clade))) for clade in written_clades(newick, labels)}
    origin = Origin(name, None if is_text else first.line)
    return ConstraintTree(
        tuple(sorted(groups)), tuple(row for row in sorted(free) if row < len(taxa)), origin
    )


def with_constraints(layout: Layout, source: str, taxa: Sequence[str]) -> Layout:
    """The layout under that tree's constraints alone."""
    groups, free, origin = read_constraint_tree(source, taxa, layout.deleted)
    placed = sorted(set(range(len(taxa))) - set(free))
    numbers = {row: number for number, row in enumerate(placed)}
    splits = splits_of_groups({str(group): map(numbers.__getitem__, group) for group in groups}, len(placed))
    lacking = listed([taxa[row] for row in free])
    beside = "To keep them outside the tree's groups, write ... for them, as in ((A,B),...)."
    if not splits:
        cure = f" It lacks {lacking}. {beside}" if free else ""
        raise VbpinfError(
            f"{origin}: the tree constrains nothing: no branch has two taxa on each side.{cure}"
        )
    statement, partial = Statement(origin, "tree", "applied"), []
    if free:
        sides = [{placed[number] for number in split} for split in splits]
        splits, partial = (), [(tuple(sorted(side)), tuple(sorted(set(placed) - side))) for side in sides]
        remark = f"the tree lacks {lacking}, so it is a backbone, and they may go anywhere. {beside}"
        statement = Statement(origin, "tree", "noted", remark)
    return replace(layout.saying(statement), constraints=splits, partial=tuple(partial), negative=())


def splits_of_groups(groups: Mapping[str, Iterable[int]], n_taxa: int) -> Splits:
    """Named groups of rows as the sides without taxon 0, leaving out those that every tree holds."""
    everyone = frozenset(range(n_taxa))
    sides = {name: frozenset(rows) for name, rows in groups.items()}
    sides = {name: everyone - side if 0 in side else side for name, side in sides.items()}
    sides = {name: side for name, side in sides.items() if 1 < len(side) < n_taxa - 1}
    for (first, one), (second, other) in itertools.combinations(sides.items(), 2):
        if not (one <= other or other <= one or one.isdisjoint(other)):
            raise Fault(f"no tree holds both the constraints {shown(first)} and {shown(second)}.")
    return tuple(sorted({tuple(sorted(side)) for side in sides.values()}))


def _is_file(source: str) -> bool:
    try:
        return local_path(source).is_file()
    except (OSError, ValueError):  # Newick text can be longer than any name.
        return False


def _with_all_taxa(newick: str, labels: TaxonLabels) -> tuple[str, set[int]]:
    """And the rows that the tree does not place, which stand beside it."""
    tips = [tip.strip() for tip in _TIP.findall(newick)]
    others = set(range(len(labels.taxa))) - {labels.index(tip) for tip in tips if tip != _ALL_OTHERS}
    _check_no_taxon_is_a_label(newick, labels, others)
    spelt = ",".join(masked_word(labels.taxa[row]) for row in sorted(others))
    if _ALL_OTHERS not in tips:
        return (f"({newick},{spelt})" if others else newick), others
    if not others:
        raise Fault("the tree names every taxon, so ... stands for none.")
    return _TIP.sub(lambda tip: spelt if tip[1].strip() == _ALL_OTHERS else tip[0], newick), set()


def _check_no_taxon_is_a_label(newick: str, labels: TaxonLabels, unplaced: set[int]) -> None:
    """Without its comma, a taxon passes for a clade's label or for part of a length, and would be skipped."""
    for text in map("".join, _AFTER_A_NODE.findall(newick)):
        for word in [text.strip(), *text.split()]:
            try:
                is_lost = word == _ALL_OTHERS or labels.index(word) in unplaced
            except Fault:
                continue
            if is_lost:
                raise Fault(
                    f"the taxon {shown(unmask(word))} stands where a clade's label or a length would. Put a "
                    "comma before it."
                )
