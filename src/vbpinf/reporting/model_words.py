"""The model, the constraints and the root in short sentences, for the methods paragraph."""

import re
from collections.abc import Sequence

from vbpinf.analysis.run_summary import Summary
from vbpinf.reporting.constrained import constraints_in
from vbpinf.reporting.style import printed_names
from vbpinf.reporting.wording import counted
from vbpinf.words import some_of

# A run stores its model as one list in words, which are parted again here.
_PARTITIONS = re.compile(r"(\d+ partitions on one tree) \((.*)\) with (parameters of their own.*)", re.DOTALL)
_ITEM = re.compile(r", (?:and )?(?=an? |independent |one overall |\d+ (?:calibration|monophyletic))")
_MOST_WORDS, _MOST_NAMES, _MOST_CONSTRAINTS = 25, 8, 8


def model_sentences(description: str, cited: str) -> list[str]:
    """`cited` follows the substitution model."""
    if found := _PARTITIONS.fullmatch(description):
        parts = (part.rpartition(": ") for part in found[2].split("; "))
        sentences = [f"We divided the sites into {found[1]}."]
        sentences += [f"For {names} we used {process}." for names, _, process in parts]
        sentences += [f"These are standard models{cited}."] * bool(cited)
        items, opening = _ITEM.split(found[3]), "The partitions had"
    else:
        process, *items = _ITEM.split(description)
        sentences, opening = [f"We used {process}{cited}."], "The model had"
    # Calibrations and clades are named in their own sentences.
    items = [item for item in items if not item[0].isdigit()]
    while items:
        count = 2 if len(" ".join(items[:2]).split()) + 4 <= _MOST_WORDS else 1
        sentences.append(f"{opening} {', and '.join(items[:count])}.")
        items, opening = items[count:], "The model had" if "partitions" in opening else "It had"
    return sentences


def constraint_sentences(summary: Summary) -> list[str]:
    constraints = [one for one in constraints_in(summary) if one["kind"] != "calibration"]
    if "a fixed topology" in summary["model"]["description"] or not constraints:
        return []
    forms = {
        "clade": "We constrained {} to form a clade.",
        "ingroup": "We constrained all taxa but {} to form a clade.",
        "split": "We constrained a branch to part {} from the other taxa.",
        "partial": "We constrained a branch to part {} from {}.",
        "negative": "No branch was allowed to part {} from the other taxa.",
    }
    sentences = [
        forms[one["kind"]].format(named(one["taxa"]), named(one.get("against", ())))
        for one in constraints[:_MOST_CONSTRAINTS]
    ]
    if rest := constraints[_MOST_CONSTRAINTS:]:
        sentences.append(f"We imposed {counted(len(rest), 'further constraint')}.")
    return [*sentences, "Constrained nodes are marked in the figure, and were not counted as supported."]


def rooting_sentences(outgroup: Sequence[str]) -> list[str]:
    place = f"on {named(outgroup)}" if outgroup else "at its midpoint, for display alone"
    return ["Trees were inferred without a root.", f"We then rooted the consensus tree {place}."]


def named(taxa: Sequence[str]) -> str:
    names = printed_names(taxa)
    if len(names) > _MOST_NAMES:
        names[3:] = [f"{len(names) - 3:,} other taxa"]
    return some_of(names, _MOST_NAMES)
