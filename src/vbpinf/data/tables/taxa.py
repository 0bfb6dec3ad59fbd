"""Tables that say something of each taxon, and tables of named groups of taxa."""

from collections.abc import Sequence
from typing import NamedTuple

from vbpinf.data.faults import Fault, faults_in, on_line, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.matching import TaxonNames, account_for_names, rows_by_taxon, spare_rows, taxa_in
from vbpinf.data.tables.rows import NAME_HEADING, TableRow, heading, partings, wide_partings
from vbpinf.data.text import read_text

_TAXA_HEADINGS = {"taxa", "taxon", "tips", "tip", "members", "species"}
_GROUP_HEADINGS = ("clade", "group", "name")


class TaxonColumn(NamedTuple):
    """`title` is empty without a header. `cells` has one for each taxon that a row names, by its number."""

    title: str
    cells: dict[int, str]


def read_columns(
    path: str, taxa: Sequence[str], ledger: Ledger, least_share: float = 0.5, excluded: Sequence[str] = ()
) -> list[TaxonColumn]:
    """All but the column of names, in which at least that share of the taxa must be."""
    names = TaxonNames(taxa, excluded)
    with faults_in(path):
        rows, width, column = _best_parting(read_text(path).content, names)
        matched = rows_by_taxon(rows, column, names)
        first = min((own[0].line for own in matched.values()), default=rows[-1].line + 1)
        header, body = _header(rows, first, width, column)
        spare = [row.cell(column) for row in spare_rows(body, column, matched, names)]
        account_for_names(matched, column, spare, names, Origin(path), ledger, least_share)
        for taxon, (row, *others) in matched.items():
            if any(row.cells[len(header) or width :]):
                raise Fault(
                    "the row has more cells than the others. Quote a cell that holds commas.", row.line
                )
            for other in others:
                if any(other.cell(place) != row.cell(place) for place in range(width) if place != column):
                    raise Fault(f"{shown(taxa[taxon])} has another row, on line {row.line}.", other.line)
    return [
        TaxonColumn(
            TableRow(0, header).cell(place), {taxon: own[0].cell(place) for taxon, own in matched.items()}
        )
        for place in range(len(header) or width)
        if place != column
    ]


def read_groups(path: str, taxa: Sequence[str]) -> dict[str, list[str]]:
    """Each row has a group's name and then taxa, unless a header says otherwise. A name may come again."""
    names, groups = TaxonNames(taxa), dict[str, set[int]]()
    with faults_in(path):
        tables = (
            [row for row in rows if row.cells[0][:1] != "#"] for rows in partings(read_text(path).content)
        )
        if not (rows := next((rows for rows in tables if rows and all(row.cells[1:] for row in rows)), None)):
            raise Fault("each row needs a clade's name and then its taxa, as in: Apes,Homo,Pan,Gorilla")
        titles, name_at, taxa_at, width = list(map(heading, rows[0].cells)), 0, 1, 2
        if _TAXA_HEADINGS & set(titles) and (
            known := [title for title in _GROUP_HEADINGS if title in titles]
        ):
            name_at, width = titles.index(known[0]), len(titles)
            taxa_at = next(place for place, title in enumerate(titles) if title in _TAXA_HEADINGS)
            rows = rows[1:]
        for row in rows:
            name, members = map(row.gathered(taxa_at, width).cell, (name_at, taxa_at))
            with on_line(row.line):
                if name and not (found := taxa_in(members, names)):
                    raise Fault(f"the clade {shown(name)} has no taxa.")
            if name:
                groups.setdefault(name, set()).update(found)
        if not groups:
            raise Fault("it names no clade.")
    return {name: [taxa[taxon] for taxon in sorted(members)] for name, members in groups.items()}


def _best_parting(content: str, names: TaxonNames) -> tuple[list[TableRow], int, int]:
    """The rows, their usual width and the column of names. The first that names most taxa exactly wins."""
    choices = []
    for rows, width in wide_partings(content):
        for column in range(width):
            fits = set(filter(None, (names.find(row.cell(column)) for row in rows)))
            merit = len(dict(fits)), -sum(looseness for _, looseness in fits)
            choices.append((merit, (rows, width, column)))
    if not choices:
        raise Fault("the table needs two columns or more, of which one has the taxa's names.")
    return max(choices, key=lambda choice: choice[0])[1]


def _header(
    rows: list[TableRow], first_named: int, width: int, column: int
) -> tuple[list[str], list[TableRow]]:
    """And the rows below it. A row whose name fits no taxon is told from it by values that come again."""
    above = [row for row in rows if row.line < first_named]
    known = [
        row for row in above if len(row.cells) >= width and NAME_HEADING.fullmatch(heading(row.cell(column)))
    ]
    # R writes no heading above its row names.
    for row in known or sorted(above, key=lambda row: -sum(map(bool, row.cells)))[:1]:
        titles = [""] * (width - len(row.cells)) + row.cells
        body = [one for one in rows if one.line > row.line]
        is_data = any(
            title and one.cell(place) == title for one in body for place, title in enumerate(titles)
        )
        if known or (len(row.cells) >= width - 1 and row.cells[0][:2] != "# " and not is_data):
            return titles, body
    return [], [row for row in rows if row.cells[0][:1] != "#"]
