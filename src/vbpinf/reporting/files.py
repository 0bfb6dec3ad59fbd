"""The files of a finished run."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vbpinf.analysis.results import Results, TreeSample
from vbpinf.data.write_trees import format_sample, format_trprobs
from vbpinf.reporting.annotated_tree import format_annotated
from vbpinf.reporting.atomic import remove_partial_files, write_atomically, write_together
from vbpinf.reporting.dated.files import dated_files
from vbpinf.reporting.posterior_trees import (
    consensus_of,
    format_consensus,
    nontrivial_rows,
    outgroup_indices,
    smaller_side,
)
from vbpinf.reporting.questions.files import question_files
from vbpinf.reporting.report import render_report
from vbpinf.reporting.style import PLAIN, Style
from vbpinf.reporting.tables import (
    CURVE_COLUMNS,
    format_json,
    format_rows,
    format_table,
    name_list,
    without_the_rarest,
)
from vbpinf.reporting.tree_figure import consensus_figure

_SPLIT_COLUMNS = ("probability", "standard_error", "variational_probability", "mean_length")


def write_results(
    folder: Path,
    results: Results,
    config: Mapping[str, Any],
    curves: Sequence[Mapping[str, float]],
    outgroup: Sequence[str] = (),
    style: Style = PLAIN,
) -> None:
    """Write every file or none. summary.json comes last, so that its presence marks a finished run."""
    contents = {
        "metrics.csv": _format_metrics(curves),
        "splits.tsv": format_splits(results),
        "parameters.tsv": _format_parameters(results.sample),
        **question_files(results),
        **rooted_files(results, config, curves, outgroup, style),
        "summary.json": format_json(results.summary),
    }
    remove_partial_files(folder)
    write_together({folder / name: content for name, content in contents.items()})


def rooted_files(
    results: Results,
    config: Mapping[str, Any],
    curves: Sequence[Mapping[str, float]],
    outgroup: Sequence[str] = (),
    style: Style = PLAIN,
) -> dict[str, str | bytes]:
    """The contents, by name, of the files that depend on the root: trees, figures and the report.

    An outgroup roots only the trees in substitutions. Dated trees have their own root.
    """
    taxa, sample = results.taxa, results.sample
    roots = outgroup_indices(taxa, outgroup or ())
    consensus, figure = consensus_of(results, roots), consensus_figure(results, roots, style)
    if results.dated:
        files, shown = dated_files(results, style)
    else:
        nexus, newick = format_sample(sample.children, taxa, sample.lengths, roots)
        files, shown = {"posterior.trees": nexus, "posterior.nwk": newick}, figure
    return files | {
        "topologies.trprobs": format_trprobs(results.topologies, taxa, roots),
        "consensus.nwk": format_consensus(consensus, taxa),
        "consensus.tre": format_annotated(consensus, results, rooted=bool(roots)),
        "consensus.svg": figure.as_svg(),
        "consensus.pdf": figure.as_pdf(),
        "report.html": render_report(results, config, curves, roots, shown),
    }


def write_metrics(folder: Path, curves: Sequence[Mapping[str, float]]) -> None:
    write_atomically(folder / "metrics.csv", _format_metrics(curves))


def _format_metrics(curves: Sequence[Mapping[str, float]]) -> str:
    return format_rows(curves, CURVE_COLUMNS, ",")


def format_splits(results: Results) -> str:
    splits, rows = results.splits, nontrivial_rows(results)
    numbers = [getattr(splits, column)[rows].tolist() for column in _SPLIT_COLUMNS]
    sides = (name_list(smaller_side(clade, results.taxa)) for clade in splits.clades[rows])
    return format_table([*_SPLIT_COLUMNS, "taxa"], without_the_rarest(zip(*numbers, sides, strict=True)))


def _format_parameters(sample: TreeSample) -> str:
    """Tracer needs a first column that counts evenly from 0."""
    columns = sample.table()
    rows = zip(range(len(sample.lengths)), *(values.tolist() for values in columns.values()), strict=True)
    return format_table(["Gen", *columns], rows)
