"""Newick text to arrays: many topologies at once, or one tree with its lengths."""

import itertools
import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vbpinf.data import limits
from vbpinf.data.faults import Fault, faults_in, listed, shown
from vbpinf.data.taxon_labels import TaxonLabels
from vbpinf.data.text import plain_lines
from vbpinf.data.tokens import unmask
from vbpinf.data.tree_arrays import topologies_from_commas
from vbpinf.data.tree_files import trees_in
from vbpinf.numerics.arrays import Floats, Ints

_LENGTH = re.compile(r":[^,()]*")
_CLADE_LABEL = re.compile(r"\)[^,()]+")
# What lies between two commas, once lengths and clade labels are gone.
_LEAF = re.compile(r"([(\s]*+)([^()]++)(\)*+)")
_LEAVES_IN_A_BATCH = 2**18
_SOURCE = "Newick text"


class TreeFault(Fault):
    """A fault in one tree of a list, whose place only the caller knows."""

    def __init__(self, cause: str, tree: int) -> None:
        super().__init__(cause)
        self.tree = tree


class _Branch(NamedTuple):
    """The bit set of the side without taxon 0, the length as written, and words for where it leads."""

    split: int
    length: str
    end: str


def parse_tree(text: str, taxa: Sequence[str]) -> tuple[Ints, Floats]:
    """One Newick or NEXUS tree as its canonical `children [N-2, 2]` and `lengths [2N-3]`.

    The two edges at a root become one, and a polytomy is resolved with edges of length zero.
    """
    lengths: dict[int, float] = {}
    with faults_in(_SOURCE):
        children, branches = _one_tree(text, taxa)
        for branch in branches:
            lengths[branch.split] = lengths.get(branch.split, 0.0) + _length(branch)
    clades = [1 << taxon for taxon in range(len(taxa))]
    for first, second in children.tolist():
        clades.append(clades[first] | clades[second])
    clades[0] = clades.pop()
    return children, np.array([lengths.get(clade, 0.0) for clade in clades])


def parse_topology(text: str, taxa: Sequence[str]) -> Ints:
    """One binary tree, with or without lengths, as its canonical `children [N-2, 2]`."""
    with faults_in(_SOURCE):
        children, branches = _one_tree(text, taxa)
        if len({branch.split for branch in branches}) < 2 * len(taxa) - 3:
            raise Fault("the tree has a polytomy, so it stands for several topologies. Resolve it.")
    return children


def parse_topologies(newicks: Sequence[str], labels: TaxonLabels) -> Ints:
    """Canonical `[K, N-2, 2]` from masked Newick strings without their semicolons."""
    size = max(256, _LEAVES_IN_A_BATCH // len(labels.taxa))
    # The first tree goes alone, so that a file on other taxa is refused at once.
    bounds = sorted({0, *range(1, len(newicks), size), len(newicks)})
    leaves = _Leaves(labels)
    batches = []
    for start, stop in itertools.pairwise(bounds):
        if (batch := _parse_batch(newicks[start:stop], leaves)) is None:
            for index in range(start, stop):
                try:
                    _check_whole(newicks[index], labels)
                except Fault as fault:
                    raise TreeFault(str(fault), index) from None
            raise AssertionError("a batch failed whose trees are each valid")
        batches.append(batch)
    return np.concatenate(batches)


def written_clades(newick: str, labels: TaxonLabels) -> list[list[int]]:
    """The taxa below each node of a masked tree, rooted as written. The last has all that it names."""
    tips = _tips(newick, labels)
    return [tips[start:stop] for start, stop, _ in _nodes(newick)]


class _Leaves(dict[str, int]):
    """Numbers the distinct texts between commas, such as "((7" and "12)", and parses each only once."""

    def __init__(self, labels: TaxonLabels) -> None:
        self.labels = labels
        self.parsed: list[tuple[int, int, int]] = []

    def __missing__(self, text: str) -> int:
        self.parsed.append(_parse_leaf(text, self.labels))
        self[text] = len(self)
        return self[text]


def _parse_leaf(text: str, labels: TaxonLabels) -> tuple[int, int, int]:
    """The brackets opened before a taxon, its index, and the brackets closed after it."""
    if match := _LEAF.fullmatch(text):
        return match[1].count("("), labels.index(match[2].strip()), len(match[3])
    if not text.replace("(", "").replace(")", "").strip():
        raise Fault("the tree has a tip without a name.")
    raise Fault(f"the tree lacks a comma or a semicolon in {shown(unmask(text))}.")


def _between_commas(newick: str) -> list[str]:
    return _CLADE_LABEL.sub(")", _LENGTH.sub("", newick)).split(",")


def _parse_batch(newicks: Sequence[str], known: _Leaves) -> Ints | None:
    """None if any tree is faulty."""
    n_taxa = len(known.labels.taxa)
    if any(newick.count(",") != n_taxa - 1 for newick in newicks):
        return None
    try:
        numbers = np.fromiter(map(known.__getitem__, _between_commas(",".join(newicks))), np.intp)
    except Fault:
        return None
    opened, leaves, closed = np.array(known.parsed, np.int32).T[:, numbers.reshape(-1, n_taxa)]
    depths = np.cumsum(opened - closed, axis=1, dtype=np.int32)
    nested = depths[:, :-1].min() > 0 and not depths[:, -1].any()
    if not nested or (depths + closed).max() > limits.MAX_TREE_NESTING:
        return None
    if (np.sort(leaves, axis=1) != np.arange(n_taxa)).any():
        return None
    return topologies_from_commas(leaves, depths[:, :-1])


def _check_whole(newick: str, labels: TaxonLabels) -> None:
    """Says why `_parse_batch` refuses a tree, if it does."""
    tips = set(_tips(newick, labels))
    if missing := [name for taxon, name in enumerate(labels.taxa) if taxon not in tips]:
        raise Fault(f"the tree is missing taxa of the alignment: {listed(missing)}.")


def _tips(newick: str, labels: TaxonLabels) -> list[int]:
    """The taxa in the order written. Refuses what is no tree."""
    depth, depths = 0, dict[int, int]()
    for text in _between_commas(newick):
        if depth + text.count("(") > limits.MAX_TREE_NESTING:
            raise Fault(f"the tree's brackets nest deeper than the limit of {limits.MAX_TREE_NESTING:,}.")
        opened, taxon, closed = _parse_leaf(text, labels)
        if taxon in depths:
            raise Fault(f"the tree has the taxon {shown(labels.taxa[taxon])} twice.")
        depths[taxon] = depth = depth + opened - closed
    if depth or min(list(depths.values())[:-1], default=1) < 1:
        raise Fault("the tree's brackets do not match.")
    return list(depths)


def _nodes(newick: str) -> Iterator[tuple[int, int, str]]:
    """Where each node's tips start and stop among `_tips`, and its length as written. The root is last."""
    starts: list[int] = []
    for place, text in enumerate(newick.split(",")):
        starts += [place] * (text.count("(") + 1)
        for node in text.rpartition("(")[2].split(")"):
            yield starts.pop(), place + 1, node.partition(":")[2].strip()


def _one_tree(text: str, taxa: Sequence[str]) -> tuple[Ints, Iterator[_Branch]]:
    trees = trees_in(plain_lines(text))
    if len(trees) > 1:
        raise Fault(f"one tree is needed, and the text holds {len(trees)}.")
    labels = TaxonLabels(taxa, dict(trees[0].translation))
    return parse_topologies([trees[0].newick], labels)[0], _branches(trees[0].newick, labels)


def _branches(newick: str, labels: TaxonLabels) -> Iterator[_Branch]:
    """Those of a valid tree, as written. Both branches at a root have the same split."""
    tips = _tips(newick, labels)
    before = list(itertools.accumulate((1 << taxon for taxon in tips), initial=0))
    for start, stop, length in _nodes(newick):
        if (clade := before[stop] - before[start]) != before[-1]:
            end = "the clade that ends with " * (stop - start > 1) + shown(labels.taxa[tips[stop - 1]])
            yield _Branch(clade ^ before[-1] if clade & 1 else clade, length, end)


def _length(branch: _Branch) -> float:
    if not branch.length:
        raise Fault(f"the branch to {branch.end} has no length. Each needs one, as in (a:0.1,b:0.2,c:0.1);")
    try:
        length = float(branch.length)
    except ValueError:
        length = math.nan
    if not 0 <= length < math.inf:
        written = shown(unmask(branch.length))
        raise Fault(f"the branch to {branch.end} has the length {written}, not a number from zero up.")
    return length
