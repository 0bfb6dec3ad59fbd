"""A run from its checked configuration to its files: started, or continued from its folder."""

import dataclasses
import os
import shutil
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import checksums_of
from vbpinf.folders.class_digests import class_digests
from vbpinf.folders.folder import Record, RunFolder
from vbpinf.folders.identity import check_same_record, check_same_run
from vbpinf.folders.inputs import Inputs, read_inputs
from vbpinf.folders.moved import standing_in
from vbpinf.model.choices import matrices_to_rank
from vbpinf.model.settings import as_mapping
from vbpinf.progress import Progress
from vbpinf.resolving.analysis import data_name, resolve
from vbpinf.resolving.exclusions import excluded_taxa
from vbpinf.resolving.groups import outgroup_names
from vbpinf.runs.interruption import stopping_on
from vbpinf.runs.memory import check_memory
from vbpinf.runs.opening import opening_lines
from vbpinf.runs.provenance import described
from vbpinf.settings.machine import computing_with, for_this_machine
from vbpinf.settings.outside_classes import import_module_of

if TYPE_CHECKING:
    from vbpinf.analysis.results import Results
    from vbpinf.folders.checkpoint import Checkpoint
    from vbpinf.inference.run import Hooks
    from vbpinf.runs.finished import FinishedRun


class Fitting:
    """Making one refuses bad input, before any heavy import and before any folder is made."""

    def __init__(
        self,
        config: dict[str, Any],
        alignment: Any = None,
        config_dir: str | os.PathLike[str] | None = None,
    ) -> None:
        config = for_this_machine(config)
        self._folder = RunFolder(config["out"]) if config["out"] else None
        self._inputs: Inputs | None = None  # Stays None if the folder's checkpoint has them.
        self._left_behind: list[str] = []
        record = self._folder and self._folder.record_if_any()
        if self._folder and record and (self._folder.checkpoint.exists() or self._folder.finished):
            self._left_behind = check_same_run(self._folder, record, config, alignment, config_dir)
            taxa, checksums = record.taxa, record.checksums
            config = config | {key: record.config[key] for key in ("model", "exclude_taxa", "outgroup")}
        else:
            if self._folder and record:
                check_same_run(self._folder, record, config, alignment, config_dir)
            analysis = resolve(config, alignment)
            taxa, deleted = list(analysis.alignment.taxa), analysis.layout.deleted
            config = config | {
                "model": as_mapping(analysis.model),
                "exclude_taxa": excluded_taxa(config["exclude_taxa"], deleted),
                "outgroup": outgroup_names(config["outgroup"], taxa, deleted),
            }
            check_memory(config, analysis)
            self._inputs = read_inputs(config, analysis)
            checksums = checksums_of(analysis, config) | class_digests(config, config_dir)
        self._found = record
        self._config: dict[str, Any] = config
        self._record = Record(self._config, taxa, checksums)
        if self._inputs and config["support"]["name"] == "ufboot":
            from vbpinf.support.ufboot import find_iqtree

            find_iqtree()
        if not self._folder and config["tracker"] != "none":
            raise VbpinfError("W&B keeps its record in the run's folder. Give out=, or tracker='none'.")
        if not self.finished:
            import_module_of(config["flow"]["_target_"], config_dir)

    @property
    def finished(self) -> bool:
        return bool(self._folder and self._folder.finished)

    @property
    def left_behind(self) -> str:
        """A sentence, if the run's own copy of its inputs stands in for files that are not here."""
        return standing_in(self._left_behind)

    def opening(self) -> list[str]:
        """What was read and which model it gets. A run that continues has said so before."""
        return opening_lines(self._inputs.analysis) if self._inputs else []

    def prepared(self) -> tuple[Record, Inputs]:
        """The settled record and the inputs of a run that has no folder."""
        assert self._inputs
        return self._record, self._inputs

    def run(self, progress: Progress, group: str | None = None) -> "FinishedRun":
        """`group` is the sweep that the run belongs to, for the tracker."""
        with stopping_on() as stop:
            if self._folder:
                with self._folder.locked():
                    checkpoint = self._run_in(self._folder, progress, stop.requested, group)
            else:
                start = self._start(progress)
                from vbpinf.inference.run import Hooks

                checkpoint = self._infer(start, Hooks(progress, should_stop=stop.requested))
        from vbpinf.runs.finished import FinishedRun

        return FinishedRun(self._record, checkpoint, self._folder)

    def _run_in(
        self, folder: RunFolder, progress: Progress, should_stop: Callable[[], bool], group: str | None
    ) -> "Checkpoint":
        if folder.record_if_any() != self._found:
            check_same_record(folder, self._record)
        if folder.finished:
            from vbpinf.folders.checkpoint import read_checkpoint

            return read_checkpoint(folder)
        folder.write_record(self._record)
        start = self._start(progress)

        from vbpinf.folders.checkpoint import write_checkpoint
        from vbpinf.inference.run import Hooks
        from vbpinf.inference.state import RunState
        from vbpinf.reporting.files import write_metrics, write_results
        from vbpinf.reporting.tracker import open_tracker

        def save(state: RunState) -> None:
            write_checkpoint(folder, dataclasses.replace(start, state=state))
            write_metrics(folder.path, state.curves)

        def publish(so_far: "Results") -> None:
            folder.provisional.mkdir(exist_ok=True)
            so_far = described(so_far, start.inputs.analysis)
            write_results(folder.provisional, so_far, config, start.state.curves, config["outgroup"])

        config, results = self._config, None
        tags = [data_name(config), *(config[key]["name"] for key in ("flow", "schedule", "model"))]
        tracker = open_tracker(
            config["tracker"], config, folder.path, folder.path.resolve().name, group, tags
        )
        try:
            checkpoint = self._infer(start, Hooks(progress, save, should_stop, tracker.log, publish))
            assert checkpoint.results
            with progress.stage("Writing the results", 1):
                write_checkpoint(folder, checkpoint)
                write_results(folder.path, checkpoint.results, config, start.state.curves, config["outgroup"])
            shutil.rmtree(folder.provisional, ignore_errors=True)
            results = checkpoint.results
        finally:
            tracker.finish(results)
        return checkpoint

    def _start(self, progress: Progress) -> "Checkpoint":
        with progress.stage("Loading the libraries", 1):
            from vbpinf.folders.checkpoint import Checkpoint, read_checkpoint, write_checkpoint

            if self._folder and (self._inputs is None or self._folder.checkpoint.exists()):
                checkpoint = read_checkpoint(self._folder)
                check_memory(self._config, checkpoint.inputs.analysis)
            else:
                assert self._inputs
                checkpoint = Checkpoint(self._inputs)
                if self._folder:
                    write_checkpoint(self._folder, checkpoint)
        return checkpoint

    def _infer(self, start: "Checkpoint", hooks: "Hooks") -> "Checkpoint":
        from vbpinf.analysis.questions.answers import with_answers
        from vbpinf.inference.model_choice import best_schemes, run_the_best
        from vbpinf.inference.run import Problem
        from vbpinf.inference.signal import with_signal
        from vbpinf.inference.warm_up import warm_up
        from vbpinf.runs.candidates import find_candidates, shared_search
        from vbpinf.runs.finished import problem_of
        from vbpinf.trees.topology import WeightedTopologies

        config, inputs, state, progress = self._config, start.inputs, start.state, hooks.progress
        hooks = dataclasses.replace(hooks, shared_search=partial(shared_search, config, inputs, progress))

        def support_for(problem: Problem) -> WeightedTopologies | None:
            return find_candidates(problem.model, config, inputs, progress)

        with computing_with(config["threads"], config["device"]):
            for row in state.curves:  # A tracker's record cannot be reopened, so each is whole.
                hooks.on_curve_row(row)
            if (results := start.results) is None:
                analysis, begun = inputs.analysis, state.ranking
                ranked = analysis.candidates()
                if begun and analysis.model.name == "mixed" and len(ranked) == 1:
                    ranked = matrices_to_rank(analysis.rates)
                elif begun and begun.peaks and not begun.schemes:  # Release 0.2 chose one for all.
                    ranked = analysis.candidates(analysis.models_for_all())
                problems = [problem_of(config, inputs, changes) for changes in ranked]
                warm_up(problems[-1].settings, progress, problems[-1].model)
                if "scheme" in ranked[0]:
                    ranked = analysis.candidates(best_schemes(analysis, problems[0], state, hooks))
                    problems = [problem_of(config, inputs, changes) for changes in ranked]
                results, model = run_the_best(problems, state, hooks, support_for)
                results = with_signal(results, dataclasses.replace(problems[0], model=model), hooks)
                results = with_answers(results, analysis.under(state.model_keys), model, config["seed"])
        return dataclasses.replace(start, results=described(results, inputs.analysis.under(state.model_keys)))
