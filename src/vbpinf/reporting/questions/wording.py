"""One line for each question, the same in the terminal and in the report."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from vbpinf.analysis.run_summary import Summary
from vbpinf.reporting.wording import (
    counted,
    estimate,
    failed_partitions,
    misfits_of,
    number,
    predictive_sentence,
    probability,
)
from vbpinf.trees.consensus import WELL_SUPPORTED
from vbpinf.words import some_of

FIGURES = {"TL": "tree length", "root_height": "root's height", "clock_rate": "clock rate"}


class Reply(NamedTuple):
    """`stands_out` marks an answer that a paper should mention."""

    question: str
    answer: str
    stands_out: bool


def replies_of(summary: Summary) -> dict[str, Reply]:
    """Those that the run answered, by their sections in the report."""
    noun, lines = "clade" if "dated" in summary else "split", {}
    if rows := summary.get("prior_sensitivity"):
        is_calibrated = bool((summary.get("dated") or {}).get("calibrations"))
        answer = _of_priors(rows, noun) + " The calibrations were not varied." * is_calibrated
        lines["priors"] = Reply("Does the prior matter?", answer, any(r.get("matters") for r in rows))
    if found := summary.get("partition_support"):
        question = f"Which partition drives a {noun}?"
        lines["partitions"] = Reply(question, _of_partitions(found, noun), bool(found["conflicts"]))
    if found := summary.get("rogues"):
        lines["rogues"] = Reply(
            "Does a rogue taxon hide support?", _of_rogues(found, noun), bool(found["taxa"])
        )
    if found := summary.get("predictive_check"):
        failed = bool(misfits_of(found) or failed_partitions(found))
        lines["predictive"] = Reply("Is the model adequate?", predictive_sentence(summary), failed)
    return lines


def _of_priors(rows: Sequence[Mapping[str, Any]], noun: str) -> str:
    usable = [row for row in rows if row["reliable"]]
    if not usable:
        return (
            f"Not known: reweighting fails for each of {counted(len(rows), 'other prior')}. Rerun with them."
        )
    size, name = max((abs(x), name) for row in usable for name, x in row["relative_changes"].items())
    moved = [f"the {FIGURES[name]} by up to {size:.1%}"]
    if splits := [change for row in usable if (change := row["largest_split_change"])]:
        most = max(splits, key=lambda change: abs(change["value"]))
        moved.insert(
            0, f"a {noun}'s probability by up to {estimate(abs(most['value']), most['standard_error'])}"
        )
    answer = f"{counted(len(usable), 'other prior')} move{'s' * (len(usable) == 1)} {' and '.join(moved)}."
    titles = {"splits": f"{noun}s"} | FIGURES
    if affected := [f"the {titles[key]}" for key in titles if any(key in row["matters"] for row in usable)]:
        answer = f"For {some_of(affected)}, yes. {answer}"
    failed = [row["prior"] for row in rows if not row["reliable"]]
    return f"{answer} Reweighting fails for {some_of(failed)}: that needs a rerun." if failed else answer


def _of_partitions(found: Mapping[str, Any], noun: str) -> str:
    if not found["splits"]:
        return f"No {noun} is uncertain enough in the sample to tell."
    among = counted(found["splits"], f"uncertain {noun}")
    if not found["conflicts"]:
        return f"No two partitions clearly disagree on {'any of ' * (found['splits'] > 1)}the {among}."
    case = found["strongest"]
    sides = (f"{number(case[s]['support'], '+.1f')} from {case[s]['partition']}" for s in ("for", "against"))
    return (
        f"Partitions disagree on {found['conflicts']} of {among}. That of {some_of(case['taxa'])} "
        f"({probability(case['probability'])}) has, in nats, {' and '.join(sides)}."
    )


def _of_rogues(found: Mapping[str, Any], noun: str) -> str:
    if not found["taxa"]:
        return "No single taxon does."
    before, after = found["supported_before"], found["supported_after"]
    effect = f"raises the {noun}s of {WELL_SUPPORTED} or more from {before} to {after}"
    if after <= before:
        effect = f"resolves the consensus better, but gives no more {noun}s of {WELL_SUPPORTED} or more"
    return f"Pruning {some_of(found['taxa'])} {effect}."
