"""checkpoint.ckpt: a run's inputs, state and results, as tensors, numbers and strings alone."""

import dataclasses
import io
import zipfile
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from vbpinf.analysis.results import Results, SplitTable, TreeSample
from vbpinf.data.alignment import Alignment
from vbpinf.errors import VbpinfError
from vbpinf.reporting.atomic import write_atomically
from vbpinf.reporting.tables import plain
from vbpinf.runs.folder import FORMAT_VERSION, RunFolder
from vbpinf.runs.inputs import Inputs
from vbpinf.trees.topology import WeightedTopologies


@dataclass(frozen=True)
class Checkpoint:
    """`state` is the inference's own, and None before its first stage. `results` come at the end."""

    inputs: Inputs
    state: dict[str, Any] | None = None
    curves: list[dict[str, float]] = field(default_factory=list)
    results: Results | None = None


def write_checkpoint(folder: RunFolder, checkpoint: Checkpoint) -> None:
    inputs, results = checkpoint.inputs, checkpoint.results
    content = {
        "format_version": FORMAT_VERSION,
        "alignment": dataclasses.asdict(inputs.alignment),
        "reference": _as_tensors(inputs.reference),
        "support_trees": _as_tensors(inputs.support_trees),
        "state": checkpoint.state,
        "curves": checkpoint.curves,
        "results": results
        and {
            "summary": plain(results.summary),
            "splits": _as_tensors(results.splits),
            "topologies": _as_tensors(results.topologies),
            "sample": _as_tensors(results.sample),
        },
    }
    buffer = io.BytesIO()
    torch.save(content, buffer)
    write_atomically(folder.checkpoint, buffer.getvalue())


def read_checkpoint(folder: RunFolder) -> Checkpoint:
    content = _load(folder)
    folder.check_version(content.get("format_version"), folder.checkpoint)
    try:
        return _from_content(content)
    except (KeyError, TypeError, AttributeError, VbpinfError) as error:
        raise folder.damaged(f"{folder.checkpoint.name} is incomplete") from error


def _load(folder: RunFolder) -> dict[str, Any]:
    try:
        stored = io.BytesIO(folder.checkpoint.read_bytes())
    except FileNotFoundError:
        raise folder.damaged(f"{folder.checkpoint.name} is missing") from None
    except OSError as error:
        raise VbpinfError(f"Cannot read {folder.checkpoint}: {error.strerror or error}.") from error
    try:
        if zipfile.ZipFile(stored).testzip():  # PyTorch writes these checksums but does not check them.
            raise zipfile.BadZipFile
        stored.seek(0)
        return dict(torch.load(stored, map_location="cpu", weights_only=True))
    except Exception as error:
        raise folder.damaged(f"{folder.checkpoint.name} is corrupt, or holds more than data") from error


def _from_content(content: dict[str, Any]) -> Checkpoint:
    alignment = Alignment(**content["alignment"])
    reference, support_trees = (
        content[key] and WeightedTopologies(**_as_arrays(content[key]))
        for key in ("reference", "support_trees")
    )
    stored = content["results"]
    results = stored and Results(
        alignment.taxa,
        stored["summary"],
        SplitTable(**_as_arrays(stored["splits"])),
        WeightedTopologies(**_as_arrays(stored["topologies"])),
        TreeSample(**_as_arrays(stored["sample"])),
    )
    return Checkpoint(
        Inputs(alignment, reference, support_trees), content["state"], content["curves"], results
    )


def _as_tensors(arrays: Any) -> Any:
    """A dataclass or dictionary of arrays, nested or not, as dictionaries of tensors."""
    if arrays is None:
        return None
    if isinstance(arrays, np.ndarray):
        return torch.from_numpy(arrays.copy())
    fields = arrays if isinstance(arrays, dict) else vars(arrays)
    return {name: _as_tensors(value) for name, value in fields.items()}


def _as_arrays(tensors: Any) -> Any:
    if isinstance(tensors, torch.Tensor):
        return tensors.numpy()
    return {name: _as_arrays(value) for name, value in tensors.items()}
