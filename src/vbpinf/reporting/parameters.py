"""Each parameter's summary and density, by partition, as Tracer would show them."""

import math
import re

import numpy as np

from vbpinf.analysis.results import TreeSample
from vbpinf.numerics.arrays import Floats
from vbpinf.reporting.charts import density
from vbpinf.reporting.intervals import highest_density_interval
from vbpinf.reporting.tables import Row

# MrBayes's names: alpha, alpha{2}, pi(A){1,3}, pinvar{all}.
_COLUMN = re.compile(r"([^({]*).*?(?:\{(\d+(?:,\d+)*)\})?")
_MEANINGS = {
    "LnL": "log-likelihood",
    "TL": "tree length",
    "kappa": "transition/transversion rate ratio",
    "r": "exchangeability",
    "pi": "state frequency",
    "alpha": "gamma shape",
    "pinvar": "share of invariant sites",
    "m": "rate multiplier",
}


def parameter_groups(sample: TreeSample, summary: Row) -> list[Row]:
    """A `title` and `rows` for what belongs to all the data, then for each partition or linked set."""
    columns = {"LnL": sample.log_likelihood, "TL": sample.lengths.sum(1), **sample.parameters}
    groups: dict[tuple[int, ...], list[Row]] = {}
    for name, values in columns.items():
        match = _COLUMN.fullmatch(name)
        assert match
        if len(finite := values[np.isfinite(values)]):
            numbers = tuple(map(int, match[2].split(","))) if match[2] else ()
            row = _describe(name, finite) | {"meaning": _MEANINGS.get(match[1], "")}
            groups.setdefault(numbers, []).append(row)
    partitions = (summary.get("model") or {}).get("partitions") or []
    return [{"title": _title(numbers, partitions), "rows": groups[numbers]} for numbers in sorted(groups)]


def _describe(name: str, values: Floats) -> Row:
    """`form` shows every figure down to the second digit of the standard deviation."""
    interval, sd = highest_density_interval(values), float(values.std())
    decimals = min(max(1 - math.floor(math.log10(sd)), 0), 9) if sd else 4
    return {
        "name": name,
        "mean": float(values.mean()),
        "sd": sd,
        "median": float(np.median(values)),
        "interval": interval,
        "form": f".{decimals}f",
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
