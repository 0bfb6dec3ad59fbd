"""Which taxon a name in a table stands for."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.rows import TableRow


def _loosely(name: str) -> str:
    """Programs rewrite punctuation and case, and spreadsheets turn 007 into 7 or 7.0."""
    if number := re.fullmatch(r"0*([0-9]+)(\.0+)?", name):
        return number[1]
    return re.sub(r"[\W_]", "_", unicodedata.normalize("NFC", name).casefold().strip(">'"))


def _fields(name: str) -> list[str]:
    """The first word and each field between bars, also without an accession's version."""
    fields = [name.split(" ")[0], *name.split("|")]
    fields += [re.sub(r"(?<=\d{5})\.\d$", "", field) for field in fields]
    return [_loosely(field) for field in fields if re.search("[A-Za-z]", field)]


class TaxonNames:
    """A name fits a taxon exactly, by a respelling, or by a part of its name that no other taxon has.

    A table may also name the `deleted` taxa, which are no longer in the alignment.
    """

    def __init__(self, taxa: Sequence[str], deleted: Sequence[str] = ()) -> None:
        self.taxa, self.deleted = taxa, deleted
        spellings: list[Callable[[str], list[str]]] = [
            lambda name: [name],
            lambda name: [_loosely(name)],
            _fields,
        ]
        self._rows: list[dict[str, set[int]]] = [{} for _ in spellings]
        for rows, spell in zip(self._rows, spellings, strict=True):
            for row, name in enumerate([*taxa, *deleted]):
                for spelling in spell(name):
                    rows.setdefault(spelling, set()).add(row)

    def find(self, name: str) -> tuple[int, int] | None:
        """The taxon's row and how loose the fit is, from 0."""
        fit = self._fit(name)
        return fit if fit and fit[0] < len(self.taxa) else None

    def is_deleted(self, name: str) -> bool:
        return bool(self._fit(name)) and not self.find(name)

    def _fit(self, name: str) -> tuple[int, int] | None:
        loose = _loosely(name)
        for looseness, (rows, spelling) in enumerate(zip(self._rows, (name, loose, loose), strict=True)):
            if fits := rows.get(spelling):
                return (min(fits), looseness) if len(fits) == 1 else None
        return None


def nearest(name: str, others: Iterable[str]) -> str:
    """The most alike of the `others`, quoted; there must be one."""
    return shown(difflib.get_close_matches(name, list(others), 1, 0.0)[0])


def taxa_in(text: str, names: TaxonNames) -> set[int]:
    """Those of a list, parted by commas, semicolons or spaces."""
    if text[:1] + text[-1:] in ("[]", "()", "{}"):
        text = text[1:-1]
    rows = set()
    for part in filter(None, (part.strip().strip('"') for part in re.split("[,;]", text))):
        for name in [part] if names.find(part) or not names.find(part.split()[0]) else part.split():
            if not (fit := names.find(name)):
                raise Fault(
                    f"{shown(name)} is not in the alignment. Its nearest is {nearest(name, names.taxa)}."
                )
            rows.add(fit[0])
    return rows


def rows_by_taxon(rows: Sequence[TableRow], column: int, names: TaxonNames) -> dict[int, list[TableRow]]:
    """The rows that fit each taxon most closely."""
    matched: dict[int, list[TableRow]] = {}
    closest: dict[int, int] = {}
    for fit, row in sorted((fit, row) for row in rows if (fit := names.find(row.cell(column)))):
        if closest.setdefault(fit[0], fit[1]) == fit[1]:
            matched.setdefault(fit[0], []).append(row)
    return matched


def spare_rows(
    rows: Sequence[TableRow], column: int, matched: dict[int, list[TableRow]], names: TaxonNames
) -> list[TableRow]:
    """Those whose name stands for no taxon, present or deleted."""
    used = {row.line for own in matched.values() for row in own}
    left = (row for row in rows if row.line not in used and row.cell(column))
    return [row for row in left if not names.is_deleted(row.cell(column))]


def account_for_names(
    matched: dict[int, list[TableRow]],
    column: int,
    spare: list[str],
    names: TaxonNames,
    origin: Origin,
    ledger: Ledger,
    least_share: float = 0.5,
    cure: str = "",
) -> None:
    """Say which taxa have no row, which names are `spare`, and which fit only loosely."""
    if lacking := [name for taxon, name in enumerate(names.taxa) if taxon not in matched]:
        remark = f"no row names {len(lacking):,} of the {len(names.taxa):,} taxa: {listed(lacking)}."
        if spare:
            among = f"Of the {len(spare):,} names that fit no taxon, the nearest"
            remark += (
                f" {among if spare[1:] else 'The one name that fits none'} is {nearest(lacking[0], spare)}."
            )
        if len(matched) < max(least_share * len(names.taxa), 1):
            raise Fault(f"{remark} Make the names agree{cure}.")
        ledger.record(origin, "names", "warned" if spare or least_share else "noted", remark)
    elif spare:
        ledger.record(origin, "names", "noted", f"rows that name no taxon are not used: {listed(spare)}.")
    pairs = ((rows[0].cell(column), names.taxa[taxon]) for taxon, rows in matched.items())
    if loose := [pair for pair in pairs if pair[0] != pair[1]]:
        remark = (
            f"{len(loose):,} of its names are matched loosely, as {shown(loose[0][0])} to "
            f"{shown(loose[0][1])}."
        )
        ledger.record(origin, "names", "noted", remark)
