"""The table of calibrations: a name, the taxa of a clade, and a density on its age."""

import math
import re

from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.matching import TaxonNames, taxa_in
from vbpinf.data.tables.rows import TableRow, heading, partings
from vbpinf.data.text import read_text
from vbpinf.data.timing import AgePrior, Calibration

_COLUMNS = ("name", "taxa", "age")
_ARGUMENTS = {
    "normal": ("mean", "sd"),
    "uniform": ("low", "high"),
    "lognormal": ("mu", "sigma", "offset"),
    "exponential": ("mean", "offset"),
}
_FORMS = ", ".join(f"{kind}({', '.join(names)})" for kind, names in _ARGUMENTS.items())
_DENSITY = re.compile(r"([a-z_ -]+)\((.*)\)")
_OPTIONS = re.compile("mono|stem|origin|parent|offset|real")  # Of BEAUti, which would change the answer.
_LARGEST_LIKELY_MU = 5  # Ages in millions of years have a lower mu, and their mean often a higher one.
_LARGEST_LOG_AGE = 23  # Ten thousand million, the age of anything in years.


def read_calibrations(path: str, names: TaxonNames, ledger: Ledger) -> list[tuple[Calibration, Origin]]:
    rows, titles = _table(read_text(path).content)
    if unused := [title for title in titles if title and title not in _COLUMNS]:
        remark = (
            f"the columns {listed(unused)} are not applied. Each age is that of a monophyletic crown group."
        )
        ledger.record(
            Origin(path), "columns", "warned" if any(map(_OPTIONS.search, unused)) else "noted", remark
        )
    found: list[tuple[Calibration, Origin]] = []
    for row in rows:
        origin = Origin(path, row.line)
        with ledger.applying(origin, "calibration"):
            name, members, age = _cells(row, titles)
            clade, lost = _clade(members, names)
            name = " ".join((name or members).split())
            if any(name == other.name for other, _ in found):
                raise Fault(
                    f"the name {shown(name)} is taken. Each calibration needs its own, for its age in the "
                    "results."
                )
            found.append((Calibration(name, clade, prior := read_age(age)), origin))
            if lost:
                remark = (
                    f"without {listed(lost)}, the calibration {shown(name)} dates the common ancestor of the "
                    "other taxa. Check that this is still the node that it was meant for."
                )
                ledger.record(
                    origin, "calibration", "noted" if members.lower() == "root" else "warned", remark
                )
            if prior.kind == "lognormal" and (mu := prior.values[0]) > _LARGEST_LIKELY_MU:
                remark = (
                    f"{prior} has the median {prior.quantile(0.5):.3g}, since mu is a logarithm. For a mean "
                    f"of {mu:g} in real space, give mu={math.log(mu) - prior.values[1] ** 2 / 2:.3g}."
                )
                ledger.record(origin, "calibration", "noted", remark)
    return found


def read_age(text: str) -> AgePrior:
    found = _DENSITY.fullmatch(text.lower().strip())
    kind = re.sub("[_ -]", "", found[1]) if found else ""
    if not found or kind not in _ARGUMENTS:
        raise Fault(f"the age {shown(text)} is none of {_FORMS}.")
    names, parts = _ARGUMENTS[kind], re.split(r"\s*[,;]\s*|\s+", re.sub(r"\s*=\s*", "=", found[2]).strip())
    if "offset" in names and len(parts) == len(names) - 1:
        parts.append("0")
    try:
        values = tuple(float(part.removeprefix(f"{name}=")) for part, name in zip(parts, names, strict=True))
    except ValueError:
        raise Fault(
            f"the age {shown(text)} is not {kind}({', '.join(names)}) with a number for each."
        ) from None
    if flaw := _flaw(dict(zip(names, values, strict=True))):
        raise Fault(f"the age {shown(text)} {flaw}")
    return AgePrior(kind, values)  # type: ignore[arg-type]


def _flaw(values: dict[str, float]) -> str | None:
    if not all(map(math.isfinite, values.values())):
        return "needs finite numbers."
    for name, value in values.items():
        if name in ("mean", "sd", "sigma") and value <= 0:
            return f"needs its {name} above 0."
        if name in ("low", "offset") and value < 0:
            return f"needs its {name} at 0 or above: ages count back from the present."
    if values.get("low", 0) >= values.get("high", 1):
        return "needs its low below its high."
    if abs(values.get("mu", 0)) + values.get("sigma", 0) > _LARGEST_LOG_AGE:
        return "is out of all range. Its mu and sigma are those of the logarithm of the age less the offset."
    return None


def _table(content: str) -> tuple[list[TableRow], list[str]]:
    """The rows below the header, and its titles."""
    tables = [[row for row in rows if not _is_comment(row)] for rows in partings(content)]
    for rows in tables:
        for index, row in enumerate(rows):
            titles = [heading(cell) for cell in row.cells]
            if {"taxa", "age"} <= set(titles):
                if not rows[index + 1 :]:
                    raise Fault("it has a header and no calibration.")
                return rows[index + 1 :], titles
    for rows in tables:
        if rows and len(rows[0].cells) >= len(_COLUMNS) and _DENSITY.fullmatch(rows[0].cells[-1].lower()):
            return rows, list(_COLUMNS)
    raise Fault(
        "a table of calibrations needs the columns name, taxa and age, parted by tabs or commas, and "
        'rows such as: apes, "Homo,Pan", normal(6, 0.5)'
    )


def _is_comment(row: TableRow) -> bool:
    return row.cells[0].startswith("#") and not {"taxa", "age"} <= set(map(heading, row.cells))


def _cells(row: TableRow, titles: list[str]) -> list[str]:
    cells = list(row.cells)
    while len(cells) > len(titles) and not cells[-1]:
        cells.pop()
    row = row._replace(cells=cells).gathered(titles.index("taxa"), len(titles))
    return [row.cell(titles.index(name)) if name in titles else "" for name in _COLUMNS]


def _clade(text: str, names: TaxonNames) -> tuple[tuple[int, ...], list[str]]:
    """Its rows, and the deleted taxa that it had."""
    if text.lower() == "root":
        return tuple(range(len(names.taxa))), list(names.deleted)
    everyone = [*names.taxa, *names.deleted]
    named = taxa_in(text, TaxonNames(everyone) if names.deleted else names)
    rows = {row for row in named if row < len(names.taxa)}
    lost = [everyone[row] for row in sorted(named - rows)]
    if len(rows) < 2 and lost:
        raise Fault(f"without {listed(lost)}, this calibration has no clade left to date. Remove the line.")
    if len(rows) < 2:
        raise Fault("a calibration needs two or more taxa, or root. A tip's own age goes in dates=.")
    return tuple(sorted(rows)), lost
