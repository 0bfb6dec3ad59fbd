"""TNT and Hennig86 matrices. What follows `xread` is kept for `partitions/tnt_codes.py`."""

import re
from collections.abc import Iterator

from vbpinf.data.alignment import Region, check_size
from vbpinf.data.datatypes import guess_datatype
from vbpinf.data.declarations import Declarations, Matrix
from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.nexus_matrix import StateSets, matrix_rows
from vbpinf.data.formats.rows import FileRows, Row, check_dimensions, numbered_lines
from vbpinf.data.joining import side_by_side
from vbpinf.data.text import line_at
from vbpinf.data.tokens import Command, clauses

START = r"(?:[^\n>]*?;[^\S\n]*+)?xread(?=\s*+['0-9])"
BLOCK = "xread"

_TITLE = re.compile(r"(?i)\bxread\s*+('(?s:.*?)')(?=\s*+[0-9]+\s+[0-9]+\s)")
_SIZE = re.compile(r"\s*+([0-9]{1,18})\s++([0-9]{1,18})\s")
_OPENING = re.compile(r"^[^\S\n]*+&[^\S\n]*+(?:\[([^\]\n]*+)\])?", re.MULTILINE)
_TYPES = {"dna": "dna", "rna": "dna", "pro": "protein", "num": "standard", "con": "continuous"}
_BRACES = str.maketrans("[]", "{}")


def read_tnt(text: str, datatype: str) -> FileRows:
    """The text is the whole file, since commands before `xread` say what its symbols mean."""
    found = list(_commands(text))
    matrices = [command for command in found if command.name == "xread"]
    if len(matrices) != 1:
        raise Fault(f"one `xread` is needed, after a semicolon or first, and there are {len(matrices)}.")
    (matrix,) = matrices
    if not (size := _SIZE.match(matrix.body)):
        raise Fault("`xread` needs the numbers of characters and of taxa.", matrix.line)
    n_sites, n_taxa = int(size[1]), int(size[2])
    check_size(n_taxa, n_sites)
    said = " ".join(one.body for one in found[: found.index(matrix)] if one.name == "nstates")
    blocks: list[tuple[str | None, list[Row]]] = []
    sets, dropped = StateSets(), 0
    pieces = list(_pieces(matrix, size.end() - 1))
    is_interleaved = len(pieces) > 1
    for words, piece in pieces:
        # `nstates cont` only allows continuous blocks beside the others.
        kind = _type_in(words) or _type_in(said.replace("cont", "") if is_interleaved else said)
        if kind == "continuous":
            if blocks:
                raise Fault("continuous characters must come first, as in TNT.", piece.line)
            dropped += len(next(numbered_lines(piece.body))[1].split()) - 1
        elif is_interleaved:
            blocks.append((kind, matrix_rows(piece, None, n_sites, True, sets)))
        else:
            blocks.append((kind, matrix_rows(piece, n_taxa, n_sites, False, sets)))
    if not blocks:
        raise Fault("the matrix has no discrete characters, and continuous ones are not built.", matrix.line)
    rows, regions = _joined(blocks, datatype) if is_interleaved else (blocks[0][1], [])
    check_dimensions(rows, n_taxa, n_sites - dropped, "`xread`", matrix.line)
    regions = regions or [Region(_datatype(*blocks[0], datatype), 0, n_sites)]
    rows = [row._replace(sequence=row.sequence.translate(sets.spellings())) for row in rows]
    note = f"The first {dropped} characters are continuous, and not used. Sites count from the next."
    commands = tuple(one._replace(body=size[1]) if one is matrix else one for one in found)
    whole = Matrix("", range(n_sites - dropped), matrix.line)
    declarations = Declarations("", commands, tuple(row.name for row in rows), (whole,))
    return FileRows(rows, (note,) * bool(dropped), tuple(regions), declarations)


def _commands(text: str) -> Iterator[Command]:
    """A command's name may be cut short. The title may hold semicolons, so it goes first."""
    if title := _TITLE.search(text):
        text = text[: title.start(1)] + " " + "\n" * title[1].count("\n") + text[title.end(1) :]
    # A line of prose may stand before the matrix.
    text = re.sub(r"(?im)^(?=[^\S\n]*+xread\s)", ";", text)
    for clause, line, closed in clauses(text):
        name = re.split("[^A-Za-z]", clause, maxsplit=1)[0].lower()
        known = (one for one in ("ccode", "nstates", "procedure") if one.startswith(name))
        full = next(known, name) if len(name) > 1 or name == "p" else name
        yield Command(BLOCK, full, clause[len(name) :], line, closed)


def _pieces(matrix: Command, start: int) -> Iterator[tuple[str, Command]]:
    """Each block of an interleaved matrix, with the words in the brackets after its &."""
    openings = list(_OPENING.finditer(matrix.body, start))
    starts = [("", start), *((one[1] or "", one.end()) for one in openings)]
    for (words, first), stop in zip(starts, [*(one.start() for one in openings), None], strict=True):
        if (body := matrix.body[first:stop]).strip():
            line = matrix.line + line_at(matrix.body, first) - 1
            yield words, matrix._replace(body=body.translate(_BRACES), line=line)


def _type_in(words: str) -> str | None:
    """The last that is named."""
    named = [_TYPES[word[:3]] for word in words.lower().split() if word[:3] in _TYPES]
    return named[-1] if named else None


def _datatype(kind: str | None, rows: list[Row], asked: str) -> str:
    return asked if asked != "auto" else kind or guess_datatype([row.sequence for row in rows])


def _joined(blocks: list[tuple[str | None, list[Row]]], datatype: str) -> tuple[list[Row], list[Region]]:
    """A block may leave out taxa, which then have no data there."""
    regions: list[Region] = []
    for kind, rows in blocks:
        for row in rows:
            if len(row.sequence) != len(rows[0].sequence):
                lengths = f"{len(row.sequence)} characters, and {shown(rows[0].name)} {len(rows[0].sequence)}"
                raise Fault(f"in this block, taxon {shown(row.name)} has {lengths}.", row.line)
        start = regions[-1].stop if regions else 0
        regions.append(Region(_datatype(kind, rows, datatype), start, start + len(rows[0].sequence)))
    lines = {row.name: row.line for _, rows in reversed(blocks) for row in rows}
    tables = [{row.name: row.sequence for row in rows} for _, rows in blocks]
    joined = side_by_side(tables, [stop - start for _, start, stop in regions])
    return [Row(name, sequence, lines[name]) for name, sequence in joined.items()], regions
