"""Write the tables and figures of docs/paper.md from finished runs.

    python benchmarks/study.py RUNS... [--work WORK]

The page gives the sweeps that make the runs. WORK is the folder of `performance.py`, with MrBayes's chains.
Without runs under the paper's settings, only the fast schedule's tables are written.
"""

from pathlib import Path

import numpy as np
from measuring import parser_for, read_json
from pages import put_figure, put_section, table

from vbpinf.reporting.charts import Series, line_chart, series_of
from vbpinf.reporting.comparison import published
from vbpinf.reporting.comparison.labels import by_method
from vbpinf.reporting.comparison.records import MEASURES, read_runs
from vbpinf.reporting.gaps import GAPS, summarise_gaps
from vbpinf.reporting.svg import INK, MUTED, PALETTE

PAGE, DEFAULT = "paper.md", "Copula"
METHODS = *published.GAPS, DEFAULT
WITH_QUADRIPARTITIONS = "PSP + quadripartitions"
COLOURS = dict(zip(METHODS, PALETTE, strict=False))


def first_seeds(roots):
    """The run with the lowest seed, by schedule, data set and method."""
    found = {}
    for data in read_runs(roots)[0]:
        for run in sorted(data.runs, key=lambda run: run.settings["seed"]):
            (method,) = by_method([run])
            method = WITH_QUADRIPARTITIONS if run.settings.get("flow.quadripartitions") else method
            found.setdefault((run.settings["schedule.name"], data.benchmark, method), run)
    return found


def theirs(measure, method, data):
    means, sds = published.BOUNDS[measure][method]
    return means[published.DATA_SETS.index(data)], sds[published.DATA_SETS.index(data)]


def ours(measure, run):
    return run.facts[f"{measure}.mean"], run.facts[f"{measure}.sd"]


def cell(mean, sd):
    return "none" if mean is None else f"{mean:.2f} ({sd:.2f})"


def paper_settings_table(runs):
    rows = []
    for data in published.DATA_SETS:
        for method in published.GAPS:
            if run := runs.get(("paper", data, method)):
                row = {"Data": data.upper(), "Method": method}
                for measure, title in MEASURES.items():
                    row[title] = cell(*ours(measure, run))
                    row[f"Published {title}"] = cell(*theirs(measure, method, data))
                rows.append(row | {"KL": f"{run.facts['kl_to_reference']:.3f}"})
    return table(rows)


def check_fair(runs):
    """On each data set, the fast runs must have had one support and one budget, and been fits alone."""
    facts = (
        "support.trees",
        "support.splits",
        "likelihood_evaluations.train",
        "likelihood_evaluations.total",
    )
    for data in published.DATA_SETS:
        rivals = [run for key, run in runs.items() if key[:2] == ("fast", data)]
        terms = {(run.settings["seed"], *(run.facts[fact] for fact in facts)) for run in rivals}
        if len(terms) > 1 or not all(run.settings.get("fit_only") for run in rivals):
            raise SystemExit(f"The fast runs on {data} differ in support or budget, or lack fit_only=true.")


def fast_schedule_tables(runs):
    data_sets = [data for data in published.DATA_SETS if ("fast", data, DEFAULT) in runs]

    def line(method, source, value_on):
        cells = {data.upper(): value_on(data) for data in data_sets}
        return {"Method": method, "Source": source} | {k: cell(*v) if v else "" for k, v in cells.items()}

    def lines(measure, method):
        if method in published.BOUNDS[measure]:
            yield line(method, "published", lambda data: theirs(measure, method, data))
        if method != "SS":
            yield line(
                method, "fast", lambda d: (run := runs.get(("fast", d, method))) and ours(measure, run)
            )

    def shared(title, fact):
        counts = {data.upper(): f"{runs['fast', data, DEFAULT].facts[fact]:,.0f}" for data in data_sets}
        return {"For every method": title} | counts

    terms = [
        shared("Trees in the support", "support.trees"),
        shared("Likelihood evaluations in training", "likelihood_evaluations.train"),
        shared("With those of the bounds", "likelihood_evaluations.total"),
    ]
    order = METHODS[0], WITH_QUADRIPARTITIONS, *METHODS[1:], "SS"
    bounds = (
        f"### {title}\n\n" + table([row for method in order for row in lines(measure, method)])
        for measure, title in MEASURES.items()
    )
    return "\n\n".join([table(terms), *bounds])


def gaps_table(runs):
    def three(gaps):
        return ", ".join(f"{gap:.2f}" for gap in gaps)

    rows = []
    for method, run in runs.items():
        found, printed = summarise_gaps(run.gaps), published.GAPS.get(method)
        worst = found["worst_amortized"]
        rows.append(
            {
                "Method": method,
                "Mean": three(found[gap] for gap in GAPS),
                "Published mean": three(printed[0]) if printed else "",
                "Worst amortized": f"{three(worst[gap] for gap in GAPS)} (tree {worst['tree']:.0f})",
                f"Published tree {published.GAP_TREE}": three(printed[1]) if printed else "",
            }
        )
    return table(rows)


def curves_figure(runs, chains):
    def bound_panel(column, title, depth):
        lines, end = [], max(run.curves[-1]["step"] for run in runs.values()) / 1000
        for method, run in runs.items():
            line = series_of(run.curves, "step", column, method)
            # A fit that has ended stays where it is.
            steps, bounds = np.append(line.x / 1000, end), np.append(line.y, run.facts[f"{column}.mean"])
            lines.append(Series(method, steps, bounds, COLOURS[method]))
        top = runs[DEFAULT].facts["log_marginal_likelihood.mean"]
        return line_chart(title, "thousands of steps", lines, (top - depth, top))

    divergences = [
        *(series_of(run.curves, "step", "kl_to_reference", m, colour=COLOURS[m]) for m, run in runs.items()),
        *(series_of(rows, "generation", "kl", "MrBayes", colour=MUTED) for rows in chains),
    ]
    logs = [Series(line.label, np.log10(line.x), np.log10(line.y), line.colour) for line in divergences]
    panels = [
        bound_panel("elbo", "ELBO", 6),
        bound_panel("bound_10", "10-sample bound", 0.8),
        line_chart("log10 KL to the reference", "log10 steps, or MrBayes's generations", logs),
    ]
    put_figure("curves.svg", "Training curves on DS1", panels, COLOURS | {"MrBayes": MUTED})


def gaps_figure(runs):
    colours = {"log_marginal_likelihood": INK, "best_bound": PALETTE[0], "bound": PALETTE[1]}
    levels = [row[column] for run in runs.values() for row in run.gaps for column in colours]
    panels = [
        line_chart(
            method,
            "tree, most probable first",
            [
                series_of(run.gaps, "tree", column, column, colour=colour)
                for column, colour in colours.items()
            ],
            (min(levels) - 0.5, max(levels) + 0.5),
        )
        for method, run in runs.items()
    ]
    labels = "log p(Y | tree)", "best bound of the family", "amortized bound"
    put_figure(
        "gaps.svg", "Bounds on single trees of DS1", panels, dict(zip(labels, colours.values(), strict=True))
    )


def main():
    parser = parser_for(__doc__)
    parser.add_argument("runs", nargs="+", type=Path)
    parser.add_argument("--work", type=Path)
    arguments = parser.parse_args()
    runs = first_seeds(arguments.runs)
    schedules = {schedule for schedule, _, _ in runs}
    if "fast" in schedules:
        check_fair(runs)
        put_section(PAGE, "fast-schedule", fast_schedule_tables(runs))
    if "paper" not in schedules:
        return
    put_section(PAGE, "paper-settings", paper_settings_table(runs))
    keys = {method: ("fast" if method == DEFAULT else "paper", "ds1", method) for method in METHODS}
    six = {method: runs[key] for method, key in keys.items() if key in runs}
    chains = sorted(arguments.work.glob("mrbayes/ds1-[0-9]*.json")) if arguments.work else []
    curves_figure(six, map(read_json, chains))
    if analysed := {method: run for method, run in six.items() if run.gaps}:
        put_section(PAGE, "gaps", gaps_table(analysed))
        gaps_figure(analysed)


if __name__ == "__main__":
    main()
