"""Writes the benchmarks' tables and figures into the docs."""

from pathlib import Path

from vbpinf.reporting.svg import element, picture, text, text_width

DOCS = Path(__file__).resolve().parents[1] / "docs"
PANEL = 460, 270
_LEGEND_HEIGHT = 28


def span(values, decimals):
    """The least and the greatest of the values that are not None."""
    kept = [value for value in values if value is not None]
    return " to ".join(dict.fromkeys(f"{pick(kept):.{decimals}f}" for pick in (min, max) if kept))


def plus_minus(estimate):
    """An evidence, as summary.json has it."""
    return (
        "none" if estimate["value"] is None else f"{estimate['value']:.2f} ± {estimate['standard_error']:.2f}"
    )


def table(rows):
    """Markdown, without the columns that are empty throughout."""
    columns = [column for column in rows[0] if any(row[column] != "" for row in rows)]
    lines = columns, ["---"] * len(columns), *([row[column] for column in columns] for row in rows)
    return "\n".join("| " + " | ".join(map(str, cells)) + " |" for cells in lines)


def put_section(page, name, content):
    """Print `content`, and let it replace what stands between the section's two comments."""
    print(f"{content}\n", flush=True)
    before, opening, rest = (DOCS / page).read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    _, closing, after = rest.partition("<!-- end -->")
    if not closing:
        raise SystemExit(f"{page} has no place for the section {name}.")
    (DOCS / page).write_text(f"{before}{opening}\n{content}\n\n{closing}{after}", encoding="utf-8")


def put_figure(file, title, panels, colours):
    """Charts in two columns, under one legend. `colours` maps each label to its colour."""
    (width, height), parts, x = PANEL, [], 60.0
    for label, colour in colours.items():
        parts += [
            element("path", d=f"M{x:.0f} 14h14", stroke=colour, stroke_width=3),
            text(label, x + 19, 18),
        ]
        x += 30 + text_width(label, 11)
    for index, panel in enumerate(panels):
        place = f"translate({index % 2 * width} {_LEGEND_HEIGHT + index // 2 * height})"
        parts.append(element("g", panel, transform=place))
    size = min(len(panels), 2) * width, _LEGEND_HEIGHT + (len(panels) + 1) // 2 * height
    (DOCS / "images" / file).write_text(picture(*size, title, parts), encoding="utf-8")
