"""The summary tree laid out for print, over a time axis, with its intervals. Units are points."""

from collections.abc import Sequence

import numpy as np

from vbpinf.analysis.run_summary import Summary
from vbpinf.reporting.constrained import constrained_nodes
from vbpinf.reporting.dated.summary_tree import SummaryTree
from vbpinf.reporting.dated.timescale import Timescale
from vbpinf.reporting.drawing import Drawing, Label, Line, Marks, Shade
from vbpinf.reporting.lettering import printed_width
from vbpinf.reporting.style import PLAIN, Style
from vbpinf.reporting.svg import GRID
from vbpinf.reporting.tree_figure import KEY_SIZE, LEFT, Colouring, KeyEntry, fill_key, lay_out, support_words
from vbpinf.trees.consensus import MAJORITY

_NODE_COLOUR, _TIP_COLOUR = "#a9cdee", "#f5c48f"
_BAR_HEIGHT, _GRID_WIDTH, _TICK_ROOM = 4.4, 0.5, 44.0
_AXIS, _FIRST_ENTRY, _HEADING, _PAST_THE_AXIS = 3.0, 32.0, 10.0, 34.0


def dated_figure(
    tree: SummaryTree,
    taxa: Sequence[str],
    summary: Summary,
    style: Style = PLAIN,
    colouring: Colouring | None = None,
) -> Drawing:
    """Clades that most trees lack get neither a number nor a bar, which would hide the others'.

    Pies take the place of all bars.
    """
    shape, scale = tree.shape, Timescale.of(summary)
    clades = [node for node in range(len(taxa), shape.top) if shape.support[node] > MAJORITY]
    intervals = {node: tree.interval(node) for node in (*range(len(taxa)), *clades, shape.top)}
    intervals = {node: ends for node, ends in intervals.items() if ends[0] < ends[1] and not colouring}
    oldest = max([tree.heights[shape.top], *(high for _, high in intervals.values())])
    # A name follows its tip's bar.
    latest = np.array([intervals.get(tip, [tree.heights[tip]])[0] for tip in range(len(taxa))])
    youngest = float(latest.min())
    held = constrained_nodes(shape, taxa, summary, dated=True)
    depths = oldest - tree.heights, oldest - latest
    laid = lay_out(shape, *depths, taxa, clades, held, style, colouring, _HEADING)

    def across(height: float) -> float:
        return LEFT + laid.scale * (oldest - height)

    key = Marks()
    key.lines.append(Line(LEFT, _AXIS, across(youngest), _AXIS))
    limits, most = (scale.time(oldest), scale.time(youngest)), (across(youngest) - LEFT) / _TICK_ROOM
    for time, words in scale.ticks(limits, most).items():
        x = across(scale.origin - time)
        label = Label(words, x - printed_width(words, KEY_SIZE) / 2, _AXIS + 11, KEY_SIZE, "time")
        key.lines.append(Line(x, _AXIS, x, _AXIS + 3))
        key.labels.append(label)
        laid.body.labels.append(label._replace(y=_HEADING - 4))
        laid.body.shades.append(
            Shade(x - _GRID_WIDTH / 2, _HEADING, x + _GRID_WIDTH / 2, laid.cuts[-1], GRID)
        )
    if not scale.has_dates:
        key.labels.append(Label("Age", across(youngest) + 16, _AXIS + 11, KEY_SIZE, "key"))
    for node, (low, high) in intervals.items():
        colour = _TIP_COLOUR if node < len(taxa) else _NODE_COLOUR
        laid.body.shades.append(_bar(across(high), across(low), laid.y[node], colour))

    entries: list[KeyEntry] = []
    if not colouring:
        bars = {_NODE_COLOUR: f"a clade's {scale.noun}, if its probability is above 0.5"}
        if any(node < len(taxa) for node in intervals):
            bars[_TIP_COLOUR] = f"a tip's {scale.noun}"
        entries += [(_bar(0, 14, 0, colour), f"95% HPD of {words}") for colour, words in bars.items()]
    words = support_words(summary, style, MAJORITY)
    height = fill_key(key, [*entries, (None, ""), (None, words), *laid.entries], _FIRST_ENTRY)
    width = max(laid.width, across(youngest) + _PAST_THE_AXIS)
    return Drawing("Maximum clade credibility tree", width, laid.cuts, laid.body, key, height)


def _bar(left: float, right: float, y: float, colour: str) -> Shade:
    return Shade(left, y - _BAR_HEIGHT / 2, right, y + _BAR_HEIGHT / 2, colour)
