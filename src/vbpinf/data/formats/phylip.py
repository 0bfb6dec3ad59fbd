"""PHYLIP. A file says neither where its names end nor how its lines are laid out, so every way is tried."""

import re
import string
from collections.abc import Callable, Iterator
from typing import NamedTuple

from vbpinf.data.alignment import check_size
from vbpinf.data.alphabet import ALPHABETS, Alphabet
from vbpinf.data.datatypes import guess_datatype
from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.rows import (
    FileRows,
    Row,
    check_dimensions,
    fill_matches,
    numbered_lines,
    without_spaces,
    without_trailing_trees,
)

HEADER = r"([0-9]{1,18})[^\S\n]+([0-9]{1,18})((?:[^\S\n]+[A-Za-z]{1,2})*+)[^\S\n]*$"

_STRICT_WIDTH = 10
_MATCH = "."
_ANY_TYPE = Alphabet("mixed", string.digits + string.ascii_uppercase, "-?*", {}, {})
_WIDE_GAP = re.compile(r"\t|\s\s")

_Cut = Callable[[str], tuple[str, str]]


class _Line(NamedTuple):
    number: int
    text: str
    symbols: str


def read_phylip(text: str, datatype: str) -> FileRows:
    """The text begins with the header."""
    text = _without_user_trees(text)
    header_line, *lines = [_Line(number, line, without_spaces(line)) for number, line in numbered_lines(text)]
    taxa, sites, options = re.findall(HEADER, header_line.text)[0]
    n_taxa, n_sites = int(taxa), int(sites)
    check_size(n_taxa, n_sites)
    for line in lines:
        if line.symbols == header_line.symbols:
            raise Fault(
                "the file holds more than one alignment. Save each in a file of its own.", line.number
            )

    readings = _distinct(_readings(lines, n_taxa, n_sites, options.upper().split()))
    # Names are spelt in amino acids' letters too, so any other alphabet is tried only after DNA's.
    for name in ("dna", None) if datatype == "auto" else (datatype,):
        name = name or guess_datatype([line.text.split()[-1] for line in lines])
        alphabet = _ANY_TYPE if name == "mixed" else ALPHABETS[name]
        misfits = [_misfit(rows, n_taxa, n_sites, alphabet) for rows in readings]
        if not any(min(misfits)):
            break
    fitting = [rows for rows, faults in zip(readings, misfits, strict=True) if not any(faults)]
    if len(fitting) > 1:
        raise _ambiguity(*fitting[:2])
    # When none fits, the nearest reading gives the most telling message.
    rows = readings[misfits.index(min(misfits))]
    check_dimensions(rows, n_taxa, n_sites, "the PHYLIP header", header_line.number)
    return FileRows(fill_matches(rows, _MATCH))


def _without_user_trees(text: str) -> str:
    """A line with the number of trees may come before them."""
    kept = without_trailing_trees(text)
    if re.fullmatch(r"(?:\s*+\([^;]*+;)++\s*+", text[len(kept) :]):
        count = text.count(";", len(kept))
        return re.sub(rf"\n[^\S\n]*+{count}\s*+\Z", "", kept)
    return text


def _readings(lines: list[_Line], n_taxa: int, n_sites: int, options: list[str]) -> Iterator[list[Row]]:
    for cut in (_at_first_space, _at_wide_gap, _at_tenth_column, _at_last_space):
        if "S" not in options:
            yield from _interleaved(lines, n_taxa, cut)
        if "I" not in options or "S" in options or len(lines) < 2 * n_taxa:
            yield _sequential(lines, n_sites, cut)


def _misfit(rows: list[Row], n_taxa: int, n_sites: int, alphabet: Alphabet) -> tuple[int, ...]:
    """How far a reading is from a valid alignment, gravest first. All zeros if it is one."""
    foreign = [len(alphabet.foreign_symbols(row.sequence).replace(_MATCH, "")) for row in rows]
    complete = sum(bool(row.name) and len(row.sequence) == n_sites for row in rows)
    clean = sum(bool(row.sequence) and not count for row, count in zip(rows, foreign, strict=True))
    lacking = max(n_taxa - complete, 0) + max(n_taxa - clean, 0)
    return lacking, abs(len(rows) - n_taxa), sum(foreign), len(rows) - len({row.name for row in rows})


def _distinct(readings: Iterator[list[Row]]) -> list[list[Row]]:
    kept: list[list[Row]] = []
    for rows in readings:
        if not any([row[:2] for row in rows] == [row[:2] for row in other] for other in kept):
            kept.append(rows)
    return kept


def _at_first_space(line: str) -> tuple[str, str]:
    """Relaxed PHYLIP."""
    name, *rest = line.split(None, 1)
    return name, "".join(rest)


def _at_wide_gap(line: str) -> tuple[str, str]:
    """PAML's form: a name may hold single spaces, and two end it."""
    name, *rest = _WIDE_GAP.split(line.strip(), 1)
    return name, "".join(rest)


def _at_tenth_column(line: str) -> tuple[str, str]:
    """Strict PHYLIP."""
    return line[:_STRICT_WIDTH], line[_STRICT_WIDTH:]


def _at_last_space(line: str) -> tuple[str, str]:
    """A name with spaces before an unbroken sequence."""
    name, *rest = line.rsplit(None, 1)
    return name, "".join(rest)


def _first_row(line: _Line, cut: _Cut) -> Row:
    name, rest = cut(line.text)
    return Row(name.strip(), without_spaces(rest), line.number)


def _sequential(lines: list[_Line], n_sites: int, cut: _Cut) -> list[Row]:
    rows = []
    remaining = iter(lines)
    for line in remaining:
        row = _first_row(line, cut)
        pieces, length = [], len(row.sequence)
        while length < n_sites and (following := next(remaining, None)):
            pieces.append(following.symbols)
            length += len(following.symbols)
        rows.append(_extended(row, pieces))
    return rows


def _interleaved(lines: list[_Line], n_taxa: int, cut: _Cut) -> Iterator[list[Row]]:
    """With names in the first block alone and, if the lines allow it, with names in every block."""
    firsts = [_first_row(line, cut) for line in lines[:n_taxa]]
    later = [lines[n_taxa + index :: n_taxa] for index in range(len(firsts))]
    groups = list(zip(firsts, later, strict=True))
    yield [_extended(row, [line.symbols for line in own]) for row, own in groups]
    if all(cut(line.text)[0].strip() == row.name for row, own in groups for line in own):
        yield [_extended(row, [_first_row(line, cut).sequence for line in own]) for row, own in groups]


def _extended(row: Row, pieces: list[str]) -> Row:
    return row._replace(sequence="".join([row.sequence, *pieces]))


def _ambiguity(one: list[Row], other: list[Row]) -> Fault:
    first, second = next((a, b) for a, b in zip(one, other, strict=True) if a[:2] != b[:2])
    return Fault(
        f"this PHYLIP file is ambiguous: one reading has {shown(first.name + ' ' + first.sequence)} where "
        f"another has {shown(second.name + ' ' + second.sequence)}. Add I (interleaved) or S (sequential) to "
        "the end of its first line, or save it as FASTA or NEXUS.",
        first.line,
    )
