"""A table's rows, under each way in which its columns may be parted."""

import csv
import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from vbpinf.data.faults import Fault

NAME_HEADING = re.compile(r"(.* )?(names?|strain|accession|taxon|taxa|id|label|tip|sample|isolate|sequence)")


class TableRow(NamedTuple):
    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def gathered(self, column: int, width: int) -> "TableRow":
        """With the cells beyond `width` joined to this column, whose list of taxa was not quoted."""
        stop = column + 1 + max(len(self.cells) - width, 0)
        cells = [*self.cells[:column], ",".join(self.cells[column:stop]), *self.cells[stop:]]
        return self._replace(cells=cells)


def partings(content: str) -> Iterator[list[TableRow]]:
    """The rows that are not blank, parted by tabs, semicolons, commas, bars and then spaces."""
    lines = content.split("\n")
    for delimiter in "\t;,|":
        if delimiter in content:
            yield _delimited(lines, delimiter)
    # A date or a name may hold spaces itself.
    for split in (str.split, str.rsplit):
        yield [
            TableRow(number, split(line.strip(), None, 1))
            for number, line in enumerate(lines, 1)
            if line.strip()
        ]
    yield _delimited([line.replace("\t", " ").strip() for line in lines], " ")


def wide_partings(content: str) -> Iterator[tuple[list[TableRow], int]]:
    """Those that have two columns or more, each with the usual width of its rows."""
    for rows in partings(content):
        if widths := Counter(len(row.cells) for row in rows if row.cells[1:]):
            yield rows, max(widths, key=lambda width: (widths[width], width))


def heading(cell: str) -> str:
    """In lower case, with one space for any punctuation."""
    return " ".join(re.findall("[a-z0-9]+", cell.lower()))


def _delimited(lines: list[str], delimiter: str) -> list[TableRow]:
    try:
        return _rows([line + "\n" for line in lines], delimiter, csv.QUOTE_MINIMAL)
    except csv.Error:  # A stray quotation mark, which would swallow the rows after it.
        try:
            return _rows(lines, delimiter, csv.QUOTE_NONE)
        except csv.Error as error:
            raise Fault(f"this is not a table ({error}).") from None


def _rows(lines: list[str], delimiter: str, quoting: int) -> list[TableRow]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True, quoting=quoting)  # type: ignore[arg-type]
    rows = [TableRow(reader.line_num, _joined_in_brackets(cells, delimiter)) for cells in reader]
    return [row for row in rows if any(row.cells)]


def _joined_in_brackets(cells: list[str], delimiter: str) -> list[str]:
    """People seldom quote normal(6, 0.5) or [2004.4, 2005.6]."""
    joined: list[str] = []
    for cell in cells:
        if delimiter != "\t" and joined and re.fullmatch(r"[A-Za-z_ ]*[(\[][-+\d.eE ,]*", joined[-1]):
            joined[-1] += delimiter + cell
        else:
            joined.append(cell)
    return [cell.strip().strip('"') for cell in joined]
