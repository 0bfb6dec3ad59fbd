"""The parts of an answer, which the page and the terminal share."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from vbpinf.data.faults import abridged
from vbpinf.reporting.comparison.records import Run

_MOST_TAXA_NAMED = 40


class Sentence(NamedTuple):
    words: str
    alarming: bool = False


class Entry(NamedTuple):
    """A table's row, and the runs behind it."""

    cells: list[str]
    runs: list[Run]


@dataclass(frozen=True)
class Section:
    """`columns` maps each heading to whether it holds numbers."""

    title: str
    verdicts: list[Sentence]
    columns: dict[str, bool]
    entries: list[Entry]


@dataclass(frozen=True)
class Answer:
    """`posed` is false of a question that the runs do not vary enough to ask."""

    key: str
    question: str
    note: str
    sections: list[Section]
    posed: bool


def taxa_cell(taxa: Iterable[str]) -> str:
    return abridged(sorted(taxa), _MOST_TAXA_NAMED)
