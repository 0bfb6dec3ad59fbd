"""checkpoint.ckpt: a run's inputs, state and results, as tensors, numbers and strings alone."""

import io
import zipfile
from dataclasses import dataclass, field
from typing import Any

import torch

from vbpinf.analysis.results import Results
from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import FORMAT_VERSION, RunFolder
from vbpinf.folders.inputs import Inputs
from vbpinf.folders.stored import as_tensors, store_results, stored_results, stored_topologies
from vbpinf.reporting.atomic import write_atomically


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
        "alignment": inputs.alignment.as_plain(),
        "layout": inputs.layout.as_plain(),
        "reference": as_tensors(inputs.reference),
        "support_trees": as_tensors(inputs.support_trees),
        "state": checkpoint.state,
        "curves": checkpoint.curves,
        "results": results and store_results(results),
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
    layout = Layout.from_plain(content["layout"]) if "layout" in content else Layout.of(alignment)
    reference, support_trees = (
        content[key] and stored_topologies(content[key]) for key in ("reference", "support_trees")
    )
    results = content["results"] and stored_results(content["results"], alignment.taxa)
    return Checkpoint(
        Inputs(alignment, reference, support_trees, layout), content["state"], content["curves"], results
    )
