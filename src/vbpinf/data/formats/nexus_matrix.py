"""The body of a NEXUS `matrix` command, cut into rows."""

import re
from collections.abc import Iterator

from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.rows import Row, join_blocks, numbered_lines, without_spaces
from vbpinf.data.tokens import Command, unmask

_STATE_SET = re.compile(r"[{(]([0-9A-Za-z?\s,/-]++)[})]")
_WORD = re.compile(r"(?:[^\s{(]++|[{(][0-9A-Za-z?\s,/-]++[})]|\S)++")
_PRIVATE_USE = range(0xF0000, 0x110000)


class StateSets(dict[str, str]):
    """A stand-in of one character for each set such as {01}, so that a row's length counts its sites."""

    def collapse(self, symbols: str) -> str:
        return _STATE_SET.sub(self._stand_in, symbols) if "{" in symbols or "(" in symbols else symbols

    def spellings(self) -> dict[int, str]:
        """A table for `str.translate` that brings the sets back."""
        return {ord(stand_in): "{" + states + "}" for states, stand_in in self.items()}

    def _stand_in(self, match: re.Match[str]) -> str:
        states = re.sub(r"[\s,/]", "", match[1])
        if len(self) == len(_PRIVATE_USE):
            raise Fault(f"the matrix has more than {len(self):,} different sets of states.")
        return self.setdefault(states, chr(_PRIVATE_USE[len(self)])) if states else match[0]


def matrix_rows(
    matrix: Command, n_rows: int | None, width: int, interleaved: bool, sets: StateSets
) -> list[Row]:
    """The caller checks the rows' number and lengths: those of a faulty matrix are the nearest reading."""
    if interleaved:
        return join_blocks(_line_by_line(matrix, n_rows, sets))
    rows = list(_word_by_word(matrix, width, sets))
    if n_rows in (None, len(rows)) and all(len(row.sequence) == width for row in rows):
        return rows
    # A short row has swallowed the next name, or `interleave` was left out. The lines tell which.
    lines = _line_by_line(matrix, n_rows, sets)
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


def nexus_key(name: str) -> str:
    """NEXUS tells apart neither letter case nor an underscore and a space."""
    return name.casefold().replace("_", " ")


def _line_by_line(matrix: Command, n_rows: int | None, sets: StateSets) -> list[Row]:
    rows = []
    for number, line in numbered_lines(matrix.body):
        name, *rest = line.split(None, 1)
        rows.append(Row(unmask(name), sets.collapse(without_spaces("".join(rest))), matrix.line + number - 1))
    if len({row.name for row in rows}) == n_rows:
        return rows
    first_spelling = {nexus_key(row.name): row.name for row in reversed(rows)}
    return [row._replace(name=first_spelling[nexus_key(row.name)]) for row in rows]


def _word_by_word(matrix: Command, width: int, sets: StateSets) -> Iterator[Row]:
    """Line ends mean nothing here: a name is followed by words until they hold `width` symbols."""
    words = (
        (matrix.line + number - 1, word)
        for number, line in numbered_lines(matrix.body)
        for word in (_WORD.findall(line) if "{" in line or "(" in line else line.split())
    )
    for line, name in words:
        pieces, length = [], 0
        while length < width and (following := next(words, None)):
            pieces.append(sets.collapse(without_spaces(following[1])))
            length += len(pieces[-1])
        yield Row(unmask(name), "".join(pieces), line)
