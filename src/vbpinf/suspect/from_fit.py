"""The checks that need the posterior."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.data.alphabet import ALPHABETS
from vbpinf.data.layout import Layout
from vbpinf.model.analysis import Analysis
from vbpinf.reporting.posterior_trees import smaller_side
from vbpinf.suspect.dated_fit import findings_of_dating
from vbpinf.suspect.findings import Finding, blamed, some_taxa
from vbpinf.suspect.length_prior import fighting_prior

_LONG = 1.0  # substitutions per site
_FAINT_SIGNAL = 0.15  # The share of the likeness above chance that is left at the end of a branch.
_TIMES_THE_LONG_ONES = 5  # against the branch that is longer than nine tenths of the others
_BRANCHES_NAMED = 4


def findings_from_fit(results: Results, analysis: Analysis, earlier: Sequence[Finding] = ()) -> list[Finding]:
    """What the `earlier` findings explain is not said again."""
    if analysis.prior_only:
        return []
    findings = list(_saturated_branches(results, analysis.layout, blamed(earlier)))
    if analysis.timing:
        return findings + list(findings_of_dating(results, analysis.timing))
    return findings + list(fighting_prior(results, analysis))


def _saturated_branches(results: Results, layout: Layout, skipped: set[int]) -> Iterator[Finding]:
    """Standard characters are chosen for varying, so a long branch among them alone is only a note."""
    taxa, splits = results.taxa, results.splits
    in_consensus = splits.probability >= 0.5
    lengths, clades = splits.mean_length[in_consensus], splits.clades[in_consensus]
    datatype = max(layout.partitions, key=lambda partition: len(partition.sites)).datatype
    shapes = [np.mean(draws) for name, draws in results.sample.parameters.items() if name.startswith("alpha")]
    found: dict[bool, list[tuple[str, list[int]]]] = {True: [], False: []}
    for index in np.argsort(-lengths)[: np.sum(lengths >= _LONG)]:
        length, rows = lengths[index], smaller_side(clades[index], range(len(taxa)))
        if skipped.issuperset(rows):
            continue
        stands_out = length >= _TIMES_THE_LONG_ONES * np.quantile(np.delete(lengths, index), 0.9)
        signal = _signal(
            length, len(ALPHABETS[datatype].states), float(np.median(shapes)) if shapes else None
        )
        end = some_taxa(rows, taxa) if len(rows) == 1 else f"the clade of {some_taxa(rows, taxa)}"
        grave = datatype != "standard" and bool(stands_out or signal < _FAINT_SIGNAL)
        found[grave].append((f"to {end} ({length:.2g})", rows))
    for grave, branches in found.items():
        if branches:
            more = f"; and {len(branches) - _BRANCHES_NAMED} more" * (len(branches) > _BRANCHES_NAMED)
            text = (
                f"{'A branch is' if len(branches) == 1 else f'{len(branches)} branches are'} "
                f"{'saturated' if grave else 'long'}, with more than one change per site: "
                f"{'; '.join(words for words, _ in branches[:_BRANCHES_NAMED])}{more}. Where such a branch "
                "attaches is uncertain, and long ones attract each other. Check those taxa's alignment and "
                "direction, and compare a run without them, by exclude_taxa=."
            )
            yield Finding("saturation", text, grave, tuple(row for _, rows in branches for row in rows))


def _signal(length: float, n_states: int, shape: float | None) -> float:
    """E[exp(-r t k / (k - 1))] over the rates r, as under Jukes and Cantor's model."""
    decay = length * n_states / (n_states - 1)
    return math.exp(-decay) if shape is None else (1 + decay / shape) ** -shape
