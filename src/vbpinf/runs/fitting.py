"""A run from its checked configuration to its files: started, or continued from its folder."""

import dataclasses
import os
import platform
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from vbpinf.data.alignment import Alignment
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import FORMAT_VERSION, Record, RunFolder
from vbpinf.folders.identity import INPUT_KEYS, input_checksum, record_of_same_run
from vbpinf.folders.inputs import Inputs, alignment_of, outgroup_names, read_inputs
from vbpinf.progress import Progress
from vbpinf.runs.interruption import stopping_on
from vbpinf.runs.memory import check_memory
from vbpinf.settings.machine import computing_with, for_this_machine
from vbpinf.settings.outside_flows import import_flow_module

if TYPE_CHECKING:
    from vbpinf.folders.checkpoint import Checkpoint
    from vbpinf.runs.finished import FinishedRun

_RECORDED_VERSIONS = ("vbpinf", "torch", "lightning", "numba", "numpy", "scipy")


def data_name(config: dict[str, Any]) -> str:
    return config["data"] or Path(config["alignment"] or "alignment").name


class Fitting:
    """Making one refuses bad input, before any heavy import and before any folder is made."""

    def __init__(
        self,
        config: dict[str, Any],
        alignment: Alignment | None = None,
        config_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        config = for_this_machine(config)
        self._folder = RunFolder(config["out"]) if config["out"] else None
        self._inputs: Inputs | None = None  # Stays None if the folder's checkpoint has them.
        record = self._folder and record_of_same_run(config, alignment)
        if self._folder and record and (self._folder.checkpoint.exists() or self._folder.finished):
            taxa, checksums = record.taxa, record.checksums
        else:
            alignment = alignment or alignment_of(config)
            taxa = list(alignment.taxa)
            check_memory(config, alignment)
            self._inputs = read_inputs(config, alignment)
            checksums = {key: input_checksum(key, config, alignment) for key in INPUT_KEYS}
        self._alignment = alignment
        self._config: dict[str, Any] = config | {"outgroup": outgroup_names(config["outgroup"], taxa)}
        self._record = Record(self._config, taxa, checksums)
        if self._inputs and config["support"]["name"] == "ufboot":
            from vbpinf.support.ufboot import find_iqtree

            find_iqtree()
        if not self._folder and config["tracker"] != "none":
            raise VbpinfError("W&B keeps its record in the run's folder. Give out=, or tracker='none'.")
        import_flow_module(config["flow"]["_target_"], config_dir)

    def run(self, progress: Progress, group: str | None = None) -> "FinishedRun":
        """`group` is the sweep that the run belongs to, for the tracker."""
        with stopping_on() as stop:
            if self._folder:
                with self._folder.locked():
                    checkpoint = self._run_in(self._folder, progress, stop.requested, group)
            else:
                checkpoint = self._infer(self._start(progress), progress, stop.requested)
        from vbpinf.runs.finished import FinishedRun

        return FinishedRun(self._record, checkpoint, self._folder)

    def _run_in(
        self, folder: RunFolder, progress: Progress, should_stop: Callable[[], bool], group: str | None
    ) -> "Checkpoint":
        record_of_same_run(self._config, self._alignment)  # Another process may have come first.
        if folder.finished:
            from vbpinf.folders.checkpoint import read_checkpoint

            return read_checkpoint(folder)
        folder.write_record(self._record)
        checkpoint = self._start(progress)

        from vbpinf.folders.checkpoint import write_checkpoint
        from vbpinf.reporting.files import write_metrics, write_results
        from vbpinf.reporting.tracker import open_tracker

        def save(latest: "Checkpoint") -> None:
            write_checkpoint(folder, latest)
            write_metrics(folder.path, latest.curves)

        config, results = self._config, None
        tags = [data_name(config), *(config[key]["name"] for key in ("flow", "schedule", "model"))]
        tracker = open_tracker(
            config["tracker"], config, folder.path, folder.path.resolve().name, group, tags
        )
        try:
            checkpoint = self._infer(checkpoint, progress, should_stop, save, tracker.log)
            assert checkpoint.results
            with progress.stage("Writing the results", 1):
                write_checkpoint(folder, checkpoint)
                write_results(folder.path, checkpoint.results, config, checkpoint.curves, config["outgroup"])
            results = checkpoint.results
        finally:
            tracker.finish(results)
        return checkpoint

    def _start(self, progress: Progress) -> "Checkpoint":
        with progress.stage("Loading the libraries", 2) as advance:
            from vbpinf.folders.checkpoint import Checkpoint, read_checkpoint, write_checkpoint

            if self._folder and (self._inputs is None or self._folder.checkpoint.exists()):
                checkpoint = read_checkpoint(self._folder)
                check_memory(self._config, checkpoint.inputs.alignment)
            else:
                assert self._inputs
                checkpoint = Checkpoint(self._inputs)
                if self._folder:
                    write_checkpoint(self._folder, checkpoint)
            advance(1)
            import vbpinf.runs.inference  # noqa: F401
        return checkpoint

    def _infer(
        self,
        start: "Checkpoint",
        progress: Progress,
        should_stop: Callable[[], bool],
        save: Callable[["Checkpoint"], None] = lambda checkpoint: None,
        on_curve_row: Callable[[dict[str, float]], None] = lambda row: None,
    ) -> "Checkpoint":
        from vbpinf.runs.candidates import find_candidates
        from vbpinf.runs.inference import Inference, Problem

        config, inputs, latest = self._config, start.inputs, start

        def keep(state: dict[str, Any]) -> None:
            nonlocal latest
            latest = dataclasses.replace(start, state=state, curves=list(inference.curves))
            save(latest)

        with computing_with(config["threads"]):
            problem = Problem(inputs.alignment, config, inputs.reference)
            inference = Inference(problem, start.state, keep, progress, on_curve_row, should_stop)
            for row in start.curves:  # A tracker's record cannot be reopened, so each is whole.
                on_curve_row(row)
            results = start.results or inference.run(
                lambda model: find_candidates(model, config, inputs, progress)
            )
        summary = with_provenance(results.summary, config, inputs.alignment)
        return dataclasses.replace(latest, results=dataclasses.replace(results, summary=summary))


def with_provenance(summary: dict[str, Any], config: dict[str, Any], alignment: Alignment) -> dict[str, Any]:
    """`summary` with what it was computed from and with, and with the doubts about the alignment."""
    return summary | {
        "format_version": FORMAT_VERSION,
        "warnings": list(dict.fromkeys([*alignment.warnings(), *summary["warnings"]])),
        "input": {
            "name": data_name(config),
            "checksum": alignment.checksum,
            "taxa": alignment.n_taxa,
            "sites": alignment.n_sites,
        },
        "versions": {"python": platform.python_version()}
        | {package: metadata.version(package) for package in _RECORDED_VERSIONS},
    }
