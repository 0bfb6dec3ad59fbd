"""Trees laid out for print with their support values, and the consensus figure. Units are points."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import Summary
from vbpinf.numerics.arrays import Bools, Floats
from vbpinf.reporting.constrained import constrained_nodes
from vbpinf.reporting.drawing import MARGIN, Dot, Drawing, Label, Line, Marks, Pie, Shade
from vbpinf.reporting.lettering import printed_width
from vbpinf.reporting.node_values import Room, add_supports, around
from vbpinf.reporting.posterior_trees import consensus_of
from vbpinf.reporting.style import PLAIN, Stretches, Style, starred
from vbpinf.reporting.svg import round_step
from vbpinf.reporting.wording import support
from vbpinf.trees.consensus import WELL_SUPPORTED, Consensus

# 180 mm, a journal's two columns; with its key, a page fits inside both A4 and Letter.
_WIDTH, _TALLEST = 510.0, 670.0
_NARROWEST_TREE, LEFT = 230.0, 22.0
_ROW_HEIGHTS, _NAME_SIZES = (9.5, 20.0), (7.0, 9.0)
KEY_SIZE, _KEY_ROW = 7.0, 12.0
_SQUARE, _BAR_WIDTH, _BAR_ROOM, _NO_CLADE = 2.2, 1.6, 12.0, "#a5a5a5"

# A mark at (0, 0), if any, and what it means.
KeyEntry = tuple[Dot | Shade | Pie | None, str]


class Colouring(NamedTuple):
    """A pie for each node, whose place and size the layout sets, the words after each name, and the key."""

    pies: Mapping[int, Pie]
    tags: Sequence[str]
    entries: Sequence[KeyEntry]


class LaidOut(NamedTuple):
    """A node stands at `LEFT` plus `scale` times its depth, and at its `y`. `entries` explain the marks."""

    body: Marks
    cuts: list[float]
    width: float
    scale: float
    y: Floats
    entries: list[KeyEntry]


def drawn_consensus(results: Results, outgroup: Sequence[int]) -> Consensus:
    """Rooted on the outgroup, or else at the midpoint."""
    return consensus_of(results, outgroup) if outgroup else consensus_of(results).rooted_at_midpoint()


def consensus_figure(
    results: Results, outgroup: Sequence[int] = (), style: Style = PLAIN, colouring: Colouring | None = None
) -> Drawing:
    tree, taxa, summary = drawn_consensus(results, outgroup), results.taxa, results.summary
    # The two edges at the root are one split, shown once, and not at all if it is a taxon's own.
    repeated, depths = np.flatnonzero(tree.parent == tree.top)[-1], tree.depths()
    supported = [node for node in range(tree.n_taxa, tree.top) if node != repeated]
    held = constrained_nodes(tree, taxa, summary)
    laid = lay_out(tree, depths, depths[: tree.n_taxa], taxa, supported, held, style, colouring)
    length, key = round_step((float(depths.max()) or 1.0) / 12), Marks()
    end, y = LEFT + length * laid.scale, 13.0
    key.lines += [Line(LEFT, y, end, y), *(Line(x, y - 2, x, y + 2) for x in (LEFT, end))]
    key.labels.append(Label(f"{length:g} substitutions per site", end + 5, y + 2.5, KEY_SIZE, "key"))
    height = fill_key(key, [(None, support_words(summary, style)), *laid.entries], 30.0)
    return Drawing("Majority-rule consensus tree", laid.width, laid.cuts, laid.body, key, height)


def lay_out(
    tree: Consensus,
    depths: Floats,
    name_depths: Floats,
    taxa: Sequence[str],
    supported: Sequence[int],
    constrained: Bools,
    style: Style,
    colouring: Colouring | None,
    top: float = 0.0,
) -> LaidOut:
    """Below `top`, with a number or a mark at each `supported` node. Type is 7 points or more."""
    names, children, pies = style.names(taxa), tree.ladder(), colouring.pies if colouring else {}
    if colouring:
        names = [(*name[:-1], f"{name[-1]} · {tag}") for name, tag in zip(names, colouring.tags, strict=True)]
    rows, row_height = _rows(tree, children), float(np.clip(_TALLEST / len(names), *_ROW_HEIGHTS))
    radius = min(0.4 * row_height, 6.0) * bool(pies)
    columns, indent = _group_columns(tree, taxa, rows, style), 3 + 0.6 * radius
    unit_widths = np.array([printed_width("".join(name), 1) for name in names])
    unit_columns = [max(printed_width("".join(group.name), 1) for group in column) for column in columns]
    free = _WIDTH - LEFT - MARGIN - _BAR_ROOM * len(columns)
    fitting = (free - _NARROWEST_TREE - indent) / max(unit_widths.max() + sum(unit_columns), 1)
    size = math.floor(10 * np.clip(min(0.65 * row_height, fitting), *_NAME_SIZES)) / 10
    pages = math.ceil(len(names) / int(_TALLEST / _ROW_HEIGHTS[0]))
    per_page = math.ceil(len(names) / pages)
    cuts = [0.0, *(top + row_height * row for row in (*range(per_page, len(names), per_page), len(names)))]

    widths = size * unit_widths + indent
    extent = float(name_depths.max()) or 1.0
    fits = (free - size * sum(unit_columns) - widths) / np.maximum(name_depths, 1e-6 * extent)
    scale = max(float(fits.min()), _NARROWEST_TREE / extent)
    x, y = LEFT + scale * depths, top + row_height * (rows + 0.5)
    starts = LEFT + scale * name_depths

    body, lines, words = Marks(), Room(), Room()
    body.lines += [Line(x[up], y[node], x[node], y[node]) for node, up in enumerate(tree.parent[:-1])]
    body.lines += [
        Line(x[up], y[below[0]], x[up], y[below[-1]]) for up, below in enumerate(children) if below
    ]
    for line in body.lines:
        lines.take(line)
    for name, start, width, middle in zip(names, starts, widths, y, strict=False):
        body.labels.append(
            Label("".join(name), start + indent, middle + 0.35 * size, size, "taxon", False, name)
        )
        words.take(Line(start + indent, middle - 0.45 * size, start + width, middle + 0.55 * size))
    right = float((starts + widths).max())
    words.take(Line(right, 0, math.inf, cuts[-1]))
    for box in (Line(0, 0, right, top), *(Line(0, cut, right, cut) for cut in cuts[1:])):
        words.take(box)
    for column, unit_width in zip(columns, unit_columns, strict=True):
        for group in column:
            _add_group(body, group, right + _BAR_ROOM / 2, top, row_height, per_page, size)
        right += _BAR_ROOM + size * unit_width

    for node, pie in sorted(pies.items(), reverse=True):
        body.pies.append(pie._replace(x=x[node], y=y[node], radius=radius * (0.6 if node < len(taxa) else 1)))
        lines.take(around(x[node], y[node], body.pies[-1].radius))
    radii = {node: radius for node in supported if tree.support[node] >= style.min_support}
    for node in filter(constrained.__getitem__, supported):
        centre = x[node] - (radius and radius + _SQUARE)
        body.dots.append(Dot(centre, y[node], False, "Constrained", _SQUARE))
        lines.take(around(centre, y[node], _SQUARE))
        # A partial constraint leaves open where the free taxa go.
        if radii.pop(node, None) is not None and support(tree.support[node]) != "1":
            radii[node] = x[node] - centre + _SQUARE
    add_supports(body, lines, words, tree, radii, x, y, size - 1.5)

    entries: list[KeyEntry] = []
    if any(not dot.half_side for dot in body.dots):
        entries += [(None, "Where a number has no room:"), (Dot(0, 0, True), f"{WELL_SUPPORTED} or more")]
        entries += [(Dot(0, 0, False), "less")]
    if any(dot.half_side for dot in body.dots):
        entries.append((Dot(0, 0, False, "", _SQUARE), "Constrained, not inferred"))
    if not all(group.is_clade for column in columns for group in column):
        entries.append((Shade(0, -3.5, _BAR_WIDTH, 3.5, _NO_CLADE), "Not a clade of this tree"))
    entries += colouring.entries if colouring else ()
    return LaidOut(body, cuts, max(_WIDTH, right + MARGIN), scale, y, entries)


def support_words(summary: Summary, style: Style, least: float = 0.0) -> str:
    """The tree has clades of a probability under `least`, without numbers."""
    kinds = {"fit_only": "Unchecked", "provisional": "Provisional", "prior_only": "Prior"}
    kind = next((word for flag, word in kinds.items() if summary.get(flag)), "Posterior")
    shown = f" from {style.min_support:g}" if style.min_support > least else f" above {least:g}" * bool(least)
    return f"{kind} probabilities{shown}; 1 is above 0.999."


def fill_key(key: Marks, entries: Sequence[KeyEntry], y: float) -> float:
    """In rows from the baseline `y` down. An entry with no words ends a row. Returns the key's height."""
    x = LEFT
    for mark, words in entries:
        before = mark.right + 4 if isinstance(mark, Shade) else 10 if mark else 0
        width = before + printed_width(words, KEY_SIZE)
        if x > LEFT and (not words or x + width > _WIDTH - MARGIN):
            x, y = LEFT, y + _KEY_ROW
        middle = y - 2.5
        if isinstance(mark, Shade):
            key.shades.append(Shade(x, middle + mark.top, x + mark.right, middle + mark.bottom, mark.colour))
        elif isinstance(mark, Pie):
            key.pies.append(mark._replace(x=x + 3.5, y=middle, radius=3.5))
        elif mark:
            key.dots.append(mark._replace(x=x + 3.5, y=middle))
        if words:
            key.labels.append(Label(words, x + before, y, KEY_SIZE, "key"))
            x += width + 10
    return y + MARGIN


class _Bracket(NamedTuple):
    """A named group, with its taxa's rows in rising order."""

    name: Stretches
    rows: list[int]
    is_clade: bool


def _group_columns(tree: Consensus, taxa: Sequence[str], rows: Floats, style: Style) -> list[list[_Bracket]]:
    """A group stands to the right of the shorter ones that it overlaps."""
    if not style.clades:
        return []
    numbers, below, groups = {name: taxon for taxon, name in enumerate(taxa)}, tree.members(), []
    for name, names in style.clades.items():
        if members := [numbers[one] for one in names if one in numbers]:
            is_clade = len(members) in below[below[:, members].all(1)].sum(1)
            stretches = starred(name if is_clade else f"“{name}”")
            groups.append(_Bracket(stretches, sorted(map(int, rows[members])), is_clade))
    columns: list[list[_Bracket]] = [[] for _ in groups]
    taken = np.zeros(len(taxa), int)
    for group in sorted(groups, key=lambda group: group.rows[-1] - group.rows[0]):
        span = taken[group.rows[0] : group.rows[-1] + 1]
        columns[span.max()].append(group)
        span[:] = span.max() + 1
    return list(filter(None, columns))


def _add_group(
    body: Marks, group: _Bracket, x: float, top: float, row_height: float, per_page: int, size: float
) -> None:
    """A bar and the name for each run of its rows on each page."""
    for _, run in itertools.groupby(
        enumerate(group.rows), lambda pair: (pair[1] - pair[0], pair[1] // per_page)
    ):
        rows = [row for _, row in run]
        high, low = top + row_height * (rows[0] + 0.12), top + row_height * (rows[-1] + 0.88)
        body.shades.append(Shade(x, high, x + _BAR_WIDTH, low, "#000000" if group.is_clade else _NO_CLADE))
        baseline = (high + low) / 2 + 0.35 * size
        body.labels.append(Label("".join(group.name), x + 5, baseline, size, "clade", False, group.name))


def _rows(tree: Consensus, children: list[list[int]]) -> Floats:
    """Taxa take whole rows, and an inner node lies midway between its outer children."""
    order = list(tree.preorder(children))
    rows = np.zeros(len(order))
    rows[[node for node in order if node < tree.n_taxa]] = np.arange(tree.n_taxa)
    for node in reversed(order):
        if children[node]:
            rows[node] = (rows[children[node][0]] + rows[children[node][-1]]) / 2
    return rows
