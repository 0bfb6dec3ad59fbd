"""auspice.json: the summary tree in version 2 of Nextstrain's dataset format."""

import datetime
import json
from collections.abc import Sequence

from vbpinf.analysis.run_summary import Summary
from vbpinf.reporting.dated.summary_tree import SummaryTree
from vbpinf.reporting.dated.timescale import Timescale
from vbpinf.reporting.tables import Row
from vbpinf.reporting.wording import verdict_of


def format_auspice(tree: SummaryTree, taxa: Sequence[str], summary: Summary) -> str:
    """Auspice's time axis is the calendar. A run without one gives its time as the divergence."""
    scale, shape, rates = Timescale.of(summary), tree.shape, tree.sampled.trees.rates
    children, order = shape.ladder(), list(shape.preorder())
    divergence = {shape.top: 0.0}
    for node in order[1:]:
        rate = tree.values_at(node, rates).mean() if scale.has_calendar else 1.0
        divergence[node] = divergence[int(shape.parent[node])] + rate * shape.length[node]
    prefix = "NODE_"
    while any(name.startswith(prefix) for name in taxa):
        prefix += "_"

    # The nodes are joined as text, because the encoder recurses and a tree may be thousands deep.
    text: dict[int, str] = {}
    for node in reversed(order):
        name = taxa[node] if node < len(taxa) else f"{prefix}{shape.top - node:07}"
        attributes = {"div": divergence[node]} | _attributes(tree, node, scale)
        text[node] = json.dumps({"name": name, "node_attrs": attributes})
        if below := ", ".join(text.pop(child) for child in children[node]):
            text[node] = f'{text[node][:-1]}, "children": [{below}]}}'
    return f'{{"version": "v2", "meta": {json.dumps(_meta(summary, scale))}, "tree": {text[shape.top]}}}\n'


def _attributes(tree: SummaryTree, node: int, scale: Timescale) -> Row:
    when = {"value": scale.reading(tree.heights[node])}
    low, high = sorted(map(scale.reading, tree.interval(node)))
    if low < high:
        when["confidence"] = [low, high]
    is_inner = node >= tree.shape.n_taxa
    return {_time_key(scale): when} | ({"posterior": {"value": tree.shape.support[node]}} if is_inner else {})


def _meta(summary: Summary, scale: Timescale) -> Row:
    verdict = verdict_of(summary)
    titles = {_time_key(scale): scale.noun.capitalize(), "posterior": "Clade probability"}
    axis = "substitutions per site" if scale.has_calendar else "time since the root"
    return {
        "title": summary["input"].get("name") or "Dated tree",
        "updated": datetime.date.today().isoformat(),
        "description": f"The maximum clade credibility tree from vbpinf. Divergence is {axis}.",
        "panels": ["tree"],
        "colorings": [{"key": key, "title": title, "type": "continuous"} for key, title in titles.items()],
        "display_defaults": {
            "color_by": _time_key(scale),
            "distance_measure": "num_date" if scale.has_calendar else "div",
        },
    } | ({} if verdict.passed else {"warning": f"{verdict.headline}. See report.html."})


def _time_key(scale: Timescale) -> str:
    return "num_date" if scale.has_calendar else scale.noun
