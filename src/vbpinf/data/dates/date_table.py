"""Each taxon's date, as a table writes it."""

import re

from vbpinf.data.dates.date_columns import (
    Table,
    date_columns,
    is_date_heading,
    joined_cells,
    readable_columns,
)
from vbpinf.data.dates.tips import Written
from vbpinf.data.dates.written import NO_DATE, some_reading
from vbpinf.data.faults import Fault, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.matching import TaxonNames, account_for_names, rows_by_taxon, spare_rows
from vbpinf.data.tables.rows import NAME_HEADING, TableRow, heading, wide_partings
from vbpinf.data.text import read_text

_MOST_TITLE_ROWS = 50
_ANCESTOR = re.compile(r"mrca\(.*\)", re.IGNORECASE)


def dates_in_table(path: str, names: TaxonNames, ages: bool, ledger: Ledger) -> list[Written]:
    taxa = names.taxa
    table = _best_table(_without_trait_marks(read_text(path).content), names)
    _account_for_names(table, names, Origin(path), ledger)
    columns, joint = date_columns(table, ages, Origin(path), ledger)
    dates = [Written(None, Origin(path))] * len(taxa)
    for taxon, rows in table.matched.items():
        texts = [joined_cells([row.cell(column) for column in columns], joint) for row in rows]
        for row, text in zip(rows, texts, strict=True):
            if table.headings and any(row.cells[len(table.headings) :]):
                raise Fault(
                    "the row has more cells than the header. Quote a cell that holds commas.", row.line
                )
            if text != texts[0]:
                raise Fault(
                    f"{shown(taxa[taxon])} has the date {shown(text)} here, and {shown(texts[0])} on line "
                    f"{rows[0].line}.",
                    row.line,
                )
        dates[taxon] = Written(texts[0], Origin(path, rows[0].line))
    return dates


def _without_trait_marks(content: str) -> str:
    """BEAST 2 lists its dates as name=date, with commas between."""
    pairs = [pair for pair in re.split("[,\n]", content) if pair.strip()]
    if any(pair.count("=") != 1 or "\t" in pair.strip() for pair in pairs):
        return content
    return re.sub(r",[ \t]*\n?", "\n", content).replace("\t", "").replace("=", "\t")


def _best_table(content: str, names: TaxonNames) -> Table:
    """The parting and the column that name most taxa, unless a header says which column has the names."""
    tables = []
    for rows, width in wide_partings(content):
        tables += [_table(rows, column, names) for column in range(width)]
        if any(_is_surely_parted(table, len(names.taxa)) for table in tables[-width:]):
            break
    if not tables:
        raise Fault("a table of dates needs two columns, a name and a date.")

    def merit(table: Table) -> tuple[bool, bool, int, bool]:
        title = "".join(table.headings[table.name_column : table.name_column + 1])
        is_headed = bool(NAME_HEADING.fullmatch(title))
        return _has_dates(table), is_headed or not table.headings, len(table.matched), is_headed

    most = max(len(table.matched) for table in tables)
    return max((table for table in tables if 2 * len(table.matched) >= most), key=merit)


def _is_surely_parted(table: Table, n_taxa: int) -> bool:
    if "date" in table.headings and all(len(row.cells) == len(table.headings) for row in table.rows):
        return bool(table.matched) and table.headings.index("date") in readable_columns(table)
    return len(table.matched) == n_taxa and _has_dates(table)


def _table(rows: list[TableRow], column: int, names: TaxonNames) -> Table:
    if rows[0].cells[0].isdigit() and not any(rows[0].cells[1:]):  # The count that LSD2 asks for.
        rows = rows[1:]
    first = next((index for index, row in enumerate(rows) if names.find(row.cell(column))), len(rows))
    headers = [index for index in range(min(first, _MOST_TITLE_ROWS)) if _is_header(rows[index])]
    start, headings = 0, []
    if headers:
        start = max(headers, key=lambda index: (sum(map(bool, rows[index].cells)), index)) + 1
        headings = [heading(cell) for cell in rows[start - 1].cells]
        # R writes no heading above its row names.
        is_short = all(len(row.cells) == len(headings) + 1 and row.cells[-1] for row in rows[start:])
        if is_short and (column > 0 or not NAME_HEADING.fullmatch(headings[0])):
            headings.insert(0, "")
    body = [row for row in rows[start:] if len(row.cells) > 1 and not row.cells[0].startswith("#")]
    return Table(body, column, headings, rows_by_taxon(rows, column, names))


def _is_header(row: TableRow) -> bool:
    titles = [heading(cell) for cell in row.cells if cell]
    is_known = any(NAME_HEADING.fullmatch(title) or is_date_heading(title) for title in titles)
    return (
        len(titles) > 1
        and is_known
        and not any(some_reading(cell) not in (None, NO_DATE) for cell in row.cells)
    )


def _has_dates(table: Table) -> bool:
    return bool(table.matched and readable_columns(table))


def _account_for_names(table: Table, names: TaxonNames, origin: Origin, ledger: Ledger) -> None:
    spare = []
    for row in spare_rows(table.rows, table.name_column, table.matched, names):
        name = row.cell(table.name_column)
        if _ANCESTOR.fullmatch(name) or ("," in name and all(map(names.find, name.split(",")))):
            remark = f"{shown(name)} dates an ancestor, which is not applied. Give its age in calibrations=."
            ledger.record(origin._replace(line=row.line), name, "warned", remark)
        else:
            spare.append(name)
    cure = ", or give an unknown date as NA"
    account_for_names(table.matched, table.name_column, spare, names, origin, ledger, cure=cure)
