"""What every alignment format is read into, and the steps that several share."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vbpinf.data.alignment import Region
from vbpinf.data.declarations import Declarations
from vbpinf.data.faults import Fault, shown

# Spreadsheets and word processors leave these in sequences, where they cannot be seen.
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u2060\ufeff\xad"))
# A set of states such as (0,1) holds no word of two letters and no second bracket.
_TREE_LINE = re.compile(r"^[^\S\n]*+\((?=[^()]*+\(|[^()]*?[^\s,()]{2})(?=[^()]*+\(|[^(),]*+,)", re.MULTILINE)


class Row(NamedTuple):
    """A name, all or part of its sequence as the file spells it, and the line that the name is on."""

    name: str
    sequence: str
    line: int


class FileRows(NamedTuple):
    """The rows of a file, warnings about what else it held, and its types of data if it names them."""

    rows: list[Row]
    notes: tuple[str, ...] = ()
    regions: tuple[Region, ...] = ()
    declarations: Declarations | None = None


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that are not blank, each with its number."""
    return ((number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip())


def without_spaces(text: str) -> str:
    joined = "".join(text.split())
    return joined if joined.isascii() else joined.translate(_INVISIBLE)


def without_trailing_trees(text: str) -> str:
    """Datamonkey, PAML and PHYLIP keep Newick trees after the sequences."""
    if not text.endswith((";", ")"), 0, len(text.rstrip())):
        return text
    first_tree = _TREE_LINE.search(text)
    if not first_tree or re.search(r"^\s*>", text[first_tree.start() :], re.MULTILINE):
        return text
    return text[: first_tree.start()]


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
