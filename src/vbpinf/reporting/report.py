"""report.html: one run, on one self-contained page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from vbpinf.analysis.results import Results
from vbpinf.data.write_trees import format_newick
from vbpinf.reporting.charts import EVALUATIONS, line_chart, series_of, settled_limits, with_evaluations
from vbpinf.reporting.constrained import constrained_nodes
from vbpinf.reporting.dated.clades import SampledClades
from vbpinf.reporting.dated.figure import dated_figure
from vbpinf.reporting.dated.section import dated_section
from vbpinf.reporting.dated.summary_tree import summary_tree
from vbpinf.reporting.drawing import Drawing
from vbpinf.reporting.methods import describe_methods, has_capped_weights, model_name
from vbpinf.reporting.pages import render
from vbpinf.reporting.parameters import parameter_groups
from vbpinf.reporting.posterior_trees import consensus_of, smaller_side
from vbpinf.reporting.questions.section import questions_section
from vbpinf.reporting.style import PLAIN, Style
from vbpinf.reporting.svg import PALETTE
from vbpinf.reporting.tables import Row, flatten, plain
from vbpinf.reporting.tree_figure import consensus_figure
from vbpinf.reporting.wording import (
    PARTITION_COLUMNS,
    average_rows,
    partition_rows,
    ranking_rows,
    verdict_of,
    why_no_evidence,
)
from vbpinf.trees.consensus import WELL_SUPPORTED
from vbpinf.trees.splits import edge_clades

_MOST_TOPOLOGIES = 10
_MOST_SPLITS = 30
_LARGEST_CREDIBLE_SET = 1000
_UNLIKELY = 0.05
_NEGLIGIBLE = 0.001


def render_report(
    results: Results,
    config: Mapping[str, Any],
    curves: Sequence[Mapping[str, float]],
    outgroup: Sequence[int],
    figure: Drawing | None = None,
) -> str:
    """`figure` is the dated tree's, or else the consensus tree's, if the caller has it already."""
    summary, config, sample = plain(results.summary), plain(config), results.sample
    figure, roots = figure or main_figure(results, outgroup), [results.taxa[taxon] for taxon in outgroup]
    genes = summary["input"].get("genes", [])
    return render(
        "report.html",
        **_uncertain(results),
        **({"dated": dated_section(results, summary)} if results.dated else _trees(results, outgroup)),
        tree=figure.as_svg(),
        overview=(overview := figure.overview()) and overview.as_svg(),
        summary=summary,
        model_name=model_name(summary, config),
        ranking=ranking_rows(summary),
        chosen=partition_rows(summary),
        chosen_columns=PARTITION_COLUMNS,
        lacking=[gene for gene in genes if gene["lacks"] and genes[1:]],
        averages=average_rows(summary),
        verdict=verdict_of(summary),
        capped=has_capped_weights(flatten(summary)),
        n_taxa=len(results.taxa),
        well_supported=WELL_SUPPORTED,
        unlikely=_UNLIKELY,
        why_no_evidence=why_no_evidence(summary),
        parameters=parameter_groups(sample, summary),
        questions=questions_section(results, summary),
        curves=_curve_charts(curves, config.get("particles", 1)),
        methods=describe_methods(
            summary, config | {"outgroup": roots}, len(results.taxa), len(sample.lengths)
        ),
        settings=flatten(config),
    )


def main_figure(results: Results, outgroup: Sequence[int], style: Style = PLAIN) -> Drawing:
    if results.dated:
        return dated_figure(summary_tree(SampledClades(results.dated)), results.taxa, results.summary, style)
    return consensus_figure(results, outgroup, style)


def _trees(results: Results, outgroup: Sequence[int]) -> Row:
    consensus = consensus_of(results)
    inner = slice(consensus.n_taxa, consensus.top)
    held = constrained_nodes(consensus, results.taxa, results.summary)[inner]
    return {
        "n_supported": int((consensus.support[inner][~held] >= WELL_SUPPORTED).sum()),
        "n_constrained": int(held.sum()),
        "negligible": _NEGLIGIBLE,
        "outgroup": [results.taxa[taxon] for taxon in outgroup],
        "outgroup_is_split": bool(outgroup) and consensus.outgroup_edge(outgroup)[1] == 0,
        "topologies": _topology_rows(results, outgroup),
        "credible_size": _credible_size(results),
    }


def _topology_rows(results: Results, outgroup: Sequence[int]) -> list[Row]:
    """The most probable topologies, each with the splits that the first one lacks."""
    weights = results.topologies.weights
    children = results.topologies.children[: max((weights[:_MOST_TOPOLOGIES] >= _NEGLIGIBLE).sum(), 1)]
    clades = edge_clades(children)
    in_first = {clade.tobytes() for clade in clades[0]}
    return [
        {
            "probability": weights[rank],
            "cumulative": weights[: rank + 1].sum(),
            "new_clades": [
                smaller_side(c, results.taxa) for c in clades[rank] if c.tobytes() not in in_first
            ],
            "newick": format_newick(tree, results.taxa, outgroup=outgroup),
        }
        for rank, tree in enumerate(children)
    ]


def _credible_size(results: Results) -> int | None:
    """The size of the 95% credible set, unless it is too large to have been sampled well."""
    reached = np.flatnonzero(results.topologies.weights[:_LARGEST_CREDIBLE_SET].cumsum() >= 0.95)
    return int(reached[0]) + 1 if len(reached) else None


def _uncertain(results: Results) -> Row:
    """How many splits or clades are in doubt, and those nearest to one half."""
    chances, errors = results.groups.probability, results.groups.standard_error
    uncertain = np.flatnonzero((chances >= _UNLIKELY) & (chances < WELL_SUPPORTED)).tolist()
    nearest_even = sorted(uncertain, key=lambda row: abs(chances[row] - 0.5))[:_MOST_SPLITS]
    shown = [
        {"probability": chances[r], "standard_error": errors[r], "taxa": results.group_names(r)}
        for r in sorted(nearest_even)
    ]
    return {"n_uncertain": len(uncertain), "splits": shown}


def _curve_charts(curves: Sequence[Mapping[str, float]], particles: int) -> list[Markup]:
    refitted, curves = any(row.get("refit_draws") for row in curves), with_evaluations(curves, particles)
    axis, label = (EVALUATIONS, f"{EVALUATIONS} (dashed: the refit)") if refitted else ("step", "step")
    bounds = [
        series_of(curves, axis, "elbo", "ELBO"),
        series_of(curves, axis, "bound_10", "10-sample bound", colour=PALETTE[1]),
    ]
    divergence = [series_of(curves, axis, "kl_to_reference", "KL")]
    return [
        line_chart("Lower bounds", label, bounds, settled_limits(bounds), legend=True),
        line_chart(
            "Inverse temperature", "step", [series_of(curves, "step", "inverse_temperature", "Annealing")]
        ),
        line_chart("KL to the reference", label, divergence, settled_limits(divergence, falling=True)),
    ]
