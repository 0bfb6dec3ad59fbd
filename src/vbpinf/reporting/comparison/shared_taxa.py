"""A run's splits as they stand on some of its taxa, so that runs on other taxa can be held against it."""

import math
import re
from collections.abc import Iterator
from functools import cached_property

from vbpinf.data.faults import Fault
from vbpinf.data.tokens import mask, unmask
from vbpinf.reporting.comparison.records import Run, Splits, Taxa

_BRACKET_OR_TIP = re.compile(r"[()]|(?<=[(,])[^(),:\s]+")


class RunTrees:
    """Its `taxa` are empty if the folder lacks its trees. At most `most` of the sampled ones are read."""

    def __init__(self, run: Run, most: int) -> None:
        self.run, self._most = run, most
        first = self._trees(1)
        self.taxa: Taxa = frozenset().union(*_clades(first[0])) if first else frozenset()

    def splits_on(self, shared: Taxa) -> Splits:
        """Several splits of one tree may become the same, so their probabilities cannot be added."""
        run = self.run
        if shared == self.taxa:
            return {side_of(split, shared): estimate for split, estimate in run.splits.items()}
        count, holders = self._holders
        merged: dict[Taxa, int] = {}
        for clade, trees in holders.items():
            if side := side_of(clade, shared):
                merged[side] = merged.get(side, 0) | trees
        shares = {side: trees.bit_count() / count for side, trees in merged.items()}
        own = run.facts["largest_split_error"] or 0.0
        return {side: (p, math.hypot(math.sqrt(p * (1 - p) / count), own)) for side, p in shares.items()}

    @cached_property
    def _holders(self) -> tuple[int, dict[Taxa, int]]:
        """How many trees there are, and a bit for each that holds a clade."""
        trees, holders = self._trees(self._most), dict[Taxa, int]()
        for number, tree in enumerate(trees):
            for clade in _clades(tree):
                holders[clade] = holders.get(clade, 0) | 1 << number
        return len(trees), holders

    def _trees(self, most: int) -> list[str]:
        """Masked, and evenly spaced."""
        try:
            with (self.run.folder / "posterior.nwk").open(encoding="utf-8") as file:
                lines = file.readlines() if most > 1 else [file.readline()]
            return [mask(line) for line in lines[:: -(-len(lines) // most)]]
        except (OSError, ValueError, Fault):
            return []


def side_of(split: Taxa, shared: Taxa) -> Taxa:
    """What is left of a split, as its smaller side. It is empty if that says nothing of the `shared` taxa."""
    side = split & shared
    if min(len(side), len(shared) - len(side)) < 2:
        return frozenset()
    excess = 2 * len(side) - len(shared)
    return shared - side if excess > 0 or (excess == 0 and min(shared) in side) else side


def _clades(masked: str) -> Iterator[Taxa]:
    unclosed: list[set[str]] = [set()]
    for word in _BRACKET_OR_TIP.findall(masked):
        if word == "(":
            unclosed.append(set())
        elif word == ")" and unclosed[1:]:
            yield (clade := frozenset(unclosed.pop()))
            unclosed[-1] |= clade
        else:
            unclosed[-1].add(unmask(word))
