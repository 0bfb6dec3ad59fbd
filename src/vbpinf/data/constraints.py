"""Constraints on the topology, as splits."""

import itertools
import re
from collections.abc import Iterable, Mapping, Sequence

from vbpinf.data.faults import Fault, faults_in, listed, shown
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.data.text import local_path, plain_lines, read_text
from vbpinf.data.tokens import masked_word
from vbpinf.data.tree_files import trees_in

Splits = tuple[tuple[int, ...], ...]

_ALL_OTHERS = "..."
_TIP = re.compile(r"(?<=[(,])\s*+([^(),:]++)")


def read_constraints(source: str, taxa: Sequence[str]) -> Splits:
    """From a file or from Newick text, in which the tip `...` stands for every taxon that is not named."""
    from vbpinf.data.newick import splits_of  # A run without constraints needs no NumPy yet.

    is_text = source.lstrip().startswith("(") and not _is_file(source)
    with faults_in("constraints" if is_text else source):
        trees = trees_in(plain_lines(source) if is_text else read_text(source).content)
        if len(trees) > 1:
            raise Fault(f"one tree is needed, and there are {len(trees)}.")
        labels = TaxonLabels(taxa, dict(trees[0].translation))
        splits = splits_of(_with_all_taxa(trees[0].newick, labels), labels)
        groups = {str(split): [row for row in range(len(taxa)) if split >> row & 1] for split in splits}
        if not (found := as_splits(groups, len(taxa))):
            raise Fault("the tree constrains nothing: no branch has two taxa on each side.")
        return found


def as_splits(groups: Mapping[str, Iterable[int]], n_taxa: int) -> Splits:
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


def _with_all_taxa(newick: str, labels: TaxonLabels) -> str:
    tips = [tip.strip() for tip in _TIP.findall(newick)]
    named = {labels.index(tip) for tip in tips if tip != _ALL_OTHERS}
    others = [name for row, name in enumerate(labels.taxa) if row not in named]
    if others and _ALL_OTHERS not in tips:
        raise Fault(
            f"the tree lacks {listed(others)}. A backbone, which lets such taxa go anywhere, is not built. "
            "Place them, or write ... for all of them, as in ((A,B),...)."
        )
    if _ALL_OTHERS in tips and not others:
        raise Fault("the tree names every taxon, so ... stands for none.")
    spelt = ",".join(map(masked_word, others))
    return _TIP.sub(lambda tip: spelt if tip[1].strip() == _ALL_OTHERS else tip[0], newick)
