"""The figures' style: from the keys of `summarize`, over the one that the run's folder keeps."""

import dataclasses
import json
from typing import Any

from vbpinf.data.faults import listed
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.rows import heading
from vbpinf.data.tables.taxa import read_columns, read_groups
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import Record, RunFolder
from vbpinf.reporting.style import PLAIN, Style
from vbpinf.settings.typed_text import names_a_file

STYLE_FILE = "figure.json"


def format_style(style: Style) -> str:
    return json.dumps(dataclasses.asdict(style), indent=1, ensure_ascii=False) + "\n"


def current_style(folder: RunFolder | None) -> Style:
    if not folder or not (path := folder.path / STYLE_FILE).exists():
        return PLAIN
    try:
        style = Style(**json.loads(path.read_bytes()))
        texts = [*style.labels.values(), *(name for names in style.clades.values() for name in names)]
        if 0 <= style.min_support <= 1 and all(isinstance(text, str) for text in texts):
            return style
    except (ValueError, TypeError, AttributeError):
        pass
    raise VbpinfError(f"{path} is damaged. Delete it, and give `vbpinf summarize` the figure's keys again.")


def chosen_style(settings: dict[str, Any], folder: RunFolder, record: Record, ledger: Ledger) -> Style:
    """A key that is not given keeps its value, and `none` takes a table away. Excluded taxa may be named."""
    changes = {key: settings[key] for key in ("italics", "min_support") if settings.get(key) is not None}
    for key in ("labels", "clades"):
        if (path := settings.get(key)) and path.lower() == "none" and not names_a_file(path):
            changes[key] = {}
        elif path:
            changes[key] = (_labels if key == "labels" else _clades)(path, record, ledger)
    return dataclasses.replace(current_style(folder), **changes)


def _clades(path: str, record: Record, ledger: Ledger) -> dict[str, list[str]]:
    excluded = record.config["exclude_taxa"] or ()
    groups = read_groups(path, [*record.taxa, *excluded])
    left = {name: [taxon for taxon in taxa if taxon not in excluded] for name, taxa in groups.items()}
    if changed := [name for name in groups if left[name] != groups[name]]:
        ledger.record(Origin(path), "clades", "noted", f"excluded taxa are left out of {listed(changed)}.")
    return {name: taxa for name, taxa in left.items() if taxa}


def _labels(path: str, record: Record, ledger: Ledger) -> dict[str, str]:
    """A taxon with no row, or an empty cell, keeps its name."""
    taxa, excluded = record.taxa, record.config["exclude_taxa"] or ()
    columns = [one for one in read_columns(path, taxa, ledger, 0, excluded) if any(one.cells.values())]
    headed = [one for one in columns if heading(one.title) in ("label", "labels")]
    if len(headed or columns) != 1:
        found = f"{len(columns)} columns beside the names. Head one with 'label'" if columns else "no labels"
        raise VbpinfError(f"{path}: the table has {found}.")
    (column,) = headed or columns
    if unused := [one.title for one in columns if one is not column]:
        ledger.record(Origin(path), "columns", "noted", f"only the labels are used, not {listed(unused)}.")
    return {taxa[taxon]: " ".join(cell.split()) for taxon, cell in sorted(column.cells.items()) if cell}
