"""A finished run, opened again: from its folder, or straight from `fit`."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from vbpinf.analysis.results import Results
from vbpinf.analysis.run_summary import Summary
from vbpinf.folders.folder import Record, RunFolder
from vbpinf.model.analysis import Analysis
from vbpinf.progress import Progress
from vbpinf.runs.provenance import constraints_by_name
from vbpinf.runs.rooting import current_outgroup
from vbpinf.settings.machine import computing_with, for_this_machine
from vbpinf.settings.outside_classes import admit_stored_classes

if TYPE_CHECKING:
    from vbpinf.folders.checkpoint import Checkpoint
    from vbpinf.folders.inputs import Inputs
    from vbpinf.inference.run import Inference, Problem

_ON_THE_CPU = {"threads": None, "device": "cpu", "backend": "numba"}


@dataclass(frozen=True)
class FinishedRun:
    record: Record
    checkpoint: "Checkpoint"
    folder: RunFolder | None

    @property
    def results(self) -> Results:
        assert self.checkpoint.results
        return self.checkpoint.results

    @property
    def analysis(self) -> Analysis:
        """With the model that was run, if several were ranked."""
        return self.checkpoint.inputs.analysis.under(self.checkpoint.state.model_keys)

    @property
    def curves(self) -> list[dict[str, float]]:
        return self.checkpoint.state.curves

    @property
    def outgroup(self) -> list[str]:
        """The taxa on which the run's files are rooted now."""
        return current_outgroup(self.folder, self.record) if self.folder else self.record.config["outgroup"]

    def results_with(self, summary: Summary) -> Results:
        """Later evaluations change summary.json, and not the checkpoint. Older ones name no constraint."""
        given = summary["input"] | {"constrained": constraints_by_name(self.analysis)}
        return replace(self.results, summary=summary | {"input": given})

    def config_for(self, settings: dict[str, Any]) -> dict[str, Any]:
        """The run's configuration, with the threads, device and backend of `settings` in place of its own."""
        machine = {key: settings.get(key, default) for key, default in _ON_THE_CPU.items()}
        return for_this_machine(self.record.config | machine)

    @contextmanager
    def inference(self, config: dict[str, Any], progress: Progress) -> Iterator["Inference"]:
        """The trained model and approximation. Nothing that they do is saved."""
        from vbpinf.inference.run import Hooks, Inference
        from vbpinf.inference.state import RunState

        with computing_with(config["threads"], config["device"]):
            problem = problem_of(config, self.checkpoint.inputs, self.checkpoint.state.model_keys)
            yield Inference(problem, RunState(fit=self.checkpoint.state.fit), Hooks(progress))


def problem_of(config: dict[str, Any], inputs: "Inputs", changes: dict[str, Any] | None = None) -> "Problem":
    """`config` gives the method alone. `changes` choose one of the analysis's candidates."""
    from vbpinf.inference.run import Problem
    from vbpinf.inference.settings import RunSettings
    from vbpinf.model.joint import model_for

    analysis = inputs.analysis.under(changes or {})
    model = model_for(analysis, config["backend"]).pruning_on(config["device"])
    return Problem(analysis.alignment.taxa, model, RunSettings.of(config), inputs.reference, changes or {})


def open_run(
    path: str | os.PathLike[str], trust: str | None = None, config_dir: str | os.PathLike[str] | None = None
) -> FinishedRun:
    """A folder that is foreign, unfinished or too new is refused before PyTorch is imported."""
    folder = RunFolder(path)
    record = folder.record()
    folder.read_summary()
    admit_stored_classes(record.config, trust, config_dir)
    return read_finished(folder, record)


def read_finished(folder: RunFolder, record: Record) -> FinishedRun:
    """Data alone: only `inference` needs the run's flow."""
    from vbpinf.folders.checkpoint import read_checkpoint

    checkpoint = read_checkpoint(folder)
    if checkpoint.results is None or list(checkpoint.inputs.analysis.alignment.taxa) != record.taxa:
        raise folder.damaged(f"{folder.checkpoint.name} is not that of this finished run")
    return FinishedRun(record, checkpoint, folder)
