"""Numbers and verdicts in words, the same in the terminal and on the pages."""

import math
from collections.abc import Mapping
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from typing import Any, NamedTuple

from vbpinf.analysis.run_summary import Summary
from vbpinf.trees.consensus import WELL_SUPPORTED
from vbpinf.words import some_of

MISSING = "\N{EN DASH}"

_MOST_AVERAGED, _LEAST_AVERAGED = 8, 0.01


class Verdict(NamedTuple):
    """`passed` is true only of a finished posterior with no warnings."""

    passed: bool
    headline: str
    explanation: str


class Statistic(NamedTuple):
    """What a predictive statistic is called, and what the data have if theirs is too low or too high."""

    title: str
    low: str
    high: str


PREDICTIVE_STATISTICS = {
    "site_patterns": Statistic(
        "Entropy of the site patterns", "more repeated site patterns", "fewer repeated site patterns"
    ),
    "states_per_site": Statistic(
        "Different states at a site", "fewer different states at a site", "more different states at a site"
    ),
    "composition": Statistic(
        "Composition among taxa (χ²)",
        "a more even composition among taxa",
        "a more uneven composition among taxa",
    ),
}


def predictive_sentence(summary: Summary) -> str:
    """The posterior predictive check in a sentence or two; empty if the run has none."""
    if not (check := summary.get("predictive_check")):
        return ""
    source = "prior" if summary["prior_only"] else "posterior"
    simulated = f"{check['replicates']} data sets simulated from the {source}"
    failed = failed_partitions(check)
    if misfits := misfits_of(check):
        whole = f"the alignment has {some_of(misfits)} than any of {simulated}."
        return f"The model misses something in these data: {whole}" + (
            f" It fails in {some_of(failed)}." if failed else ""
        )
    if failed:
        return f"The model misses something in {some_of(failed)}, though the whole looks like {simulated}."
    return f"The model passes its predictive check: the alignment looks like {simulated}."


def misfits_of(check: Mapping[str, Any]) -> list[str]:
    """What the data have and no replicate has, in the check of the alignment or of one partition."""
    return [
        getattr(PREDICTIVE_STATISTICS[name], "low" if row["observed"] < row["mean"] else "high")
        for name, row in check["statistics"].items()
        if row["misfit"]
    ]


def failed_partitions(check: Mapping[str, Any]) -> list[str]:
    return [partition["name"] for partition in check.get("partitions", ()) if misfits_of(partition)]


def from_log(value: float) -> str:
    """To three digits, also beyond the range of a float."""
    return format(Decimal(value).exp(Context(prec=3, Emin=MIN_EMIN, Emax=MAX_EMAX)), "g").replace("e+", "e")


def compared_models(summary: Summary) -> list[dict[str, Any]]:
    """Those of which one was chosen. An average over matrices also has a ranking, but chooses none."""
    rows = summary.get("model_ranking") or []
    return [] if any(row["method"] == "average" for row in rows) else rows


def ranking_rows(summary: Summary) -> list[tuple[str, str, str, str]]:
    """What `auto` compared, best first: the model, its evidence, its probability, and a remark."""
    # Later evaluations change the evidence of the chosen one.
    rows = [row | summary["evidence"] if row["chosen"] else row for row in compared_models(summary)]
    rough = "rough" if summary.get("partition_models") else "rough; dropped early"
    return [
        (
            row["model"],
            estimate(row["value"], row["standard_error"]),
            MISSING if row["probability"] is None else probability(row["probability"]),
            "chosen" if row["chosen"] else rough if row["method"] == "laplace" else "",
        )
        for row in rows
    ]


PARTITION_COLUMNS = ("Partition", "Sites", "Model", "Probability", "Next best")


def partition_rows(summary: Summary) -> list[tuple[str, ...]]:
    """What `auto` chose for each partition, under `PARTITION_COLUMNS`."""
    rows: list[tuple[str, ...]] = []
    for number, chosen in enumerate(summary.get("partition_models") or ()):
        (best, rival, *_), sites = chosen["models"], summary["model"]["partitions"][number]["sites"]
        second = f"{rival['model']} ({probability(rival['probability'])})"
        rows.append((chosen["name"], f"{sites:,}", best["model"], probability(best["probability"]), second))
    return rows


def average_rows(summary: Summary) -> list[tuple[str, list[tuple[str, float]], float]]:
    """Each average over models: its partitions' names, its likely models, and the others' probability."""
    partitions, rows = summary["model"].get("partitions") or [], []
    for average in summary.get("model_averages") or ():
        models = [(row["model"], row["probability"]) for row in average["models"]]
        likely = [row for row in models[:_MOST_AVERAGED] if row[1] >= _LEAST_AVERAGED] or models[:1]
        names = [partitions[number - 1]["name"] for number in average["partitions"] if partitions[1:]]
        rows.append((", ".join(names), likely, sum(chance for _, chance in models[len(likely) :])))
    return rows


def why_no_evidence(summary: Mapping[str, Any]) -> str:
    if summary["provisional"]:
        return "not yet estimated"
    if summary["fit_only"] or summary["prior_only"]:
        return "not estimated"
    return "left out" if summary.get("evidence_left_out") else "no estimate can be trusted"


def verdict_of(summary: Summary) -> Verdict:
    if summary["provisional"]:
        return Verdict(
            False,
            "Provisional results: the run has not finished",
            "The errors are those so far, and the checks are still to come.",
        )
    if summary["fit_only"]:
        return Verdict(
            False,
            "Fit only: the bounds are final, but the trees are unchecked",
            "They are the approximation's own, and may be far from the posterior. "
            "For trees to quote, run without fit_only=true.",
        )
    if summary["prior_only"]:
        return Verdict(
            False,
            "Prior only: the sequences were not used",
            "These trees and parameters show what the priors say by themselves.",
        )
    if count := len(summary["warnings"]):
        warnings = "the warning" if count == 1 else f"the {count} warnings"
        return Verdict(False, f"Do not rely on these results before reading {warnings}", "")
    return Verdict(
        True,
        "The run has converged",
        "Its trees and probabilities can be trusted to within the errors shown, given this alignment and "
        "this model.",
    )


def number(value: Any, spec: str = ".2f") -> str:
    """With a true minus sign; a dash for anything but a finite number."""
    if not isinstance(value, int | float) or not math.isfinite(value):
        return MISSING
    shown = format(value, "+z" + spec[1:] if spec.startswith("+") else "z" + spec)
    return shown.replace("-", "\N{MINUS SIGN}", 1) if shown.startswith("-") else shown


def form_for(sd: float, value: float) -> str:
    """The format that shows a value down to the second digit of its standard deviation."""
    if sd <= 1e-12 * abs(value):
        return ".6g"
    decimals = max(1 - math.floor(math.log10(sd)), 0)
    return f".{decimals}f" if decimals <= 7 and abs(value) < 1e9 else ".3g"


def error(value: Any, decimals: int = 2) -> str:
    """A standard error, which never reads as zero: no finite sample shows that."""
    if not isinstance(value, int | float) or not math.isfinite(value):
        return MISSING
    if value < 0.001:
        return "<0.001"
    return number(value, f".{max(decimals, 3) if value < 0.01 else decimals}f")


def estimate(value: float | None, standard_error: float | None) -> str:
    """A value with its error, both to the same decimals."""
    if value is None or not standard_error:
        return number(value)
    form = ".3f" if standard_error < 0.01 else ".2f"
    return f"{number(value, form)} ± {number(max(standard_error, 0.001), form)}"


def probability(value: float) -> str:
    """Three decimals, which neither claim certainty nor round across the line for good support."""
    if value >= 0.9995:
        return ">0.999"
    if value < 0.0005:
        return "<0.001"
    return f"{min(value, WELL_SUPPORTED - 0.001) if value < WELL_SUPPORTED else value:.3f}"


def support(value: float) -> str:
    """For a tree, where room is short: two decimals unless they would mislead, and 1 for over 0.999."""
    if value >= 0.9995:
        return "1"
    short = f"{value:.2f}"
    misleads = short in ("1.00", "0.50") or value < WELL_SUPPORTED <= float(short)
    return probability(value) if misleads else short


def share(value: Any) -> str:
    """A percentage that is 0% or 100% only when it is exactly that."""
    if isinstance(value, float) and (0 < value < 0.001 or 0.999 < value < 1):
        return "<0.1%" if value < 0.5 else ">99.9%"
    return number(value, ".1%")


def counted(value: float | None, noun: str) -> str:
    return f"{number(value, ',.0f')} {noun}{'' if value == 1 else 's'}"
