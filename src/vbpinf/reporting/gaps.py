"""The inference gaps of single topologies, as a table, a figure and a summary."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from markupsafe import Markup

from vbpinf.reporting.atomic import write_together
from vbpinf.reporting.charts import line_chart, series_of
from vbpinf.reporting.svg import INK, PALETTE, element, picture
from vbpinf.reporting.tables import Row, format_rows, plain

GAPS = ("approximation", "amortization", "inference")
GAP_COLUMNS = ("tree", "probability", "log_marginal_likelihood", "bound", "best_bound", *GAPS)
_PANEL = (820, 280)

Rows = Sequence[Mapping[str, Any]]


def write_gaps(folder: Path, rows: Rows) -> Row:
    """Write gaps.svg and gaps.tsv, with a row per tree, and return `summarise_gaps` of the rows."""
    write_together(
        {folder / "gaps.svg": draw_gaps(rows), folder / "gaps.tsv": format_rows(rows, GAP_COLUMNS)}
    )
    return summarise_gaps(rows)


def summarise_gaps(rows: Rows) -> Row:
    """The number of `trees` with finite gaps, each gap's unweighted mean, and the `worst_amortized` tree."""
    finite = [row for row in plain(rows) if all(row[gap] is not None for gap in GAPS)]
    worst: Row = max(finite, key=lambda row: row["amortization"], default={})
    return {
        "trees": len(finite),
        **{gap: fmean(row[gap] for row in finite) if finite else None for gap in GAPS},
        "worst_amortized": {key: worst.get(key) for key in ("tree", *GAPS)},
    }


def draw_gaps(rows: Rows) -> Markup:
    """The bounds on each tree, as in Figure 3 of Zhang (2020), above the gaps between them."""
    levels = [
        series_of(rows, "tree", "log_marginal_likelihood", "log p(Y | tree)", colour=INK),
        series_of(rows, "tree", "best_bound", "best bound", colour=PALETTE[0]),
        series_of(rows, "tree", "bound", "amortized bound", colour=PALETTE[1]),
    ]
    gaps = [series_of(rows, "tree", gap, gap, colour=PALETTE[index]) for index, gap in enumerate(GAPS, 2)]
    upper, lower = (
        line_chart(title, "tree, most probable first", series, size=_PANEL, legend=True, dots=True)
        for title, series in (("Bounds (nats)", levels), ("Gaps (nats)", gaps))
    )
    width, height = _PANEL
    below = element("g", lower, transform=f"translate(0 {height})")
    return picture(width, 2 * height, "Inference gaps", [upper, below])
