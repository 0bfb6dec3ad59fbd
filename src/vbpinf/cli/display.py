"""What the terminal shows at the end of a command."""

import shutil
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vbpinf.reporting.sources import sources_of
from vbpinf.reporting.wording import verdict_of
from vbpinf.runs.progress_bars import format_duration

_SPREAD = {"elbo": "ELBO", "bound_10": "10-sample bound", "log_marginal_likelihood": "Importance estimate"}
_DIAGNOSTICS = {
    "kl_to_reference": ("KL to the reference", ".4f"),
    "largest_split_error": ("Largest standard error of a split", ".4f"),
    "ess_fraction": ("Effective share of the draws", ".1%"),
    "pareto_k": ("Pareto k", ".2f"),
    "outside_support": ("Posterior outside the support", ".2%"),
}


def show_results(summary: Mapping[str, Any], folder: Path) -> None:
    rows = [("Log marginal likelihood", _evidence(summary))]
    if "stepping_stone" in summary and summary["evidence"]["method"] != "stepping_stone":
        rows.append(("Stepping stone", _with_error(summary["stepping_stone"])))
    for key, label in _SPREAD.items():
        rows.append((label, f"{_number(summary[key]['mean'])} (sd {_number(summary[key]['sd'])})"))
    for key, (label, form) in _DIAGNOSTICS.items():
        if summary.get(key) is not None:
            source = f" (from {sources_of(summary).splits})" if key == "largest_split_error" else ""
            rows.append((label, format(summary[key], form) + source))
    rows.append(("Time", format_duration(summary["seconds"]["total"])))
    width = min(shutil.get_terminal_size().columns, 110)
    warnings = [
        textwrap.fill(f"Warning: {text}", width, subsequent_indent="  ") for text in summary["warnings"]
    ]
    print(
        "\n"
        + "\n\n".join([verdict_of(summary).headline, format_table(rows), *warnings, f"Results: {folder}"])
        + "\n",
        end="",
        flush=True,
    )


def show_ranking(ranking: Sequence[Mapping[str, Any]], page: Path) -> None:
    rows = [("Alignment", "Model", "Log marginal likelihood", "Log Bayes factor", "Warnings", "Run")]
    for row in ranking:
        evidence = _with_error({"value": row["evidence"], "standard_error": row["standard_error"]})
        factor = _with_error(
            {"value": row["log_bayes_factor"], "standard_error": row["log_bayes_factor_error"]}
        )
        rows.append((row["alignment"], row["model"], evidence, factor, str(row["warnings"]), row["run"]))
    print(format_table(rows) if ranking else "No run has finished.", f"Comparison: {page}", sep="\n\n")


def format_table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _evidence(summary: Mapping[str, Any]) -> str:
    if summary["evidence"]["value"] is None:
        return "not estimated" if summary.get("fit_only") else "no estimate can be trusted"
    return f"{_with_error(summary['evidence'])} (from {sources_of(summary).evidence})"


def _with_error(estimate: Mapping[str, Any]) -> str:
    if estimate["value"] is None:
        return "-"
    return f"{estimate['value']:.3f} +/- {_number(estimate['standard_error'], 3)}"


def _number(value: float | None, decimals: int = 2) -> str:
    return "-" if value is None else f"{value:.{decimals}f}"
