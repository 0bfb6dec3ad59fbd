"""The thin layer before `hydra.main`: it quotes paths, checks the settings, and words Hydra's errors."""

import logging
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob
from hydra.types import RunMode
from omegaconf import DictConfig, OmegaConf

from vbpinf.cli.arguments import Arguments, parse_arguments
from vbpinf.cli.folder_names import job_name, new_run_folder, sweep_name
from vbpinf.cli.jobs import MENDABLE, Job, Task
from vbpinf.cli.launchers import check_launcher
from vbpinf.cli.worker import config_of_job, objective_of
from vbpinf.data.reading import reading_once
from vbpinf.errors import VbpinfError
from vbpinf.runs.progress_bars import visible_progress
from vbpinf.settings.compose import Composer
from vbpinf.settings.grammar import interpolates, parsed
from vbpinf.settings.loader import COMPOSITION_ERRORS, VERSION_BASE, as_refusal, own_hydra
from vbpinf.settings.plain import filled_in

NO_JOBS = "The sweep has no jobs: one of its ranges is empty."
_MODES = ("--run", "--multirun", "--cfg", "--info")


@dataclass
class Invocation:
    """Hydra's task function. Our own sweepers launch a `Worker` in its place, and set `status`.

    `again` is the command line that repeats this one. It gains `out=` if the folder's name is chosen here.
    """

    name: str
    task: Task
    arguments: Arguments
    composer: Composer
    again: list[str]
    status: int = 0
    refusal: BaseException | None = None

    @property
    def config_dir(self) -> str | None:
        return self.arguments.flags.get("--config-dir") or self.arguments.flags.get("--config-path")

    def __call__(self, composed: DictConfig) -> float | None:
        if HydraConfig.get().mode == RunMode.MULTIRUN:
            return self._run_for_sweeper(composed)
        try:
            self._run_alone(composed)
        except MENDABLE as error:
            self.refusal = error  # Raised through Hydra, it would gain a line of Hydra's own.
        return None

    def _run_alone(self, composed: DictConfig) -> None:
        config, own = config_of_job(self.name, composed), HydraConfig.get()
        if config["out"] is None and own.run.dir != ".":
            config["out"] = own.runtime.output_dir if own.job.chdir else own.run.dir
        if self.name == "train":
            config["out"] = config["out"] or new_run_folder(config)
            if self.arguments.fixed.get("out") != config["out"]:
                self.again.append(f"out={config['out']}")
        self.task(Job(config, visible_progress(), self.config_dir))

    def _run_for_sweeper(self, composed: DictConfig) -> float | None:
        """A job of a sweeper that is not ours. Its folder is named from the overrides that it was given."""
        config, own = config_of_job(self.name, composed), HydraConfig.get()
        words: Any = OmegaConf.to_container(own.overrides.task)
        overrides = OverridesParser.create().parse_overrides(words)
        name = job_name({override.key_or_group: override.value() for override in overrides}, self.arguments)
        if self.name == "train" or config["out"]:
            leaf = (
                name if own.sweep.subdir == "." else filled_in(str(own.sweep.subdir), config, composed, own)
            )
            config["out"] = str(Path(config["out"] or own.sweep.dir) / leaf)
        self.task(Job(config, visible_progress(), self.config_dir, sweep_name(self.arguments)))
        return objective_of(config)


@reading_once()
def hand_to_hydra(name: str, task: Task, words: list[str], again: list[str]) -> int:
    if {"-sc", "--shell-completion"} & set(words):
        return _complete(name, words)
    arguments = parse_arguments(words, name)
    flags = arguments.flags
    composer = Composer(
        name,
        flags.get("--config-dir"),
        config_name=flags.get("--config-name"),
        config_path=flags.get("--config-path"),
    )
    _check_flags(flags)
    check_launcher(composer, arguments)
    _expand_globs(composer, arguments)
    if flags.get("--cfg") == "job":
        _show(composer, arguments)
        return 0
    if not arguments.multirun and not flags.keys() & {"--cfg", "--info", "--hydra-help"}:
        composer.compose(arguments.fixed)
    invocation = Invocation(name, task, arguments, composer, again)
    try:
        _run_hydra(invocation, composer, _hydra_words(composer, arguments))
    except COMPOSITION_ERRORS as error:
        for settings in arguments.jobs():  # Most mistakes have better words than Hydra's.
            composer.compose(settings)
        raise as_refusal(error) from error
    if invocation.refusal:
        raise invocation.refusal
    return invocation.status


def _check_flags(flags: dict[str, str]) -> None:
    modes = [flag for flag in _MODES if flag in flags]
    if len(modes) > 1 and not (len(modes) == 2 and modes[0] == "--multirun"):
        raise VbpinfError(f"{' and '.join(modes)} do not go together.")
    for flag in flags.keys() & {"--resolve", "--package"}:
        if "--cfg" not in flags:
            raise VbpinfError(f"{flag} goes with --cfg.")


def _expand_globs(composer: Composer, arguments: Arguments) -> None:
    """`flow=glob(*)` stands for a group's files."""
    for key, text in list(arguments.spaces.items()):
        if isinstance(pattern := parsed(text).value(), Glob):
            arguments.values[key] = list(pattern.filter(composer.options(key.lstrip("+"))))
            del arguments.spaces[key]


def _hydra_words(composer: Composer, arguments: Arguments) -> list[str]:
    fixed, flags = arguments.fixed, dict(arguments.flags)
    if not all(arguments.values.values()):
        raise VbpinfError(NO_JOBS)
    if arguments.genes and "hydra/launcher" not in fixed:
        fixed["hydra/launcher"] = "joblib"
    if "hydra/sweeper" in fixed and "out" in fixed and not interpolates(fixed["out"]):
        fixed.setdefault("hydra.sweep.dir", fixed["out"])  # Where other sweepers leave files of their own.
    if flags.keys() & {"--cfg", "--info"}:
        flags.pop("--multirun", None)
        words = composer.overrides(fixed)
    else:
        words = composer.overrides(fixed, arguments.swept)
        words += [f"{key}={text}" for key, text in arguments.spaces.items()]
    flags.pop("--config-path", None)
    if composer.config_dir:
        flags["--config-dir"] = os.fspath(composer.config_dir)
    return [*words, *(f"{flag}={value}" if value else flag for flag, value in flags.items())]


def _run_hydra(task: Callable[[DictConfig], Any], composer: Composer, words: list[str]) -> None:
    with own_hydra(), _as_command_line(words), _logging_restored():
        path = str(Path(composer.config_path).resolve())
        try:
            hydra.main(path, composer.config_name, VERSION_BASE)(task)()
        except SystemExit as error:  # After --hydra-help.
            if error.code:
                raise


@contextmanager
def _as_command_line(words: list[str]) -> Iterator[None]:
    """Hydra reads its words from `sys.argv`, and lets an error through only if the environment says so."""
    argv, full = sys.argv, os.environ.get("HYDRA_FULL_ERROR")
    sys.argv, os.environ["HYDRA_FULL_ERROR"] = [argv[0], *words], "1"
    try:
        yield
    finally:
        sys.argv = argv
        del os.environ["HYDRA_FULL_ERROR"]
        os.environ.update({} if full is None else {"HYDRA_FULL_ERROR": full})


@contextmanager
def _logging_restored() -> Iterator[None]:
    """`--info` leaves the root logger printing everything."""
    root = logging.getLogger()
    level, handlers = root.level, list(root.handlers)
    try:
        yield
    finally:
        root.setLevel(level)
        root.handlers = handlers


def _show(composer: Composer, arguments: Arguments) -> None:
    """`--cfg job` shows what a run would store, and so after the checks, and for each job of a sweep."""
    shown: list[Any] = [composer.compose(settings) for settings in arguments.jobs()]
    package = arguments.flags.get("--package", "_global_")
    for key in [] if package == "_global_" else package.split("."):
        if not all(isinstance(config, dict) and key in config for config in shown):
            raise VbpinfError(f"The configuration has no {package}.")
        shown = [config[key] for config in shown]
    text = yaml.safe_dump_all(shown, allow_unicode=True, sort_keys=False)
    print(text.removesuffix("...\n"), end="")


def _complete(name: str, words: list[str]) -> int:
    """Hydra completes a line that is one program and then overrides, so give it the word being typed."""
    if "COMP_LINE" in os.environ:
        line = re.sub(rf"^.*?\b{name}\s", "", os.environ["COMP_LINE"], count=1)
        *earlier, last = line.split(" ")
        settings = [word for word in earlier if re.fullmatch(r"[+~]*[\w./]+=[\w.]+", word, re.ASCII)]
        os.environ["COMP_LINE"] = " ".join(["vbpinf", *settings, "" if last.startswith("-") else last])
    try:
        _run_hydra(lambda _: None, Composer(name), words)
    except (*COMPOSITION_ERRORS, ValueError) as error:
        raise VbpinfError(f"{' '.join(str(error).split())}. Try: -sc install=bash") from error
    return 0
