"""report.html: one run, on one self-contained page."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from markupsafe import Markup

from vbpinf.analysis.results import Results
from vbpinf.data.write_trees import format_newick
from vbpinf.reporting.charts import histogram, line_chart, series_of, settled_limits
from vbpinf.reporting.methods import describe_methods, has_capped_weights
from vbpinf.reporting.pages import render
from vbpinf.reporting.posterior_trees import consensus_of, nontrivial_rows, smaller_side
from vbpinf.reporting.sources import sources_of
from vbpinf.reporting.svg import PALETTE
from vbpinf.reporting.tables import Row, flatten, plain
from vbpinf.reporting.tree_figure import WELL_SUPPORTED, draw_consensus
from vbpinf.reporting.wording import verdict_of
from vbpinf.trees.splits import edge_clades

_MOST_TOPOLOGIES = 10
_MOST_SPLITS = 30
_LARGEST_CREDIBLE_SET = 1000
_UNLIKELY = 0.05


def render_report(
    results: Results,
    config: Mapping[str, Any],
    curves: Sequence[Mapping[str, float]],
    outgroup: Sequence[int],
) -> str:
    summary, config, sample = plain(results.summary), plain(config), results.sample
    consensus = consensus_of(results)
    uncertain = [
        r for r in nontrivial_rows(results) if _UNLIKELY <= results.splits.probability[r] < WELL_SUPPORTED
    ]
    draws = {"TL": sample.lengths.sum(1), **sample.parameters}
    return render(
        "report.html",
        summary=summary,
        verdict=verdict_of(summary),
        sources=sources_of(summary),
        capped=has_capped_weights(flatten(summary), config),
        n_taxa=len(results.taxa),
        tree=draw_consensus(results, outgroup),
        supports=consensus.support[consensus.n_taxa : consensus.top].tolist(),
        well_supported=WELL_SUPPORTED,
        unlikely=_UNLIKELY,
        outgroup=[results.taxa[taxon] for taxon in outgroup],
        outgroup_is_split=bool(outgroup) and consensus.outgroup_edge(outgroup)[1] == 0,
        topologies=_topology_rows(results, outgroup),
        credible_size=_credible_size(results),
        n_uncertain=len(uncertain),
        splits=_split_rows(results, uncertain),
        histograms=[histogram(name, values) for name, values in draws.items()],
        curves=_curve_charts(curves),
        methods=describe_methods(summary, config, len(results.taxa), len(sample.lengths)),
        settings=flatten(config),
    )


def _topology_rows(results: Results, outgroup: Sequence[int]) -> list[Row]:
    """The most probable topologies, each with the splits that the first one lacks."""
    children, weights = results.topologies.children[:_MOST_TOPOLOGIES], results.topologies.weights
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
