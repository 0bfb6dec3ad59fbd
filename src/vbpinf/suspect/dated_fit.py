"""Whether the data, and not the priors, have dated the tree."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from vbpinf.analysis.results import Results
from vbpinf.data.timing import Timing
from vbpinf.numerics.arrays import Floats
from vbpinf.reporting.dated.wording import STRONG_SIGNAL
from vbpinf.suspect.findings import Finding

_SAME = 0.12  # The largest gap between two distribution functions that still counts as none.
_UNBOUNDED = 0.5  # The sd of the log rate at which its 95% interval spans a factor of seven.
_FAR_FROM_THE_CUTOFF = 2.5
_PARAMETERS = ("clock_rate", "rate_sigma", "population_size", "growth_rate", "birth_rate")
_MORE_TIME = "Add samples from other times, calibrations= or a known clock.rate."


def findings_of_dating(results: Results, timing: Timing) -> Iterator[Finding]:
    dated, draws = results.summary["dated"], results.sample.parameters
    priors = dated.get("prior") or {}
    sampled = [name for name in ("root_height", *_PARAMETERS) if name in priors and name in draws]
    repeated = [name for name in sampled if _gap(draws[name], priors[name]["quantiles"]) < _SAME]
    yield from _root_on_the_prior(draws, timing, "root_height" in repeated)
    if names := [name for name in repeated if name != "root_height"]:
        text = f"The posterior of {', '.join(names)} only repeats the prior. Do not report it as an estimate."
        yield Finding("prior repeated", text, False)
    if signal := dated.get("signal"):
        yield from _no_signal(signal)
    yield from _misplaced_grid(float(np.median(draws["root_height"])), dated["tree_prior"])


def _gap(draws: Floats, percentiles: list[float]) -> float:
    """Kolmogorov's distance, at the prior's percentiles."""
    shares = np.arange(1, len(percentiles) + 1) / (len(percentiles) + 1)
    return float(np.abs(np.searchsorted(np.sort(draws), percentiles) / len(draws) - shares).max())


def _root_on_the_prior(draws: Mapping[str, Floats], timing: Timing, is_repeated: bool) -> Iterator[Finding]:
    """Dates without signal still bound the rate from above, so its posterior need not look like its prior."""
    rates = draws.get("clock_rate")
    if is_repeated:
        is_calibrated = any(len(one.taxa) == len(timing.tips) for one in timing.calibrations)
        text = (
            "The root's age rests on the prior alone: its posterior is what the priors give without the "
            "sequences. "
        )
        text += "It is its calibration's, and no estimate." if is_calibrated else _MORE_TIME
        yield Finding("root", text, not is_calibrated)
    elif timing.span and not timing.calibrations and rates is not None and np.log(rates).std() > _UNBOUNDED:
        low, high = np.quantile(rates, [0.025, 0.975])
        text = (
            f"The root's age rests on the prior: the dates hardly tell the rate, which may be from {low:.2g} "
            f"to {high:.2g}, and another prior on it would give another root. {_MORE_TIME}"
        )
        yield Finding("root", text, True)


def _no_signal(signal: Mapping[str, Any]) -> Iterator[Finding]:
    factor, error = signal["log_bayes_factor"], signal["standard_error"]
    if factor is not None and factor + 2 * (error or 0) < -STRONG_SIGNAL:
        text = (
            f"The sequences fit better without their dates, by a log Bayes factor of {-factor:.1f}. The "
            "dates carry no signal or some are wrong, so do not trust the root's age. See the "
            "root-to-tip plot."
        )
        yield Finding("temporal signal", text, True)


def _misplaced_grid(root: float, tree_prior: Mapping[str, Any]) -> Iterator[Finding]:
    cutoff = tree_prior.get("cutoff")
    if cutoff and not 1 / _FAR_FROM_THE_CUTOFF < root / cutoff < _FAR_FROM_THE_CUTOFF:
        effect = "most of the tree has one size" if root > cutoff else "most cells lie beyond the tree"
        text = (
            f"The skygrid ends at {cutoff:g} and the root is near {root:.2g}, so {effect}. Give "
            f"tree_prior.cutoff={root:.2g}."
        )
        yield Finding("skygrid", text, False)
