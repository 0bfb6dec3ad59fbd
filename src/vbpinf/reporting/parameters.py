"""Each parameter's summary and density, by partition, as Tracer would show them."""

import re

import numpy as np

from vbpinf.analysis.results import TreeSample
from vbpinf.analysis.run_summary import Summary
from vbpinf.numerics.arrays import Floats
from vbpinf.reporting.charts import density
from vbpinf.reporting.intervals import highest_density_interval
from vbpinf.reporting.tables import Row
from vbpinf.reporting.wording import form_for

# MrBayes's names: alpha, alpha{2}, pi(A){1,3}, pinvar{all}.
_COLUMN = re.compile(r"([^({]*).*?(?:\{(\d+(?:,\d+)*)\})?", re.S)
# A skygrid's sizes have their own chart. The others only label a model, and so have no mean.
_SHOWN_ELSEWHERE = ("population_size{", "gtrsubmodel", "aamodel")
_MEANINGS = {
    "LnL": "log-likelihood",
    "TL": "tree length",
    "kappa": "transition/transversion rate ratio",
    "r": "exchangeability",
    "pi": "state frequency",
    "alpha": "gamma shape",
    "variance": "of the sites' log rates",
    "pinvar": "share of invariant sites",
    "weight": "share of a rate category",
    "rate": "rate of a category",
    "k_revmat": "number of distinct rates",
    "m": "rate multiplier",
    "root_height": "time from the root to the youngest tip",
    "clock_rate": "substitutions per site per unit of time",
    "rate_sigma": "sd of the branches' log rates",
    "population_size": "effective size times generation time",
    "growth_rate": "exponential growth per unit of time",
    "birth_rate": "births per lineage per unit of time",
    "death_rate": "deaths per lineage per unit of time",
    "precision": "smoothness of the skygrid",
    "age": "calibrated clade",
}


def parameter_groups(sample: TreeSample, summary: Summary) -> list[Row]:
    """A `title` and `rows` for what belongs to all the data, then for each partition or linked set."""
    groups: dict[tuple[int, ...], list[Row]] = {}
    for name, values in sample.table().items():
        match = _COLUMN.fullmatch(name)
        assert match
        if len(finite := values[np.isfinite(values)]) and not name.startswith(_SHOWN_ELSEWHERE):
            numbers = tuple(map(int, match[2].split(","))) if match[2] else ()
            row = _describe(name, finite, summary["parameters"].get(name, {})) | {
                "meaning": _MEANINGS.get(match[1], "")
            }
            groups.setdefault(numbers, []).append(row)
    partitions = summary["model"].get("partitions") or []
    return [{"title": _title(numbers, partitions), "rows": groups[numbers]} for numbers in sorted(groups)]


def _describe(name: str, values: Floats, stated: Row) -> Row:
    """The mean is the one that the summary states, to which its standard error belongs."""
    interval, sd = highest_density_interval(values), float(values.std())
    mean = float(values.mean()) if stated.get("mean") is None else stated["mean"]
    return {
        "name": name,
        "mean": mean,
        "standard_error": stated.get("standard_error"),
        "sd": sd,
        "median": float(np.median(values)),
        "interval": interval,
        "form": form_for(sd, mean),
        "density": density(name, values, interval),
    }


def _title(numbers: tuple[int, ...], partitions: list[Row]) -> str:
    if not numbers:
        return "All the data"
    known = [partitions[number - 1] for number in numbers if number <= len(partitions)]
    title = f"Partition{'s' if numbers[1:] else ''} {', '.join(map(str, numbers))}"
    if not known:
        return title
    sites = sum(partition["sites"] for partition in known)
    names, models = (", ".join(dict.fromkeys(part[key] for part in known)) for key in ("name", "spelling"))
    return f"{title}: {names} ({sites:,} sites, {models})"
