"""What every alignment format is read into, and the steps that several share."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vbpinf.data.faults import Fault, shown

# Spreadsheets and word processors leave these in sequences, where they cannot be seen.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\xad"))


class Row(NamedTuple):
    """A name, all or part of its sequence as the file spells it, and the line that the name is on."""

    name: str
    sequence: str
    line: int


class Reading(NamedTuple):
    """The rows of a file, and warnings about what else it held."""

    rows: list[Row]
    notes: tuple[str, ...] = ()


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number."""
    return ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def without_spaces(text: str) -> str:
    joined = "".join(text.split())
    return joined if joined.isascii() else joined.translate(_INVISIBLE)


def join_blocks(pieces: Iterable[Row]) -> list[Row]:
    """Join the pieces of an interleaved alignment that repeats the names in every block.

    A name that is used twice stays twice, so it is reported as a duplicate, not as a long sequence.
    """
    by_name: dict[str, list[Row]] = {}
    for piece in pieces:
        by_name.setdefault(piece.name, []).append(piece)
    groups = list(by_name.values())
    for group in groups:
        if len(group) != len(groups[0]):
            fewer, more = sorted((group, groups[0]), key=len)
            raise Fault(
                f"taxon {shown(more[0].name)} has {len(more)} rows but {shown(fewer[0].name)} has "
                f"{len(fewer)}: a name is a duplicate or is misspelt, or a row is missing.",
                group[-1].line,
            )
    return [group[0]._replace(sequence="".join(piece.sequence for piece in group)) for group in groups]


def check_dimensions(rows: list[Row], n_taxa: int, n_sites: int, source: str, line: int) -> None:
    """Hold the rows to the size that `source`, on `line`, declares."""
    if len(rows) != n_taxa:
        last = f", the last for {shown(rows[-1].name)}" if rows else ""
        raise Fault(f"{source} declares {n_taxa} taxa, but there are {len(rows)} rows{last}.", line)
    for row in rows:
        if len(row.sequence) != n_sites:
            found = f"taxon {shown(row.name)} has {len(row.sequence)}"
            raise Fault(f"{source} declares {n_sites} sites, but {found}.", row.line)


def fill_matches(rows: list[Row], match: str) -> list[Row]:
    """Replace the symbol that means "as in the first sequence". The rows have one length."""
    first = rows[0]
    if match in first.sequence:
        raise Fault(
            f"the first taxon, {shown(first.name)}, has the match symbol {match!r} at column "
            f"{first.sequence.index(match) + 1}, with nothing to match. Write - for a gap.",
            first.line,
        )

    def filled(sequence: str) -> str:
        pairs = zip(sequence, first.sequence, strict=True)
        return "".join([above if symbol == match else symbol for symbol, above in pairs])

    return [row._replace(sequence=filled(row.sequence)) if match in row.sequence else row for row in rows]
