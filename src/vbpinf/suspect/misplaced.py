"""Sequences that are reversed, complemented, shifted or unrelated, in whole or in part.

A taxon's state at a site is predicted from the other taxa's. Along a homologous, aligned sequence that does
better than the overall frequencies; the stretch where it does worst is the suspect. Short words that the
stretch shares with the others' consensus then tell its direction and offset, even after an aligner has filled
it with gaps.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.suspect.columns import SiteColumns
from vbpinf.suspect.findings import Finding, some_taxa

_NOVELTY = 0.25  # The chance that a related taxon's state is drawn afresh, whatever the others have.
_LEAST_DOUBT = 10.0  # in nats, for a stretch to be looked at
_LARGE_SHARE = 0.25  # of a taxon's sites, for a stretch to draw a warning
_WHOLE_SHARE = 0.9
_SHORTEST = 40  # sites
_KINSHIP_OF_STRANGERS = 0.25  # where 0 is agreement by chance, and 1 is that of the other taxa
_RARITY_OF_WORDS = 64  # A word is in an unrelated sequence once in so many times.
_FEWEST_WORDS = 12
_CLEAR_LEAD = 3

_CAUSES = {
    "reverse complement": ("looks reverse-complemented", "Reverse-complement it and align again."),
    "reversed": ("looks reversed", "Reverse it and align again."),
    "complement": ("looks complemented", "Complement it and align again."),
    "shifted": ("looks shifted against the other sequences", "Align again."),
    "unrelated": (
        "is hardly more like the other sequences than a random one",
        "Check that it is the same gene and is aligned, or leave it out with exclude_taxa=.",
    ),
}


class _Doubt(NamedTuple):
    cause: str
    grave: bool
    where: str


def misplaced_sequences(columns: SiteColumns, taxa: Sequence[str]) -> list[Finding]:
    groups: dict[tuple[str, bool], dict[int, str]] = defaultdict(dict)
    for row in range(len(taxa)):
        if doubt := _doubt_about(columns, row):
            groups[doubt.cause, doubt.grave][row] = doubt.where
    findings = []
    for (cause, grave), places in groups.items():
        looks, cure = _CAUSES[cause]
        whose = "the sequence of" if len(places) == 1 else "the sequence of each of"
        subject = whose.capitalize() if grave else f"A short stretch of {whose}"
        text = f"{subject} {some_taxa(list(places), taxa, places.__getitem__)} {looks}. {cure}"
        findings.append(Finding("misplaced", text, grave, tuple(places)))
    return findings


def _doubt_about(columns: SiteColumns, row: int) -> _Doubt | None:
    compared = columns.compared(row)
    if len(compared) < _SHORTEST:
        return None
    chance = columns.frequencies[columns.states[row, compared]]
    gain = np.log(_NOVELTY + (1 - _NOVELTY) * columns.agreement(row, compared) / chance)
    start, stop = _worst_stretch(gain)
    # An aligner makes about half of any two sequences match, and then no stretch need stand out.
    is_half_explained = gain.mean() < 0.5 * math.log(_NOVELTY + (1 - _NOVELTY) / chance.mean())
    if is_half_explained and (cause := _rearrangement(columns, row, compared)):
        return _Doubt(cause[0], True, _place(cause[1]))
    stretch = compared[start:stop]
    if -gain[start:stop].sum() < _LEAST_DOUBT or len(stretch) < _SHORTEST:
        return None
    cause = _rearrangement(columns, row, stretch)
    if cause is None and not _is_stranger(columns, row, stretch):
        return None
    name, offset = cause or ("unrelated", "")
    first, last = columns.sites[stretch[[0, -1]]] + 1
    sites = f"sites {first}-{last}" * (len(stretch) < _WHOLE_SHARE * len(compared))
    return _Doubt(name, len(stretch) >= _LARGE_SHARE * len(compared), _place(sites, offset))


def _place(*details: str) -> str:
    return f" ({', '.join(filter(None, details))})" if any(details) else ""


def _worst_stretch(gain: Floats) -> tuple[int, int]:
    """The start and stop of the run with the lowest sum."""
    totals = np.concatenate([[0.0], np.cumsum(gain)])
    stop = int(np.argmax(np.maximum.accumulate(totals) - totals))
    return int(np.argmax(totals[: stop + 1])), stop


def _is_stranger(columns: SiteColumns, row: int, stretch: Ints) -> bool:
    """Among variable sites alone, a distant relative is the odd one out at most, and cannot be told."""
    shares = columns.others(row, stretch)
    own = np.bincount(columns.states[row, stretch], minlength=columns.n_states) / len(stretch)
    by_chance, among_others = own @ shares.mean(1), (shares**2).sum(0).mean()
    kinship = columns.agreement(row, stretch).mean() - by_chance
    return bool(columns.constant.any() and kinship < _KINSHIP_OF_STRANGERS * (among_others - by_chance))


def _rearrangement(columns: SiteColumns, row: int, stretch: Ints) -> tuple[str, str] | None:
    """The cause and, for a shift, its size in words."""
    is_own = columns.states[row] == np.arange(columns.n_states)[:, None]
    counts = columns.counts - is_own
    depth = counts.sum(0)
    # A column that is mostly gaps would break the consensus's words.
    filled = np.flatnonzero((depth > 0) & (2 * depth >= np.median(depth[stretch])))
    length = math.ceil(math.log(_RARITY_OF_WORDS * len(filled), columns.n_states))
    consensus = _words(counts[:, filled].argmax(0), length, columns.n_states)
    own = columns.states[row, stretch]
    readings = {"shifted": own, "reversed": own[::-1]}
    if columns.datatype == "dna":
        readings |= {"complement": 3 - own, "reverse complement": 3 - own[::-1]}
    words = {name: _words(reading, length, columns.n_states) for name, reading in readings.items()}
    shared = {name: np.intersect1d(one, consensus, return_indices=True) for name, one in words.items()}
    best, second = sorted(shared, key=lambda name: -len(shared[name][0]))[:2]
    if len(shared[best][0]) < max(_FEWEST_WORDS, _CLEAR_LEAD * len(shared[second][0])):
        return None
    if best != "shifted":
        return best, ""
    offsets = columns.sites[stretch[shared[best][1]]] - columns.sites[filled[shared[best][2]]]
    if _CLEAR_LEAD * np.sum(offsets == 0) > np.sum(offsets != 0):
        return None
    values, times = np.unique(offsets[offsets != 0], return_counts=True)
    offset = values[times.argmax()]
    if times.max() < _FEWEST_WORDS / 2:
        return None
    return best, f"{abs(offset)} site{'s' * int(abs(offset) > 1)} to the {'right' if offset > 0 else 'left'}"


def _words(states: Ints, length: int, n_states: int) -> Ints:
    """Each run of `length` states as one number."""
    if len(states) < length:
        return np.empty(0, np.int64)
    windows = np.lib.stride_tricks.sliding_window_view(states.astype(np.int64), length)
    return windows @ n_states ** np.arange(length)
