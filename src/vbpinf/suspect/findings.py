"""What a check reports."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from vbpinf.data.faults import shown
from vbpinf.words import some_of

_TAXA_NAMED = 8


class Finding(NamedTuple):
    """A grave finding is a warning, and any other a note. `rows` are the taxa that it blames."""

    check: str
    text: str
    grave: bool
    rows: tuple[int, ...] = ()


def some_taxa(rows: Sequence[int], taxa: Sequence[str], detail: Callable[[int], str] = lambda row: "") -> str:
    """The first few taxa, each followed by its `detail`."""
    return some_of([shown(taxa[row]) + detail(row) for row in rows], _TAXA_NAMED)


def blamed(findings: Iterable[Finding]) -> set[int]:
    """The taxa that already have a warning. A second one would only describe its symptoms."""
    return {row for finding in findings if finding.grave for row in finding.rows}
