"""The regression of the tips' distances from the root on their dates, and what it shows before the fit."""

import math
from collections.abc import Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout
from vbpinf.data.timing import Timing
from vbpinf.model.analysis import Analysis
from vbpinf.numerics.arrays import Bools, Floats
from vbpinf.suspect.columns import columns_by_datatype
from vbpinf.suspect.dated_distances import Paths, paths_of
from vbpinf.suspect.findings import Finding, blamed, some_taxa

_FEWEST_TIPS = 8  # With fewer, a line that is free to choose its root fits almost any dates.
_MOST_OUTLIERS = 10
# A tip must be off by so many sds of the other tips' scatter, and of its own count of changes.
_BEYOND_THE_OTHERS, _BEYOND_CHANCE = 4.5, 3.0
# How many times better a falling line must fit. Plain numbers are easily read the wrong way, and years not.
_BACKWARDS, _YEARS_BACKWARDS = 1.2, 2.0


class Trend(NamedTuple):
    """`distances` are every tip's, from the root at which the line fits best. Time 0 is the latest tip's."""

    distances: Floats
    slope: float
    intercept: float
    squares: float


class Regression(NamedTuple):
    """The `line` leaves out the `outliers`, and tips whose dates are too vague: all that are not `fitted`."""

    line: Trend
    fitted: Bools
    outliers: tuple[int, ...]
    runs_backwards: bool


def root_to_tip(analysis: Analysis) -> dict[str, Any] | None:
    """For the summary and its plot. Times are dates, or else ages with a minus sign."""
    timing = analysis.timing
    if not timing or not (found := _regression(analysis.alignment, analysis.layout, timing)):
        return None
    line, zero = found.line, _time_zero(timing)
    total = float(np.var(line.distances[found.fitted]) * found.fitted.sum())
    return {
        "times": (zero - np.mean(timing.tips, axis=1)).tolist(),
        "distances": line.distances.tolist(),
        "slope": line.slope,
        "root_time": zero - line.intercept / line.slope if line.slope > 0 else None,
        "r_squared": max(1 - line.squares / total, 0.0) if total else 0.0,
        "outliers": list(found.outliers),
    }


def findings_of_dates(analysis: Analysis, earlier: Sequence[Finding]) -> Iterator[Finding]:
    if (timing := analysis.timing) is None:
        return
    if timing.span or timing.calibrations or "clock.rate" in analysis.origins:
        yield from _rate_of_variable_sites(analysis, earlier)
    if not (found := _regression(analysis.alignment, analysis.layout, timing)):
        return
    if found.runs_backwards:
        cure = "If the numbers are ages, give date_format=ages"
        if timing.date_zero is None:
            cure = "If larger numbers are later, leave out date_format=ages"
        text = (
            f"The later a tip's date, the nearer it is to the root, so time seems to run backwards. {cure}. "
            "Else check that each date went to its own sequence."
        )
        yield Finding("direction of time", text, True)
    elif rows := [row for row in found.outliers if row not in blamed(earlier)]:
        line, sign = found.line, -1 if timing.date_zero is None else 1

        def detail(row: int) -> str:
            given = -np.mean(timing.tips[row])
            implied = (line.distances[row] - line.intercept) / line.slope
            digits = max(2 - math.floor(math.log10(abs(implied - given) * 3)), 0)
            one, other = (f"{sign * (_time_zero(timing) + time):z.{digits}f}" for time in (given, implied))
            return f" ({one}, but as far from the root as a tip of {other})"

        text = (
            f"The dates of {some_taxa(rows, analysis.alignment.taxa, detail)} do not fit the sequences. One "
            "wrong date can move the rate and the root. Check the dates and the sequences; a date given as "
            "NA is estimated."
        )
        yield Finding("dates", text, True, tuple(rows))


def _rate_of_variable_sites(analysis: Analysis, earlier: Sequence[Finding]) -> Iterator[Finding]:
    if any(finding.check == "constant sites" and finding.grave for finding in earlier):
        text = (
            "Without its constant sites, the clock's rate is per variable site: it cannot be compared with a "
            "published rate, nor can one be given as clock.rate. Dates are safest from the whole alignment."
        )
        yield Finding("rate of variable sites", text, True)
    elif any(one.datatype != "standard" and choice.coding != "all" for one, choice in analysis.partitions):
        text = (
            "The clock's rate counts the constant sites that were left out, whose number the data hardly "
            "tell. Dates are safest from the whole alignment."
        )
        yield Finding("rate of variable sites", text, False)


def _time_zero(timing: Timing) -> float:
    return -timing.age_zero if timing.date_zero is None else timing.date_zero


@lru_cache(maxsize=1)  # A run asks before its fit, and twice after it.
def _regression(alignment: Alignment, layout: Layout, timing: Timing) -> Regression | None:
    """Takes out the worst tip for as long as it does not fit the line of the others."""
    ranges = -np.array(timing.tips)[:, ::-1]
    columns = max(columns_by_datatype(alignment, layout), key=lambda one: len(one.sites))
    times, sites = ranges.mean(1), columns.n_known
    fitted = (np.diff(ranges)[:, 0] <= timing.span / 2) & (sites > 0)
    if not timing.span or fitted.sum() < 3 or not np.ptp(times[fitted]):
        return None
    paths = paths_of(columns)
    line, falling = _best_lines(paths, times, fitted)
    noise = fitted.sum() / np.median(sites[fitted]) ** 2  # That of one change at each tip.
    factor = _YEARS_BACKWARDS if timing.in_years else _BACKWARDS
    is_backwards = fitted.sum() >= _FEWEST_TIPS and line.squares + noise > factor * (falling.squares + noise)
    backwards = Regression(falling, fitted, (), True)
    outliers: list[int] = []
    while fitted.sum() >= _FEWEST_TIPS and len(outliers) < _MOST_OUTLIERS:
        trials = []
        for row in _suspects(line, ranges, fitted):
            others = fitted & (np.arange(len(times)) != row)
            if np.ptp(times[others]):
                without = _best_lines(paths, times, others)[0]
                residual = _residuals(without, ranges)[row]
                is_far = _spoils(line, without, residual, times[others], times[row])
                if is_far and _is_beyond_chance(residual, paths.pendant[row], sites[row]):
                    trials.append((without.squares, row, without, others))
        if not trials:
            break
        _, row, line, fitted = min(trials)
        outliers.append(row)
    if is_backwards and line.squares >= falling.squares:  # Else a few wrong dates turned the line.
        return backwards
    return Regression(line, fitted, tuple(outliers), False)


def _best_lines(paths: Paths, times: Floats, fitted: Bools) -> tuple[Trend, Trend]:
    """The best rising and the best falling line. Along a branch, the squares are a parabola in the root."""
    centred = times[fitted] - times[fitted].mean()
    basis = np.stack([np.full(len(centred), len(centred) ** -0.5), centred / np.linalg.norm(centred)], 1)
    starts, steps = paths.distances[:, fitted], np.where(paths.below[:, fitted], 1.0, -1.0)
    start_fit, step_fit = starts @ basis, steps @ basis

    def residual_product(one: Floats, one_fit: Floats, other: Floats, other_fit: Floats) -> Floats:
        return np.einsum("ij,ij->i", one, other) - (one_fit * other_fit).sum(1)

    linear = residual_product(starts, start_fit, steps, step_fit)
    square = np.maximum(residual_product(steps, step_fit, steps, step_fit), 1e-9)
    shifts = np.clip(-linear / square, 0, paths.lengths)
    squares = residual_product(starts, start_fit, starts, start_fit) + shifts * (2 * linear + shifts * square)
    rises = start_fit[:, 1] + shifts * step_fit[:, 1]
    lines = []
    for sign in (1, -1):
        allowed = np.maximum(sign * rises, 0) * sign  # Against its sign, a line can only be level.
        branch = int((squares + (rises - allowed) ** 2).argmin())
        distances = paths.distances[branch] + np.where(paths.below[branch], 1, -1) * shifts[branch]
        slope = float(allowed[branch] / np.linalg.norm(centred))
        levels = (distances - slope * times)[fitted]
        lines.append(Trend(distances, slope, float(levels.mean()), float(levels.var() * len(levels))))
    return lines[0], lines[1]


def _residuals(line: Trend, ranges: Floats) -> Floats:
    """From the nearest date that each tip may have."""
    return line.distances - np.clip(line.distances, *(line.intercept + line.slope * ranges.T))


def _suspects(line: Trend, ranges: Floats, fitted: Bools) -> set[int]:
    """The tip farthest from the line, and the first and the last, which can pull line and root to them."""
    rows, times = np.flatnonzero(fitted), ranges.mean(1)[fitted]
    farthest = np.abs(_residuals(line, ranges)[fitted]).argmax()
    return set(rows[[farthest, times.argmin(), times.argmax()]].tolist())


def _spoils(line: Trend, without: Trend, residual: float, times: Floats, time: float) -> bool:
    """By the likelihood ratio of the two lines. `times` are those of the other tips.

    The root may move to suit an early tip, at no cost to the others. If that flattens the line, the tip is
    judged by the others' line as it stands.
    """
    gain = line.squares - without.squares
    if line.slope < without.slope / 2:
        gain = residual**2 / (1 + (1 + (time - times.mean()) ** 2 / times.var()) / len(times))
    return without.slope > 0 and gain > without.squares * math.expm1(_BEYOND_THE_OTHERS**2 / (len(times) - 3))


def _is_beyond_chance(residual: float, own_length: float, n_sites: int) -> bool:
    """The changes on a tip's own branch, or those that are missing from it, are a Poisson count."""
    return residual**2 > _BEYOND_CHANCE**2 * max(own_length, abs(residual)) / n_sites
