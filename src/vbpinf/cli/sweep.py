"""What our two sweepers share: jobs are composed and named here, and run by one of Hydra's launchers."""

import copy
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from hydra.types import HydraContext
from omegaconf import DictConfig, OmegaConf

from vbpinf.cli.arguments import Arguments, is_for_hydra
from vbpinf.cli.command import Invocation
from vbpinf.cli.folder_names import OUTPUTS, sweep_name
from vbpinf.cli.jobs import error_message
from vbpinf.cli.launchers import launch, sharing
from vbpinf.cli.worker import Worker
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import RunFolder
from vbpinf.folders.identity import check_same_run
from vbpinf.folders.moved import standing_in
from vbpinf.settings.grammar import interpolates, literal, shielded
from vbpinf.settings.typed_text import with_home


@dataclass(frozen=True)
class Planned:
    """A job, with the settings that it is composed from."""

    name: str
    settings: dict[str, Any]
    config: dict[str, Any]


class Sweep:
    """`params` are the sweeper's own, which give way to the command line. `master` is Hydra's."""

    def __init__(
        self, invocation: Invocation, params: Mapping[str, Any], context: HydraContext, master: DictConfig
    ) -> None:
        self.invocation, self.trains = invocation, invocation.name == "train"
        self._context, self._master = context, master
        self.arguments = _with_params(invocation.arguments, params)
        folders: Any = OmegaConf.to_container(master.hydra.sweep)
        self._leaf = None if folders["subdir"] == "." else str(folders["subdir"])
        self._parent = self.arguments.fixed.get("out") or OmegaConf.to_container(master).get("out")  # type: ignore[union-attr]
        if self._parent is None and self.trains:
            self._parent = str(folders["dir"])
        self.failures: dict[str, str] = {}
        self._launched = 0

    def compose(self, settings: dict[str, Any], name: str, number: int) -> Planned:
        """With `out` still the parent folder, unless `hydra.sweep.subdir` names the job's own."""
        out = self._parent
        if out and self._leaf:
            out = f"{out}/{self._leaf}".replace("${hydra.job.num}", str(number))
        return Planned(name, settings, self.invocation.composer.compose(settings | {"out": out}))

    def depends_on_the_file(self, settings: dict[str, Any]) -> bool:
        """Whether two jobs that differ only in their alignment may differ in more once composed."""
        takes_block = settings.get("mrbayes_block", self._master.mrbayes_block)
        return bool(takes_block or self._leaf or interpolates(self._parent))

    def place(self, jobs: Sequence[Planned]) -> None:
        """Give each job a folder named after it, unless a template in `out=` has given each its own."""
        folders = {job.config["out"] for job in jobs}
        are_apart = len(folders) == len(jobs) and (self._leaf or len(jobs) > 1 and interpolates(self._parent))
        if self._leaf and not are_apart:
            raise VbpinfError(f"hydra.sweep.subdir={self._leaf} gives several jobs the same folder.")
        for job in jobs:
            if job.config["out"] and not are_apart:
                job.config["out"] = str(Path(job.config["out"]) / job.name)

    def root(self, jobs: Sequence[Planned]) -> Path:
        if interpolates(self._parent):
            return Path(jobs[0].config["out"]).parent
        return Path(with_home(self._parent or OUTPUTS))

    def run(self, jobs: Sequence[Planned], total: int | None = None) -> None:
        """Launch those that have not finished, and note each failure. `total` counts later jobs too."""
        if not (due := [job for job in jobs if not self._is_settled(job)]):
            return
        invocation, master, first = self.invocation, copy.deepcopy(self._master), self._launched
        words = [self._words(job, f"[{n}/{total or len(due)}]") for n, job in enumerate(due, first + 1)]
        self._launched += len(due)
        with sharing(master, [job.config for job in due], self.root(jobs)) as shares:
            group = sweep_name(self.arguments)
            worker = Worker(
                invocation.name, invocation.task, invocation.config_dir, group, self.arguments.genes, shares
            )
            try:
                outcomes = launch(self._context, master, worker, words, first, shares)
            except VbpinfError as error:
                outcomes = [
                    None if self.trains and RunFolder(job.config["out"]).finished else str(error)
                    for job in due
                ]
        self.failures |= {job.name: outcome for job, outcome in zip(due, outcomes, strict=True) if outcome}

    def conclude(self, count: int, root: Path) -> None:
        print(
            f"\n{count - len(self.failures)} of {count} jobs finished{f', in {root}' if self.trains else ''}."
        )
        for name, reason in self.failures.items():
            print(f"Failed: {name}: {reason}", file=sys.stderr)
        self.invocation.status = 1 if self.failures else 0

    def _words(self, job: Planned, label: str) -> list[str]:
        """The job makes its own folder, once its input has passed, so Hydra is given none to make."""
        own = {"++out": job.config["out"], "hydra.job.name": f"{label} {job.name}"}
        own |= {"hydra.sweep.dir": ".", "hydra.sweep.subdir": "."}
        settings = {key: value for key, value in job.settings.items() if key != "out"}
        words = [word for word in self.invocation.composer.overrides(settings) if not is_for_hydra(word)]
        return [*words, *(f"{key}={literal(shielded(value))}" for key, value in own.items())]

    def _is_settled(self, job: Planned) -> bool:
        """Whether the job has finished, or cannot start because of what is in its folder."""
        if job.name in self.failures:
            return True
        if not self.trains:
            return False
        try:
            folder, config_dir = RunFolder(job.config["out"]), self.invocation.config_dir
            record = folder.record_if_any()
            lost = check_same_run(folder, record, job.config, None, config_dir) if record else []
            note = standing_in(lost)
            if finished := bool(record) and folder.finished:
                print(f"Already finished: {job.name}" + f". {note}" * bool(note), file=sys.stderr)
            return finished
        except (VbpinfError, OSError) as error:
            self.failures[job.name] = error_message(error)
            return True


def _with_params(typed: Arguments, params: Mapping[str, Any]) -> Arguments:
    """Without Hydra's own settings, which it passes on to the jobs by itself."""
    merged = Arguments(flags={"--multirun": ""})
    names = {key.lstrip("+") for key in [*typed.values, *typed.spaces]}
    for key, text in params.items():
        if key.lstrip("+") not in names:
            merged.add(f"{key}={text}")
    merged.values |= {key: values for key, values in typed.values.items() if not is_for_hydra(key)}
    merged.spaces |= typed.spaces
    merged.genes |= typed.genes
    return merged
