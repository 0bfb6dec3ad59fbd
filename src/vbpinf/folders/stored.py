"""Arrays and results as dictionaries of tensors, which a checkpoint can hold without holding code."""

from typing import Any

import numpy as np
import torch

from vbpinf.analysis.results import Results, SplitTable, TreeSample
from vbpinf.reporting.tables import plain
from vbpinf.trees.topology import WeightedTopologies


def as_tensors(arrays: Any) -> Any:
    """A dataclass, named tuple or dictionary of arrays and numbers, nested or not."""
    if arrays is None or isinstance(arrays, (bool, int, float)):
        return plain(arrays)
    if isinstance(arrays, np.ndarray):
        return torch.from_numpy(arrays.copy())
    fields = arrays if isinstance(arrays, dict) else getattr(arrays, "_asdict", lambda: vars(arrays))()
    return {name: as_tensors(value) for name, value in fields.items()}


def as_arrays(tensors: Any) -> Any:
    if isinstance(tensors, dict):
        return {name: as_arrays(value) for name, value in tensors.items()}
    return tensors.numpy() if isinstance(tensors, torch.Tensor) else tensors


def stored_topologies(stored: dict[str, Any]) -> WeightedTopologies:
    return WeightedTopologies(**as_arrays(stored))


def store_results(results: Results) -> dict[str, Any]:
    parts = {name: as_tensors(getattr(results, name)) for name in ("splits", "topologies", "sample")}
    return {"summary": plain(results.summary), **parts}


def stored_results(stored: dict[str, Any], taxa: tuple[str, ...]) -> Results:
    splits, sample = SplitTable(**as_arrays(stored["splits"])), TreeSample(**as_arrays(stored["sample"]))
    return Results(taxa, stored["summary"], splits, stored_topologies(stored["topologies"]), sample)
