"""The checks that need only the alignment."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from vbpinf.data.alphabet import ALPHABETS
from vbpinf.model.analysis import Analysis
from vbpinf.suspect.columns import SiteColumns, columns_by_datatype
from vbpinf.suspect.dated_tips import findings_of_dates
from vbpinf.suspect.findings import Finding, blamed, some_taxa
from vbpinf.suspect.gamma import normal_score
from vbpinf.suspect.misplaced import misplaced_sequences

_FEWEST_SITES = 30
_FEW_CONSTANT = 0.01  # Removing taxa from an alignment of SNPs leaves a few sites constant.
# The share of the median taxon's sites below which a taxon draws a warning, and a note.
_SCANT, _SPARSE = 0.25, 0.5
_ENOUGH_SITES = 500  # A taxon of a supermatrix can be placed by one gene, however many it lacks.
# The share of a sequence that would have to change to give it the others' composition.
_FAR, _APART = 0.15, 0.04
_TIMES_THE_MEDIAN = 2
_SIGNIFICANT = 4.0  # standard deviations, or p = 0.00003


def findings_before_fit(analysis: Analysis) -> list[Finding]:
    """Excluded sites are left out."""
    alignment = analysis.alignment
    taxa, parts = alignment.taxa, list(columns_by_datatype(alignment, analysis.layout))
    # Differences from a reference are aligned as they stand, and their columns are no sample of the genome.
    sequences = [one for one in parts if one.datatype != "standard" and one.weights.max() == 1]
    uncorrected = {partition.datatype for partition, choice in analysis.partitions if choice.coding == "all"}
    findings = [finding for columns in sequences for finding in misplaced_sequences(columns, taxa)]
    for columns in parts:
        if columns.datatype in uncorrected:  # One complemented sequence would make every site vary.
            trusted = np.delete(columns.states, sorted(blamed(findings)), axis=0)
            findings += _no_constant_sites(replace(columns, states=trusted))
    findings += _mostly_gaps(parts, taxa, set(alignment.rows_without_data()))
    for columns in sequences:
        findings += _odd_composition(columns, taxa, blamed(findings))
    return findings + list(findings_of_dates(analysis, findings))


def _no_constant_sites(columns: SiteColumns) -> Iterator[Finding]:
    """Many divergent proteins can leave no site constant, so for them it is only a note."""
    n_sites, n_constant = (int(columns.weights @ of) for of in (columns.depth > 1, columns.constant))
    if n_sites < _FEWEST_SITES or n_constant > _FEW_CONSTANT * n_sites:
        return
    how_many = f"Only {n_constant:,}" if n_constant else "None"
    kind = {"dna": "DNA sites", "protein": "protein sites", "standard": "characters"}[columns.datatype]
    text = (
        f"{how_many} of the {n_sites:,} {kind} {'are' if n_constant > 1 else 'is'} constant. If only "
        "variable ones were kept, as with SNPs, the branches come out far too long and the tree can be "
        "wrong. Give coding=variable, or put the constant sites back"
        f"{', as constant_sites= does' * (columns.datatype == 'dna')}."
    )
    yield Finding("constant sites", text, columns.datatype != "protein")


def _mostly_gaps(parts: list[SiteColumns], taxa: Sequence[str], empty: set[int]) -> Iterator[Finding]:
    """A taxon is measured against the median one, by the type of data that it has most of.

    So neither a ragged alignment nor a fossil with its morphology alone is taken for a fault.
    """
    counts = np.array([columns.n_known for columns in parts])
    n_sites, totals = sum(columns.weights.sum() for columns in parts), counts.sum(0)
    if n_sites < _FEWEST_SITES:
        return
    shares = (counts / np.maximum(np.median(counts, axis=1, keepdims=True), 1)).max(0)
    is_scant = (shares < _SCANT) & (totals < _ENOUGH_SITES)
    sparse = [int(row) for row in np.argsort(totals) if shares[row] < _SPARSE and row not in empty]
    for grave in (True, False):
        if rows := [row for row in sparse if is_scant[row] == grave]:
            names = some_taxa(rows, taxa, lambda row: f" ({math.floor(100 - 100 * totals[row] / n_sites)}%)")
            text = (
                f"Most sites are gaps or unknown for {names}. Such a taxon can move about the tree and lower "
                "the support of splits. Compare a run without it, by exclude_taxa=."
            )
            yield Finding("gaps", text, grave, tuple(rows))


def _odd_composition(columns: SiteColumns, taxa: Sequence[str], skipped: set[int]) -> Iterator[Finding]:
    """Each taxon against the others at the same sites, by Pearson's test and by the difference's size."""
    distances, scores, details = np.zeros(len(taxa)), np.zeros(len(taxa)), {}
    for row in range(len(taxa)):
        if len(compared := columns.compared(row)) < _FEWEST_SITES:
            continue
        own = np.bincount(columns.states[row, compared], minlength=columns.n_states) / len(compared)
        others = columns.others(row, compared).mean(1)
        distances[row] = np.abs(own - others).sum() / 2
        pearson = len(compared) * np.sum((own - others) ** 2 / np.maximum(others, 1 / len(compared)))
        scores[row] = normal_score(pearson, (columns.n_states - 1) / 2, 0.5)
        state = np.abs(own - others).argmax()
        letter = ALPHABETS[columns.datatype].states[state]
        details[row] = f" ({own[state]:.0%} {letter} against {others[state]:.0%})"
    is_far = distances >= max(_FAR, _TIMES_THE_MEDIAN * np.median(distances))
    odd = [int(row) for row in np.argsort(-distances) if scores[row] > _SIGNIFICANT and row not in skipped]
    for grave in (True, False):
        if rows := [row for row in odd if is_far[row] == grave and distances[row] >= _APART]:
            kind = "base" if columns.datatype == "dna" else "amino-acid"
            text = (
                f"The {kind} composition of {some_taxa(rows, taxa, details.__getitem__)} "
                f"{'is far' if grave else 'differs'} from that of the other sequences. Every model assumes "
                "one composition, and tends to join taxa that are alike in it. Compare a run without such "
                "taxa (exclude_taxa=), or without the fastest sites (exclude_sites=)."
            )
            yield Finding("composition", text, grave, tuple(rows))
