"""Which columns of a table hold the sampling dates."""

import itertools
import re
from typing import NamedTuple

from vbpinf.data.dates.written import NO_DATE, When, agree, some_reading
from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.rows import TableRow

# From the surest heading of a sampling date to the least sure.
_DATES = [
    re.compile(pattern)
    for pattern in (
        r"dates?",
        r".*(collect|sampl|isolation).*date.*|.*date.*(collect|sampl|isolat).*",
        r"(num|numeric|decimal|dec|tip) ?(date|year)s?|date (num|numeric|decimal|dec)",
        r"((collection|sampling|sample|isolation) )?(year|time|day)s?",
        r".*date.*",
    )
]
_AGES = re.compile(r"(.* )?(ages?|heights?|bp|ybp|mya?|ma)( .*)?")
_NOT_SAMPLING = re.compile(r".*(submi|releas|updat|creat|publi|modif|birth|receiv|upload|deposit).*")
_LOWER = re.compile(r"\b(min|lower|earliest|from|start)\b")
_UPPER = re.compile(r"\b(max|upper|latest|to|end)\b")
_PRECISION = re.compile(r"((date|tip|age) )?(precision|uncertainty|error|sd)")
_ROWS_TRIED = 200


class Table(NamedTuple):
    """`rows` follow the header, if there are `headings`. `matched` has those of each taxon."""

    rows: list[TableRow]
    name_column: int
    headings: list[str]
    matched: dict[int, list[TableRow]]


def is_date_heading(title: str) -> bool:
    return any(pattern.fullmatch(title) for pattern in (_AGES, *_DATES))


def joined_cells(cells: list[str], joint: str) -> str:
    if joint == "-":  # A year, a month and a day, as far as they are known.
        cells = list(itertools.takewhile(lambda cell: some_reading(cell) != NO_DATE, cells))
    return joint.join(cells)


def _column(table: Table, column: int) -> list[When | None]:
    rows = [rows[0] for rows in table.matched.values()] or table.rows
    return [some_reading(row.cell(column)) for row in rows[:_ROWS_TRIED]]


def readable_columns(table: Table) -> list[int]:
    """The columns in which most of what is written can be read as a date."""
    found = []
    for column in range(max((len(row.cells) for row in table.rows), default=0)):
        written = [when for when in _column(table, column) if when != NO_DATE]
        if column != table.name_column and 2 * sum(map(bool, written)) > len(written):
            found.append(column)
    return found


def date_columns(table: Table, ages: bool, origin: Origin, ledger: Ledger) -> tuple[list[int], str]:
    """One column; or two for a range or three for a day, and the mark that joins them."""
    titles = {column: title for column, title in enumerate(table.headings) if column != table.name_column}
    readable = readable_columns(table)
    for title in filter(_PRECISION.fullmatch, titles.values()):
        remark = (
            f"the column {shown(title)} is not applied. Write an uncertain date as a range: [2014.2:2014.7]."
        )
        ledger.record(origin, "columns", "warned", remark)
    column_of = {title: column for column, title in titles.items()}
    is_headed = any(pattern.fullmatch(title) for pattern in _DATES[:2] for title in column_of)
    if not ages and not is_headed and {"year", "month"} <= column_of.keys():
        return [column_of[part] for part in ("year", "month", "day") if part in column_of], "-"
    lower, upper = ([c for c in readable if end.search(titles.get(c, ""))] for end in (_LOWER, _UPPER))
    if len(lower) == len(upper) == 1 and "date" not in column_of:
        return lower + upper, ":"
    rivals = [column for column in readable if not _NOT_SAMPLING.fullmatch(titles.get(column, ""))]
    for pattern in [_AGES] * ages + _DATES:
        pool = titles if pattern is _DATES[0] else rivals
        if headed := [column for column in pool if pattern.fullmatch(titles.get(column, ""))]:
            rivals = headed
            break
    else:
        if not ages:
            rivals = [column for column in rivals if not _is_small_numbers(table, column)] or rivals
        if not ages and any(_AGES.fullmatch(titles.get(column, "")) for column in rivals):
            raise Fault("its header speaks of ages, not dates. If they are the tips', give date_format=ages.")
    if not rivals:
        row = next(iter(table.matched.values()))[0]
        raise Fault(f"no column holds sampling dates: {listed(row.cells)}. Head one with 'date'.", row.line)

    def called(column: int) -> str:
        return shown(titles[column]) if titles.get(column) else f"number {column + 1}"

    chosen, *others = rivals
    for other in others:
        pairs = zip(_column(table, chosen), _column(table, other), strict=True)
        if not all(one and two and agree(one, two) for one, two in pairs):
            raise Fault(
                f"the columns {called(chosen)} and {called(other)} could each hold the dates, and they "
                "differ. Head only the right one with 'date'."
            )
    unused = [called(c) for c in readable if c != chosen and not (headed and _is_small_numbers(table, c))]
    if unused or (titles and not headed):
        remark = (
            "the dates are those of the column "
            f"{called(chosen)}{', not ' * bool(unused)}{' or '.join(unused)}."
        )
        ledger.record(origin, "columns", "noted", remark)
    return [chosen], ""


def _is_small_numbers(table: Table, column: int) -> bool:
    """Such as a count of rows, a latitude or a patient's age."""
    return all(when.high < 1000 for when in _column(table, column) if when and when != NO_DATE)
