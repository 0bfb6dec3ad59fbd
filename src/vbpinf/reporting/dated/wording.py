"""A dated run's answers in words, the same in the terminal and in the report."""

from collections.abc import Mapping
from typing import NamedTuple

from vbpinf.analysis.run_summary import Summary
from vbpinf.numerics.arrays import Floats
from vbpinf.reporting.dated.timescale import Timescale
from vbpinf.reporting.intervals import highest_density_interval
from vbpinf.reporting.wording import estimate, form_for, number

# Strong evidence, on the scale by which `compare` reads a log Bayes factor.
STRONG_SIGNAL = 3.0
_RATES = {
    "clock_rate": ("Clock rate", "substitutions per site per"),
    "growth_rate": ("Growth rate", "per"),
}


class DatedEstimate(NamedTuple):
    """`interval` is the 95% HPD interval, or empty if the value was fixed."""

    name: str
    title: str
    mean: str
    interval: str
    unit: str


def answers_of(summary: Summary, drawn: Mapping[str, Floats]) -> list[DatedEstimate]:
    """When the root lived, and how fast the sequences and the population changed. `drawn` is the sample."""
    scale = Timescale.of(summary)
    titles = {"root_height": (f"Root {scale.noun}", "")}
    titles |= {
        name: (title, f"{unit} {scale.unit}") for name, (title, unit) in _RATES.items() if name in drawn
    }
    return [
        DatedEstimate(
            name,
            title,
            in_words(summary, name, summary["parameters"][name]["mean"]),
            between(summary, name, *highest_density_interval(drawn[name])),
            unit,
        )
        for name, (title, unit) in titles.items()
    ]


def in_words(summary: Summary, name: str, value: float) -> str:
    """To the precision of the parameter's posterior. The root's height reads as its date or its age."""
    sd = summary["parameters"][name]["sd"]
    if name == "root_height":
        return Timescale.of(summary).words(value, sd)
    # The low end of a skewed rate must not read as zero.
    return number(value, form_for(min(sd, abs(value)), value))


def between(summary: Summary, name: str, low: float, high: float) -> str:
    if name == "root_height" and Timescale.of(summary).has_dates:
        low, high = high, low
    return "" if low == high else f"{in_words(summary, name, low)} to {in_words(summary, name, high)}"


def signal_sentence(summary: Summary) -> str:
    """Whether the tips' dates explain the data better than one date for all. Empty if that was not tested."""
    signal = (summary.get("dated") or {}).get("signal") or {}
    if (factor := signal.get("log_bayes_factor")) is None:
        return ""
    margin = 2 * (signal["standard_error"] or 0.0)
    if factor - margin > STRONG_SIGNAL:
        finding = "The dates carry signal"
    elif factor + margin < 0:
        finding = "The dates carry no signal"
    else:
        finding = "It is unclear whether the dates carry signal"
    shown = estimate(factor, signal["standard_error"])
    return f"{finding}: their log Bayes factor against one date for all tips is {shown}."
