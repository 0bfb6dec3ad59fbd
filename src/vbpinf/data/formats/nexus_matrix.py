"""The body of a NEXUS `matrix` command, cut into rows."""

import re
from collections.abc import Iterator
from functools import reduce
from operator import or_

from vbpinf.data.alphabet import CODE_OF_SET, SET_OF_CODE, foreign_symbols, to_codes
from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.rows import Row, join_blocks, numbered_lines, without_spaces
from vbpinf.data.tokens import Command, unmask

_STATE_SET = re.compile(r"[{(]([A-Za-z?\s,/-]++)[})]")
_WORD = re.compile(r"(?:[^\s{(]++|[{(][A-Za-z?\s,/-]++[})]|\S)++")


def matrix_rows(matrix: Command, n_rows: int | None, width: int, interleaved: bool) -> list[Row]:
    """The caller checks the rows' number and lengths: those of a faulty matrix are the nearest reading."""
    if interleaved:
        return join_blocks(_line_by_line(matrix))
    rows = list(_word_by_word(matrix, width))
    if n_rows in (None, len(rows)) and all(len(row.sequence) == width for row in rows):
        return rows
    # A short row has swallowed the next name, or `interleave` was left out. The lines tell which.
    lines = list(_line_by_line(matrix))
    if all(line.sequence for line in lines) and n_rows in (None, len({line.name for line in lines})):
        return join_blocks(lines)
    if len(lines) == n_rows:
        return lines
    for row in rows:
        if len(row.sequence) != width:
            raise Fault(
                f"the row of {shown(row.name)} does not end after the {width} declared sites.", row.line
            )
    return rows


def collapse_state_sets(symbols: str) -> str:
    """{AG}, (A G) and (A,G) become R. A tip is scored alike whether it is uncertain or polymorphic."""
    return _STATE_SET.sub(_code_of_set, symbols) if "{" in symbols or "(" in symbols else symbols


def _code_of_set(match: re.Match[str]) -> str:
    states = re.sub(r"[\s,/]", "", match[1])
    if not states or foreign_symbols(states):
        return match[0]
    return CODE_OF_SET[reduce(or_, (SET_OF_CODE[code] for code in to_codes(states)))]


def _symbols(text: str) -> str:
    return collapse_state_sets(without_spaces(text))


def _line_by_line(matrix: Command) -> Iterator[Row]:
    for number, line in numbered_lines(matrix.body):
        name, *rest = line.split(None, 1)
        yield Row(unmask(name), _symbols("".join(rest)), matrix.line + number - 1)


def _word_by_word(matrix: Command, width: int) -> Iterator[Row]:
    """Line ends mean nothing here: a name is followed by words until they hold `width` symbols."""
    words = (
        (matrix.line + number - 1, word)
        for number, line in numbered_lines(matrix.body)
        for word in (_WORD.findall(line) if "{" in line or "(" in line else line.split())
    )
    for line, name in words:
        pieces, length = [], 0
        while length < width and (following := next(words, None)):
            pieces.append(_symbols(following[1]))
            length += len(pieces[-1])
        yield Row(unmask(name), "".join(pieces), line)
