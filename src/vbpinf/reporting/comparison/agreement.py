"""Whether independent runs of one analysis found the same posterior."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.repeats import SMALLEST_REAL, STANDARD_ERRORS, asdsf, conflicting
from vbpinf.reporting.comparison.records import ABSENT, Run

GOOD_ASDSF = 0.01  # As in MrBayes.


@dataclass(frozen=True)
class Agreement:
    """`split` is where runs differ most. `asdsf` is the average standard deviation of split frequencies."""

    largest_difference: float
    split: frozenset[str]
    asdsf: float
    splits_conflict: bool
    evidence_range: float | None
    evidence_conflicts: bool


def agreement_of(runs: Sequence[Run]) -> Agreement:
    splits = list(dict.fromkeys(split for run in runs for split in run.splits))
    estimates = [[run.splits.get(split, ABSENT) for split in splits] for run in runs]
    values, errors = np.reshape(estimates, (len(runs), len(splits), 2)).transpose(2, 0, 1)
    ranges = np.ptp(values, axis=0)
    known = [run.evidence for run in runs if run.evidence]
    return Agreement(
        largest_difference=float(ranges.max(initial=0)),
        split=splits[ranges.argmax()] if splits else frozenset(),
        asdsf=asdsf(values),
        splits_conflict=bool(conflicting(values, errors).any()),
        evidence_range=max(known)[0] - min(known)[0] if len(known) > 1 else None,
        evidence_conflicts=any(itertools.starmap(is_real, itertools.combinations(known, 2))),
    )


def is_real(one: tuple[float, float], other: tuple[float, float]) -> bool:
    """Whether two estimates, each with its standard error, differ."""
    return abs(one[0] - other[0]) > max(STANDARD_ERRORS * math.hypot(one[1], other[1]), SMALLEST_REAL)
