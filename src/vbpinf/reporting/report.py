"""report.html: one run, on one self-contained page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from vbpinf.analysis.results import Results
from vbpinf.data.write_trees import format_newick
from vbpinf.reporting.charts import line_chart, marked_histogram, series_of, settled_limits
from vbpinf.reporting.drawing import Drawing
from vbpinf.reporting.methods import describe_methods, has_capped_weights, model_name
from vbpinf.reporting.pages import render
from vbpinf.reporting.parameters import parameter_groups
from vbpinf.reporting.posterior_trees import consensus_of, nontrivial_rows, smaller_side
from vbpinf.reporting.sources import sources_of
from vbpinf.reporting.svg import PALETTE
from vbpinf.reporting.tables import Row, flatten, plain
from vbpinf.reporting.tree_figure import consensus_figure
from vbpinf.reporting.wording import (
    PREDICTIVE_STATISTICS,
    WELL_SUPPORTED,
    predictive_sentence,
    ranking_rows,
    verdict_of,
)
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
    """`figure` is `consensus_figure(results, outgroup)`, if the caller has it already."""
    summary, config, sample = plain(results.summary), plain(config), results.sample
    consensus = consensus_of(results)
    uncertain = [
        r for r in nontrivial_rows(results) if _UNLIKELY <= results.splits.probability[r] < WELL_SUPPORTED
    ]
    return render(
        "report.html",
        summary=summary,
        model_name=model_name(summary, config),
        ranking=ranking_rows(summary),
        verdict=verdict_of(summary),
        sources=sources_of(summary),
        capped=has_capped_weights(flatten(summary)),
        n_taxa=len(results.taxa),
        tree=(figure or consensus_figure(results, outgroup)).as_svg(),
        supports=consensus.support[consensus.n_taxa : consensus.top].tolist(),
        well_supported=WELL_SUPPORTED,
        unlikely=_UNLIKELY,
        negligible=_NEGLIGIBLE,
        outgroup=[results.taxa[taxon] for taxon in outgroup],
        outgroup_is_split=bool(outgroup) and consensus.outgroup_edge(outgroup)[1] == 0,
        topologies=_topology_rows(results, outgroup),
        credible_size=_credible_size(results),
        n_uncertain=len(uncertain),
        splits=_split_rows(results, uncertain),
        parameters=parameter_groups(sample, summary),
        predictive_sentence=predictive_sentence(summary),
        predictive_charts=_predictive_charts(summary),
        curves=_curve_charts(curves),
        methods=describe_methods(summary, config, len(results.taxa), len(sample.lengths)),
        settings=flatten(config),
    )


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


def _split_rows(results: Results, uncertain: list[int]) -> list[Row]:
    splits = results.splits
    nearest_even = sorted(uncertain, key=lambda row: abs(splits.probability[row] - 0.5))[:_MOST_SPLITS]
    return [
        {
            "probability": splits.probability[row],
            "standard_error": splits.standard_error[row],
            "taxa": smaller_side(splits.clades[row], results.taxa),
        }
        for row in sorted(nearest_even)
    ]


def _predictive_charts(summary: Row) -> list[Markup]:
    statistics = (summary.get("predictive_check") or {}).get("statistics", {})
    return [
        marked_histogram(
            PREDICTIVE_STATISTICS[name].title, row["counts"], (row["lowest"], row["highest"]), row["observed"]
        )
        for name, row in statistics.items()
    ]


def _curve_charts(curves: Sequence[Mapping[str, float]]) -> list[Markup]:
    bounds = [
        series_of(curves, "step", "elbo", "ELBO"),
        series_of(curves, "step", "bound_10", "10-sample bound", colour=PALETTE[1]),
    ]
    divergence = [series_of(curves, "step", "kl_to_reference", "KL")]
    return [
        line_chart("Lower bounds", "step", bounds, settled_limits(bounds), legend=True),
        line_chart(
            "Inverse temperature", "step", [series_of(curves, "step", "inverse_temperature", "Annealing")]
        ),
        line_chart("KL to the reference", "step", divergence, settled_limits(divergence, falling=True)),
    ]
