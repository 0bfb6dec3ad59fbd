"""What the terminal shows at the end of a command."""

import shutil
import sys
import textwrap
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from vbpinf.analysis.run_summary import Summary
from vbpinf.cli.text_tree import AS_ASCII, draw_in_text
from vbpinf.reporting import wording
from vbpinf.reporting.dated.wording import answers_of, signal_sentence
from vbpinf.reporting.questions.wording import replies_of
from vbpinf.reporting.tables import read_rows
from vbpinf.runs.progress_bars import format_duration

if TYPE_CHECKING:
    from vbpinf.reporting.comparison.records import Run
    from vbpinf.reporting.comparison.sections import Answer, Section

_PLAIN_SIGNS = str.maketrans({"\N{MINUS SIGN}": "-", wording.MISSING: "-", "±": "+/-"})
_SPREAD = {"elbo": "ELBO", "bound_10": "10-sample bound", "log_marginal_likelihood": "Importance estimate"}
_DIAGNOSTICS = {
    "kl_to_reference": ("KL to the reference", ".4f"),
    "ess_fraction": ("Effective share of the draws", ".1%"),
    "pareto_k": ("Pareto k", ".2f"),
    "outside_support": ("Posterior outside the support", ".2%"),
}
_WIDEST, _MOST_MODELS, _MOST_PARTITIONS = 110, 6, 12


def show_results(summary: Summary, folder: Path, brief: bool = False) -> None:
    """The verdict, a small tree or a dated one's root and rate, the report's path, and the fit's figures."""
    verdict, report = wording.verdict_of(summary), folder / "report.html"
    blocks = [wrapped(f"{verdict.headline}. {verdict.explanation}")]
    blocks += [wrapped(f"Warning: {text}", "  ") for text in summary["warnings"]]
    if not brief:
        blocks += [wrapped(f"Note: {text}", "  ") for text in summary["notes"]]
        blocks += [
            _ranking(summary),
            _partitions(summary),
            _averages(summary),
            wrapped(signal_sentence(summary).translate(_PLAIN_SIGNS)),
            "\n".join(
                wrapped(f"{question} {answer}".translate(_PLAIN_SIGNS), "  ")
                for question, answer, _ in replies_of(summary).values()
            ),
            aligned(_answer_rows(summary)),
        ]
        if not summary["fit_only"]:
            blocks += (
                _dates(summary, folder) if "dated" in summary else [_consensus(folder / "consensus.nwk")]
            )
        blocks += [f"Report: {report}" if report.exists() else ""]
        blocks += ["The variational fit by itself:\n" + textwrap.indent(aligned(_fit_rows(summary)), "  ")]
    blocks.append(f"Time: {format_duration(summary['seconds']['total'])}\nResults: {folder}")
    print("\n" + "\n\n".join(filter(None, blocks)), flush=True)


def show_comparison(answers: Sequence["Answer"], page: Path, left_out: Mapping[str, str]) -> None:
    """The answers to the questions that the runs pose; with none, each run's evidence."""
    blocks = []
    for answer in [answer for answer in answers if answer.posed] or answers:
        blocks.append(answer.question)
        for section in answer.sections:
            verdicts = [
                wrapped(sentence.words.translate(_PLAIN_SIGNS), "  ") for sentence in section.verdicts
            ]
            table = _section_table(section) if section.entries else ""
            lines = filter(None, [section.title, *verdicts, textwrap.indent(table, "  ")])
            blocks.append("\n".join(lines))
    blocks = blocks or ["No run has finished."]
    if left_out:
        blocks.append(f"Left out, as unfinished or broken: {wording.counted(len(left_out), 'folder')}.")
    print(*blocks, f"Comparison: {page}", sep="\n\n")


def _section_table(section: "Section") -> str:
    """Narrower than the page's: it lacks the readings, and states a source that all rows share once."""
    cells = zip(*(entry.cells for entry in section.entries), strict=True)
    columns = {
        heading: column
        for heading, column in zip(section.columns, cells, strict=True)
        if heading != "Reading"
    }
    sources = [
        heading
        for heading, column in columns.items()
        if heading.lower().endswith("from") and len(set(column)) == 1
    ]
    below = [f"{heading} {source}." for heading in sources if (source := columns.pop(heading)[0])]
    if "Clade" in columns:
        columns["Clade"] = tuple(textwrap.shorten(taxa, _WIDEST // 2) for taxa in columns["Clade"])
    if section.entries[0].runs:
        columns["Run"] = tuple(_run_names(entry.runs) for entry in section.entries)
    rows = [list(columns), *zip(*columns.values(), strict=True)]
    return "\n".join([aligned([[cell.translate(_PLAIN_SIGNS) for cell in row] for row in rows]), *below])


def _run_names(runs: Sequence["Run"]) -> str:
    warned = any(run.facts["warnings"] for run in runs)
    return (runs[0].name if len(runs) == 1 else f"mean of {len(runs)}") + " (has warnings)" * warned


def aligned(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def _answer_rows(summary: Summary) -> list[tuple[str, str]]:
    rows = [("Log marginal likelihood", _evidence(summary))]
    if "pooled" in summary:
        rows.append(("The run's is now", _evidence(summary["pooled"])))
    if summary.get("stepping_stone") and summary["evidence"]["method"] != "stepping_stone":
        rows.append(("Stepping stone", _with_error(summary["stepping_stone"])))
    if not summary["fit_only"] and summary.get("largest_split_error") is not None:
        error = wording.error(summary["largest_split_error"], 3)
        of = "clade" if "dated" in summary else "split"
        rows.append((f"Largest standard error of a {of}", f"{error}, from {summary['sources']['splits']}"))
    return rows


def _fit_rows(summary: Mapping[str, Any]) -> list[tuple[str, str]]:
    rows = [
        (label, f"{_number(summary[key]['mean'])} (sd {_error(summary[key]['sd'], 2)})")
        for key, label in _SPREAD.items()
    ]
    for key, (label, form) in _DIAGNOSTICS.items():
        if summary.get(key) is not None:
            rows.append((label, format(summary[key], form)))
    return rows


def _ranking(summary: Summary) -> str:
    rows = [[cell.translate(_PLAIN_SIGNS) for cell in row] for row in wording.ranking_rows(summary)]
    if not rows:
        return ""
    table = aligned([("Model", "Log marginal likelihood", "Probability", ""), *rows[:_MOST_MODELS]])
    return table + (f"\nand {len(rows) - _MOST_MODELS} more, in the report" if rows[_MOST_MODELS:] else "")


def _partitions(summary: Summary) -> str:
    """Names come last, since those of merged partitions are long."""
    rows = wording.partition_rows(summary)
    table = [(*rest, name) for name, *rest in (wording.PARTITION_COLUMNS, *rows[:_MOST_PARTITIONS])]
    more = f"\nand {len(rows) - _MOST_PARTITIONS} more, in the report" if rows[_MOST_PARTITIONS:] else ""
    return aligned(table) + more if rows else ""


def _averages(summary: Summary) -> str:
    lines = []
    for partitions, models, rest in wording.average_rows(summary):
        shown = [*models, *[("all others", rest)] * bool(rest)]
        listed = "; ".join(f"{model} {wording.probability(chance)}" for model, chance in shown)
        lines.append(wrapped(f"Models averaged{f' for {partitions}' * bool(partitions)}: {listed}.", "  "))
    return "\n".join(lines)


def _dates(summary: Summary, folder: Path) -> list[str]:
    """The intervals are the sample's, of which an estimate of the evidence alone writes none."""
    if not (folder / "parameters.tsv").is_file():
        return []
    sample = read_rows(folder / "parameters.tsv")
    drawn = {name: np.array([row[name] for row in sample], float) for name in sample[0]}
    rows = [
        [cell.translate(_PLAIN_SIGNS) for cell in (row.title, row.mean, row.interval or "fixed", row.unit)]
        for row in answers_of(summary, drawn)
    ]
    return [aligned([("", "Mean", "95% HPD", ""), *rows]), f"Dated tree: {folder / 'mcc.pdf'}"]


def _consensus(path: Path) -> str:
    newick = path.read_text(encoding="utf-8", errors="replace") if path.is_file() else ""
    if not (drawing := "\n".join(draw_in_text(newick, _width()))):
        return ""
    if not "─".encode(sys.stdout.encoding or "ascii", "ignore"):
        drawing = drawing.translate(AS_ASCII)
    return f"Consensus tree (a split with no number has a probability above 0.999):\n{drawing}"


def _width() -> int:
    return min(shutil.get_terminal_size((100, 24)).columns, _WIDEST)


def wrapped(text: str, indent: str = "") -> str:
    return textwrap.fill(
        text, _width(), subsequent_indent=indent, break_long_words=False, break_on_hyphens=False
    )


def _evidence(summary: Summary) -> str:
    if summary["evidence"]["value"] is None:
        return wording.why_no_evidence(summary)
    return f"{_with_error(summary['evidence'])}, from {summary['sources']['evidence']}"


def _error(value: float | None, decimals: int = 3) -> str:
    return "-" if value is None else wording.error(value, decimals)


def _with_error(estimate: Mapping[str, Any]) -> str:
    if estimate["value"] is None:
        return "-"
    return f"{estimate['value']:.3f} +/- {_error(estimate['standard_error'])}"


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.2f}"
