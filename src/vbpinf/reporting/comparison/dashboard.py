"""The dashboard's page."""

import itertools
import os
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from urllib.parse import quote

from markupsafe import Markup

from vbpinf.reporting.charts import EVALUATIONS, band_of, line_chart, settled_limits, with_evaluations
from vbpinf.reporting.comparison import published
from vbpinf.reporting.comparison.bounds_table import BoundsTable
from vbpinf.reporting.comparison.labels import by_difference
from vbpinf.reporting.comparison.ranking import against, by_constraints, representatives
from vbpinf.reporting.comparison.records import ABSENT, DataSet, Run, group_by
from vbpinf.reporting.comparison.sections import Answer
from vbpinf.reporting.gaps import GAPS, draw_gaps, summarise_gaps
from vbpinf.reporting.pages import render
from vbpinf.reporting.svg import PALETTE
from vbpinf.reporting.tables import Row

_CURVES = {"elbo": "ELBO", "bound_10": "10-sample bound", "kl_to_reference": "KL to the reference"}
_SPELLED_OUT = {
    "LB (K=1)": "Lower bound with one sample: the ELBO",
    "LB (K=10)": "Lower bound with ten samples",
    "ML": "Log marginal likelihood, by plain importance sampling from the fit",
}
_CHART_SIZE = (402, 250)
_VISIBLE_SPLIT = 0.01


def render_dashboard(
    data_sets: Sequence[DataSet],
    problems: Mapping[str, str],
    table: BoundsTable,
    answers: Sequence[Answer],
    page: Path,
) -> str:
    """`page` is where the text will be written, which its links depend on."""
    runs = [run for data in data_sets for run in data.runs]
    return render(
        "compare.html",
        runs=runs,
        problems=problems,
        table=table,
        answers=answers,
        links={run.name: _link(run, page) for run in runs},
        spelled_out=_SPELLED_OUT,
        panels=[_panel(data) for data in data_sets],
        differing=_differing_settings(runs),
        published=published,
        gap_names=GAPS,
    )


def _link(run: Run, page: Path) -> str | None:
    """Relative, so that it holds when the page and the runs move together."""
    report = run.folder / "report.html"
    if not report.is_file():
        return None
    if report.anchor != page.resolve().anchor:
        return report.as_uri()
    return quote(os.fsencode(Path(os.path.relpath(report, page.resolve().parent)).as_posix()))


def _panel(data: DataSet) -> Row:
    """All that the page shows about one alignment."""
    groups = by_difference(data.runs)
    colours = {
        run.name: colour for runs, colour in zip(groups.values(), itertools.cycle(PALETTE)) for run in runs
    }
    refitted = any(row["refit_draws"] for run in data.runs for row in run.curves)
    axes = "step", *[EVALUATIONS] * refitted, "seconds"
    rows: dict[str, Row] = {}
    for alike in by_constraints(data):
        best = next(iter(representatives(alike).values()))
        alone = {} if alike.runs[1:] else {"log_bayes_factor": None}
        rows |= {run.name: against(run, best) | alone for run in alike.runs}
    analysed = [run for run in data.runs if run.gaps]
    return {
        "name": data.name,
        "colours": colours,
        "runs": [(run, rows[run.name]) for run in data.runs],
        "legend": [(name, _key(runs), colours[runs[0].name], len(runs)) for name, runs in groups.items()],
        "curves": {axis: list(_curve_charts(groups, axis, colours)) for axis in axes},
        "gaps": [(run.name, summarise_gaps(run.gaps), draw_gaps(run.gaps)) for run in analysed],
        "published_gaps": data.benchmark == published.GAP_DATA_SET
        and any(r.has_published_model for r in analysed),
        "splits": _split_probabilities(data.runs),
        "baseline": next(iter(representatives(data).values())).name,
    }


def _key(runs: Sequence[Run]) -> str:
    return "\n".join(run.name for run in runs)


def _curve_charts(groups: Mapping[str, list[Run]], axis: str, colours: Mapping[str, str]) -> Iterator[Markup]:
    """A band for each group. A repeat that took other steps, as on a grown support, has its own line."""
    bands = [
        (name, [with_evaluations(run.curves, run.settings.get("particles") or 1) for run in alike], runs)
        for name, runs in groups.items()
        for alike in group_by(runs, lambda run: tuple(row["step"] for row in run.curves))
    ]
    for column, title in _CURVES.items():
        series = [
            band_of(tables, axis, column, name, colour=colours[runs[0].name], key=_key(runs))
            for name, tables, runs in bands
        ]
        limits = settled_limits(series, falling=column == "kl_to_reference")
        yield line_chart(title, axis, series, limits, size=_CHART_SIZE)


def _split_probabilities(runs: Sequence[Run]) -> list[tuple[str, list[float]]]:
    """Each run's probabilities of the splits that any of them takes seriously, in one order."""
    shown = list(
        dict.fromkeys(split for run in runs for split, (p, _) in run.splits.items() if p >= _VISIBLE_SPLIT)
    )
    return [(run.name, [round(run.splits.get(split, ABSENT)[0], 3) for split in shown]) for run in runs]


def _differing_settings(runs: Sequence[Run]) -> list[str]:
    keys = dict.fromkeys(
        key for run in runs for key in run.settings if key not in ("out", "defaulted", "over_block")
    )
    return [key for key in keys if any(run.settings.get(key) != runs[0].settings.get(key) for run in runs)]
