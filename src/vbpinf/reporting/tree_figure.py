"""The consensus tree as a figure, with its support values and a scale bar."""

from collections.abc import Iterator, Sequence

import numpy as np
from markupsafe import Markup

from vbpinf.analysis.results import Results
from vbpinf.numerics.arrays import Floats
from vbpinf.reporting.posterior_trees import consensus_of
from vbpinf.reporting.svg import ALERT, INK, MUTED, element, picture, round_step, text, text_width
from vbpinf.trees.consensus import Consensus

WELL_SUPPORTED = 0.95

_WIDTH, _NARROWEST_TREE, _LEFT, _TOP = 920, 420, 34, 18


def draw_consensus(results: Results, outgroup: Sequence[int] = ()) -> Markup:
    """Rooted on the outgroup, or else at the midpoint. Every taxon has a row, so big trees grow tall."""
    unrooted, taxa = consensus_of(results), results.taxa
    tree = unrooted.rooted_on(outgroup) if outgroup else unrooted.rooted_at_midpoint()
    row_height, font_size = (26, 14) if len(taxa) <= 20 else (19, 12) if len(taxa) <= 80 else (16, 11)

    depths = tree.depths()
    label_widths = np.array([text_width(name, font_size) + 12 for name in taxa])
    extent = float(depths.max()) or 1.0
    room = (_WIDTH - _LEFT - label_widths) / np.maximum(depths[: len(taxa)], 1e-6 * extent)
    scale = max(float(room.min()), _NARROWEST_TREE / extent)
    children = tree.ladder()
    x, y = _LEFT + scale * depths, _TOP + row_height * _rows(tree, children)

    branches = "".join(
        f"M{x[up]:.1f} {y[up]:.1f}V{y[n]:.1f}H{x[n]:.1f}" for n, up in enumerate(tree.parent[:-1])
    )
    bottom = _TOP + row_height * len(taxa) + 12
    parts = [
        element("path", d=branches, fill="none", stroke=INK, stroke_width=1.2, stroke_linecap="square"),
        *(text(name, x[taxon] + 5, y[taxon] + 0.35 * font_size) for taxon, name in enumerate(taxa)),
        *_supports(tree, x, y, font_size - 2),
        *_scale_bar(extent, scale, bottom),
    ]
    width = max(_WIDTH, float((x[: len(taxa)] + label_widths).max()))
    return picture(width, bottom + 16, "Majority-rule consensus tree", parts, font_size)


def _rows(tree: Consensus, children: list[list[int]]) -> Floats:
    """Taxa take whole rows, and an inner node lies midway between its outer children."""
    order = list(tree.preorder(children))
    rows = np.zeros(len(order))
    rows[[node for node in order if node < tree.n_taxa]] = np.arange(tree.n_taxa)
    for node in reversed(order):
        if children[node]:
            rows[node] = (rows[children[node][0]] + rows[children[node][-1]]) / 2
    return rows


def _supports(tree: Consensus, x: Floats, y: Floats, font_size: int) -> Iterator[Markup]:
    """A value sits beside its branch, away from the parent unless another value is already there."""
    width = 2.05 * font_size
    corners = np.full((tree.top, 2), np.inf)
    # The two edges at the root are one split, shown once, and not at all if it is a taxon's own.
    repeated = np.flatnonzero(tree.parent == tree.top)[-1]
    for node in range(tree.n_taxa, tree.top):
        if node == repeated:
            continue
        shifts = (-3, font_size + 1) if y[node] <= y[tree.parent[node]] else (font_size + 1, -3)
        places = [(x[node] - 2, y[node] + shift) for shift in shifts]
        right, base = min(places, key=lambda place: (abs(corners - place) < (width, font_size)).all(1).sum())
        corners[node] = right, base
        height = 0.8 * font_size
        yield element("rect", x=right - width, y=base - height, width=width, height=height + 1, fill="white")
        colour = MUTED if tree.support[node] >= WELL_SUPPORTED else ALERT
        label = f"{tree.support[node]:.2f}"
        yield text(label, right, base, "end", font_size=font_size, fill=colour, class_="support")


def _scale_bar(extent: float, scale: float, y: float) -> Iterator[Markup]:
    length = round_step(extent / 12)
    bar = f"M{_LEFT} {y - 4}v8m0 -4h{length * scale:.1f}m0 -4v8"
    yield element("path", d=bar, fill="none", stroke=INK, stroke_width=1.2, class_="scale-bar")
    yield text(f"{length:g} substitutions per site", _LEFT + length * scale + 8, y + 4, fill=MUTED)
