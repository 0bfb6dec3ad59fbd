"""checkpoint.ckpt: a run's inputs, state and results, as tensors, numbers and strings alone."""

from dataclasses import dataclass, field, replace
from typing import Any

from vbpinf.analysis.earlier_summaries import upgraded_summary
from vbpinf.analysis.results import Results
from vbpinf.data.alignment import Alignment
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import FORMAT_VERSION, RunFolder
from vbpinf.folders.inputs import Inputs
from vbpinf.folders.migrations import analysis_before_format_3, state_of_format_1, state_of_format_2
from vbpinf.inference.state import RunState
from vbpinf.inference.stored import archived, restored, stored, unarchived
from vbpinf.model.analysis import Analysis
from vbpinf.reporting.atomic import write_atomically
from vbpinf.reporting.tables import plain
from vbpinf.trees.topology import WeightedTopologies


@dataclass(frozen=True)
class Checkpoint:
    """`results` come at the end."""

    inputs: Inputs
    state: RunState = field(default_factory=RunState)
    results: Results | None = None


def as_content(checkpoint: Checkpoint) -> dict[str, Any]:
    inputs, results = checkpoint.inputs, checkpoint.results
    return {
        "format_version": FORMAT_VERSION,
        "alignment": inputs.analysis.alignment.as_plain(),
        "analysis": stored(vars(replace(inputs.analysis)) | {"alignment": None}),
        "reference": stored(inputs.reference),
        "support_trees": stored(inputs.support_trees),
        "state": stored(checkpoint.state),
        "results": results and stored(results) | {"summary": plain(results.summary)},
    }


def write_checkpoint(folder: RunFolder, checkpoint: Checkpoint) -> None:
    write_atomically(folder.checkpoint, archived(as_content(checkpoint)))


def read_checkpoint(folder: RunFolder) -> Checkpoint:
    content = _load(folder)
    folder.check_version(content.get("format_version"), folder.checkpoint)
    config = folder.record().config
    try:
        return from_content(content, config)
    except (KeyError, TypeError, AttributeError, VbpinfError) as error:
        raise folder.damaged(f"{folder.checkpoint.name} is incomplete") from error


def _load(folder: RunFolder) -> dict[str, Any]:
    try:
        data = folder.checkpoint.read_bytes()
    except FileNotFoundError:
        raise folder.damaged(f"{folder.checkpoint.name} is missing") from None
    except OSError as error:
        raise VbpinfError(f"Cannot read {folder.checkpoint}: {error.strerror or error}.") from error
    try:
        return unarchived(data)
    except Exception as error:
        raise folder.damaged(f"{folder.checkpoint.name} is corrupt, or holds more than data") from error


def from_content(content: dict[str, Any], config: dict[str, Any]) -> Checkpoint:
    """Before format 3, half of the analysis was in the run's `config`."""
    alignment = Alignment(**content["alignment"])
    if content["format_version"] < 3:
        analysis = analysis_before_format_3(alignment, content.get("layout"), config)
    else:
        analysis = restored(Analysis, content["analysis"] | {"alignment": None})
        analysis = replace(analysis, alignment=alignment)
    reference, support_trees = (
        restored(WeightedTopologies, content[key]) for key in ("reference", "support_trees")
    )
    if results := content["results"]:
        summary = upgraded_summary(results["summary"])
        results = restored(Results, results | {"taxa": alignment.taxa, "summary": summary})
    if content["format_version"] == 1:
        state = state_of_format_1(content["state"], alignment.n_taxa)
    elif content["format_version"] == 2:
        state = state_of_format_2(content["state"])
    else:
        state = restored(RunState, content["state"])
    return Checkpoint(Inputs(analysis, reference, support_trees), state, results)
