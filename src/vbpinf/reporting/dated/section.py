"""What the report shows of a dated run."""

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import Summary
from vbpinf.data.timing import AgePrior
from vbpinf.reporting.dated.charts import LEVELS, interval_chart, population_chart, root_to_tip_chart
from vbpinf.reporting.dated.population import population_of
from vbpinf.reporting.dated.timescale import Timescale
from vbpinf.reporting.dated.wording import answers_of, between, signal_sentence
from vbpinf.reporting.tables import Row
from vbpinf.reporting.wording import number

_PERCENTILES = np.arange(1, 100) / 100


def dated_section(results: Results, summary: Summary) -> Row:
    """The values of dated.html."""
    dated, scale, population = summary["dated"], Timescale.of(summary), population_of(results)
    answers, fit = answers_of(summary, results.sample.parameters), dated.get("root_to_tip")
    priors = {row.name: dated["prior"][row.name] for row in answers if row.name in dated["prior"]}
    return {
        "scale": scale,
        "answers": answers,
        "priors": {name: _prior_interval(summary, name, row) for name, row in priors.items()},
        "population": population_chart(population, scale) if population else "",
        "root_to_tip": root_to_tip_chart(fit, results.taxa, scale) if fit else "",
        "signal": signal_sentence(summary),
        "calibrations": [_calibration(one, results, summary) for one in dated["calibrations"]],
    }


def _prior_interval(summary: Summary, name: str, prior: Row) -> str:
    """To the prior's own precision, since it may span many orders of magnitude."""
    low, high, scale = prior["lower"], prior["upper"], Timescale.of(summary)
    if name != "root_height":
        return "" if low == high else " to ".join(number(float(f"{end:.2g}"), "g") for end in (low, high))
    ends = [scale.words(height, height / 10) for height in (low, high)]
    return " to ".join(reversed(ends) if scale.has_dates else ends)


def _calibration(calibration: Row, results: Results, summary: Summary) -> Row:
    name, typed = f"age({calibration['name']})", AgePrior(calibration["kind"], tuple(calibration["values"]))
    quantiles = {"As typed": np.array([typed.quantile(level) for level in LEVELS])}
    if prior := summary["dated"]["prior"].get(name):
        middle = np.interp(LEVELS[1:-1], _PERCENTILES, prior["quantiles"])
        quantiles["Effective prior"] = np.array([prior["lower"], *middle, prior["upper"]])
    if not summary["prior_only"]:
        quantiles["Posterior"] = np.quantile(results.sample.parameters[name], LEVELS)
    chart = interval_chart(calibration["name"], quantiles)
    intervals = {label: between(summary, name, row[0], row[-1]) for label, row in quantiles.items()}
    return {"name": calibration["name"], "typed": str(typed), "intervals": intervals, "chart": chart}
