"""Delimited tables and JSON that other programs open safely."""

import csv
import json
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

Row = dict[str, Any]

CURVE_COLUMNS = (
    "step",
    "seconds",
    "elbo",
    "bound_10",
    "inverse_temperature",
    "kl_to_reference",
    "steps_per_second",
    "skipped_steps",
)

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
# Line breaks that JSON leaves alone, and a formula's sign where a spreadsheet might start a new cell.
_RISKY_IN_LIST = re.compile("[\x85\u2028\u2029]|(?<=[,;])[-=+@]")
_LONGEST_CELL = 2**31 - 1
_MOST_NAME_LETTERS, _ALWAYS_LISTED = 4e6, 0.01


def plain(value: Any) -> Any:
    """`value` in JSON's own types, with None for every number that is not finite."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int | str) else str(value)


def format_json(value: Any) -> str:
    return json.dumps(plain(value), indent=2, allow_nan=False) + "\n"


def flatten(nested: Mapping[str, Any], separator: str = ".") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in nested.items():
        if isinstance(value, Mapping):
            flat |= {f"{key}{separator}{inner}": item for inner, item in flatten(value, separator).items()}
        else:
            flat[str(key)] = value
    return flat


def name_list(names: Iterable[str]) -> str:
    """A JSON list on one line, no part of which a spreadsheet takes for a formula."""
    text = json.dumps(list(names), ensure_ascii=False)
    return _RISKY_IN_LIST.sub(lambda match: f"\\u{ord(match[0]):04x}", text)


def without_the_rarest(rows: Iterable[Sequence[Any]]) -> Iterator[Sequence[Any]]:
    """Each row begins with its probability, the largest first, and ends with a `name_list`."""
    letters = 0
    for row in rows:
        if (letters := letters + len(row[-1])) > _MOST_NAME_LETTERS and row[0] < _ALWAYS_LISTED:
            return
        yield row


def format_table(header: Sequence[str], rows: Iterable[Iterable[Any]], delimiter: str = "\t") -> str:
    """None and numbers that are not finite become empty cells."""
    return "".join(delimiter.join(_cell(v, delimiter) for v in row) + "\n" for row in (header, *rows))


def format_rows(rows: Sequence[Mapping[str, Any]], leading: Sequence[str], delimiter: str = "\t") -> str:
    """The `leading` columns, then every other key that a row has."""
    header = list(dict.fromkeys([*leading, *(key for row in rows for key in row)]))
    return format_table(header, ([row.get(key) for key in header] for row in rows), delimiter)


def read_rows(path: Path) -> list[Row]:
    """A .csv or .tsv file's rows, with numbers as numbers and empty cells as None."""
    csv.field_size_limit(_LONGEST_CELL)
    with path.open(encoding="utf-8", newline="") as file:
        reader = csv.reader(file, delimiter="," if path.suffix == ".csv" else "\t")
        header = next(reader, [])
        return [dict(zip(header, map(_parse, cells), strict=True)) for cells in reader if cells]


def _cell(value: Any, delimiter: str) -> str:
    if isinstance(value, float | np.floating):
        return f"{value:.10g}" if math.isfinite(value) else ""
    if not isinstance(value, str):
        return "" if value is None else str(value)
    if value.startswith(_FORMULA_STARTS):
        value = "'" + value
    # The csv module would quote every JSON list, which `cut` and `awk` could then not pass on.
    if value.startswith('"') or any(mark in value for mark in (delimiter, "\n", "\r")):
        return '"' + value.replace('"', '""') + '"'
    return value


def _parse(cell: str) -> int | float | str | None:
    try:
        number = float(cell)
    except ValueError:
        return cell or None
    return int(cell) if cell.isdigit() else plain(number)
