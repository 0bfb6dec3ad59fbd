"""Discrete traits, such as places or hosts, from a table with a row for each taxon."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbpinf.data.dates.written import NO_DATE, some_reading
from vbpinf.data.faults import listed, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.taxa import TaxonColumn, read_columns
from vbpinf.errors import VbpinfError
from vbpinf.numerics.arrays import Bools

_UNKNOWN = re.compile(r"|[?.-]|#?n/?a|nan|null|unknown|missing|not (applicable|available|collected|provided)")
_EITHER = re.compile(r"\s*[|&/+,;]\s*| or ")
_MOST_CODES = 10  # More different numbers than this are measurements.


class Trait(NamedTuple):
    """`tips [n, K]`: whether each taxon may have each state."""

    name: str
    states: list[str]
    tips: Bools


def read_traits(path: str, taxa: Sequence[str], chosen: Sequence[str], ledger: Ledger) -> list[Trait]:
    """The `chosen` columns, or else every one that looks like a discrete trait."""
    columns: dict[str, TaxonColumn] = {}
    for number, column in enumerate(read_columns(path, taxa, ledger), 1):
        if (name := column.title or f"trait {number}") in columns:
            raise VbpinfError(f"{path}: two columns are headed {shown(name)}.")
        if column.title or any(column.cells.values()):
            columns[name] = column
    traits, unfit = [], []
    for name in dict.fromkeys(_named(chosen, list(columns), path) or columns):
        cells = _known_cells(columns[name])
        states = sorted({state for cell in cells.values() for state in cell})
        if flaw := _flaw(cells, states, bool(chosen)):
            unfit.append(f"{shown(name)} {flaw}")
            continue
        tips = np.array(
            [[state in cells.get(taxon, states) for state in states] for taxon in range(len(taxa))]
        )
        traits.append(Trait(name, states, tips))
        _remark(traits[-1], columns[name], cells, Origin(path), ledger)
    if not traits or (unfit and chosen):
        raise VbpinfError(
            f"{path}: {'; '.join(unfit) or 'it has only names'}. A trait needs a few shared states."
        )
    if unfit:
        ledger.record(Origin(path), "columns", "noted", f"some columns are not used: {'; '.join(unfit)}.")
    return traits


def _named(entries: Sequence[str], titles: list[str], path: str) -> list[str]:
    names = [
        name for entry in entries for name in ([entry] if entry in titles else entry.strip("[]").split(","))
    ]
    spelt = {title.casefold(): title for title in titles} | {title: title for title in titles}
    found = [spelt.get(name.strip()) or spelt.get(name.strip().casefold(), "") for name in names]
    if "" in found:
        lacking = shown(names[found.index("")])
        raise VbpinfError(f"{path}: it has no column {lacking}, only {', '.join(map(shown, titles))}.")
    return found


def _known_cells(column: TaxonColumn) -> dict[int, list[str]]:
    """A cell such as red|blue is either state, if other cells have each alone."""
    written = set(column.cells.values())
    known = {
        cell for cell in written if not _UNKNOWN.fullmatch(cell.lower()) or (cell == "-" and "+" in written)
    }

    def states_of(cell: str) -> list[str]:
        inside = cell.strip("{}()[]")
        ways = [_EITHER.split(inside), *([inside.split(), list(inside)] if inside != cell else [])]
        return next((parts for parts in ways if parts and known.issuperset(parts)), [cell])

    return {taxon: states_of(cell) for taxon, cell in column.cells.items() if cell in known}


def _flaw(cells: dict[int, list[str]], states: list[str], is_chosen: bool) -> str:
    """What only looks unlike a trait is taken if the user names it."""
    readings = [when for state in states if (when := some_reading(state)) and when != NO_DATE]
    are_codes = len(states) <= _MOST_CODES and all(
        when.form == "whole" and when.high < 1000 for when in readings
    )
    if len(states) < 2:
        return "has only one state" if states else "has no states"
    if is_chosen:
        return ""
    if 2 * len(readings) > len(states) and not are_codes:
        return "holds dates or measurements, unless columns= names it"
    return "differs in every taxon, so it is taken only if columns= names it" * (len(states) == len(cells))


def _remark(
    trait: Trait, column: TaxonColumn, cells: dict[int, list[str]], origin: Origin, ledger: Ledger
) -> None:
    name = shown(trait.name)
    if unknown := [cell for taxon, cell in column.cells.items() if taxon not in cells]:
        cells_read = listed(sorted(set(unknown)))
        remark = (
            f"{name} is taken as unknown for {len(unknown):,} of the taxa, whose cells read {cells_read}."
        )
        ledger.record(origin, trait.name, "noted", remark)
    if several := sorted({column.cells[taxon] for taxon, states in cells.items() if states[1:]}):
        ledger.record(
            origin, trait.name, "noted", f"in {name}, {listed(several)} means any one of those states."
        )
    spellings: dict[str, str] = {}
    for state in trait.states:
        plain = re.sub(r"[\s_]|\.0?$", "", unicodedata.normalize("NFKC", state).casefold())
        if (other := spellings.setdefault(plain, state)) != state:
            remark = f"in {name}, {shown(other)} and {shown(state)} are two states. Are they one?"
            ledger.record(origin, trait.name, "warned", remark)
