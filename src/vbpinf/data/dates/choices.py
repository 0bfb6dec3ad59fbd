"""The clocks and tree priors: their keys, their defaults, and the candidates of `auto`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from vbpinf.data.timing import ClockSettings, Timing, TreePriorSettings

_RATE, _SIZE, _BIRTH = ("rate", "rate_spread"), ("size", "size_spread"), ("birth", "birth_spread")
# The settings of each choice, from the simplest choice up.
SETTINGS = {
    "clock": {"strict": _RATE, "relaxed": (*_RATE, "sigma_mean")},
    "tree_prior": {
        "yule": _BIRTH,
        "constant": _SIZE,
        "birth_death": (*_BIRTH, "sampled"),
        "exponential": (*_SIZE, "growth_scale"),
        "skygrid": (*_SIZE, "cells", "cutoff"),
    },
}
FOR_TIPS_OF_ONE_DATE = ("yule", "birth_death")

_SPREAD = 3.0  # The central 95% reach a factor of 360 to either side of the median.
# Changes per site within the longest known time, near which sequences saturate. The slow rates of outbreaks
# are then weighed much as by the flat prior to which BEAST's users are used.
_CHANGES = 0.5
_FOLDS = 10.0  # Of e, within the shortest known time: an outbreak may grow from one case to many thousands.
_SIGMA_MEAN = 1 / 3  # As in BEAST.
_PAST_THE_KNOWN = 1.5
_TAXA_PER_CELL, _FEWEST_CELLS, _MOST_CELLS = 4, 4, 20


@dataclass
class ClockKeys:
    name: str | None = None
    rate: float | None = None
    rate_spread: float | None = None
    sigma_mean: float | None = None


@dataclass
class TreePriorKeys:
    name: str | None = None
    size: float | None = None
    size_spread: float | None = None
    growth_scale: float | None = None
    cells: int | None = None
    cutoff: float | None = None
    birth: float | None = None
    birth_spread: float | None = None
    sampled: float | None = None


class KnownTimes(NamedTuple):
    """The shortest and the longest of the times that are known, in the user's own unit."""

    shortest: float
    longest: float


def settings_of(group: str, name: str, tips_differ: bool = False) -> list[str]:
    """Those of `auto` are those of all its candidates."""
    return list(
        dict.fromkeys(key for one in _names(group, name, tips_differ) for key in SETTINGS[group][one])
    )


def clock_settings(given: Mapping[str, Any], scale: KnownTimes) -> ClockSettings:
    defaults = {"rate": _rounded(_CHANGES / scale.longest), "rate_spread": _SPREAD, "sigma_mean": _SIGMA_MEAN}
    name = given["name"]
    return ClockSettings(name, **{key: given.get(key, defaults[key]) for key in settings_of("clock", name)})


def tree_prior_settings(
    given: Mapping[str, Any], scale: KnownTimes, n_taxa: int, tips_differ: bool
) -> TreePriorSettings:
    defaults = {
        "size": _rounded(scale.longest),
        "size_spread": _SPREAD,
        "growth_scale": _rounded(_FOLDS / scale.shortest),
        "cells": min(max(n_taxa // _TAXA_PER_CELL, _FEWEST_CELLS), _MOST_CELLS),
        "cutoff": _rounded(_PAST_THE_KNOWN * scale.longest),
        "birth": _rounded(1 / scale.longest),
        "birth_spread": _SPREAD,
        "sampled": 1.0,
    }
    keys = settings_of("tree_prior", given["name"], tips_differ)
    return TreePriorSettings(given["name"], **{key: given.get(key, defaults[key]) for key in keys})


def timing_candidates(timing: Timing) -> list[Timing]:
    """Those that `clock=auto` and `tree_prior=auto` stand for, the simplest first. Else the timing alone."""
    tips_differ = any(high for _, high in timing.tips)

    def options(group: str, settings: Any) -> list[Any]:
        return [
            type(settings)(name, **{key: getattr(settings, key) for key in SETTINGS[group][name]})
            for name in _names(group, settings.name, tips_differ)
        ]

    return [
        replace(timing, clock=clock, tree_prior=tree_prior)
        for clock in options("clock", timing.clock)
        for tree_prior in options("tree_prior", timing.tree_prior)
    ]


def _names(group: str, name: str, tips_differ: bool) -> list[str]:
    if name != "auto":
        return [name]
    return [one for one in SETTINGS[group] if not (tips_differ and one in FOR_TIPS_OF_ONE_DATE)]


def _rounded(value: float) -> float:
    """So that what is printed can be typed."""
    return float(f"{value:.2g}")
