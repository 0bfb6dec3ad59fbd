"""What every command does round its own work: arguments, help, sweeps, signals and failures."""

import atexit
import gc
import os
import shlex
import signal
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.progress import Progress

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# At Python's default, a third of the time that imports take goes on collections that find nothing.
_OBJECTS_BETWEEN_COLLECTIONS = 200_000


@dataclass(frozen=True)
class Job:
    """One checked configuration to carry out. `group` names its sweep, if it is in one."""

    config: dict[str, Any]
    progress: Progress
    config_dir: str | None = None
    group: str | None = None


Task = Callable[[Job], None]


def run_command(command: str, task: Task, words: Sequence[str] | None = None) -> int:
    """Run `task` as the command line asks, and return the exit status.

    A command is a dataclass in `settings.schema.SCHEMAS`, a file conf/<command>.yaml, and a task.
    """
    words = list(sys.argv[1:] if words is None else words)
    prepare_process()
    from vbpinf.runs.interruption import stopping_on

    again = [*_program(command), *words]
    try:
        with stopping_on((signal.SIGINT, signal.SIGTERM)) as stop:
            return _dispatch(command, task, words, again)
    except KeyboardInterrupt:
        verb = "continue" if command == "train" else "start again"
        print(f"\nInterrupted. To {verb}:\n  {shlex.join(again)}", file=sys.stderr)
        return stop.exit_status
    except (VbpinfError, OSError, MemoryError) as error:
        print(f"Error: {describe(error)}", file=sys.stderr)
        if (
            command == "train"
            and isinstance(error.__cause__ or error, OSError | MemoryError)
            and _has_begun(again)
        ):
            print(f"When that is mended, to continue:\n  {shlex.join(again)}", file=sys.stderr)
        return 1


def prepare_process() -> None:
    """Before NumPy and PyTorch are imported: one thread in their pools, few collections, no warnings."""
    os.environ.update(dict.fromkeys(_THREAD_POOLS, "1"))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # Spares the collections at exit, over all that the libraries hold.
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name that the terminal cannot show must not end the run.
            stream.reconfigure(errors="backslashreplace")


def describe(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return "The machine ran out of memory." if isinstance(error, MemoryError) else str(error)


def _dispatch(command: str, task: Task, words: list[str], again: list[str]) -> int:
    """`again` is the command that repeats this one. It gains `out=` if the folder's name is chosen here."""
    if {"-h", "--help"} & set(words):
        from vbpinf.cli.help import help_text

        print(help_text(command))
        return 0

    from vbpinf.cli.arguments import parse_arguments
    from vbpinf.cli.folder_names import new_run_folder
    from vbpinf.runs.progress_bars import visible_progress
    from vbpinf.settings.compose import Composer

    arguments = parse_arguments(words)
    composer = Composer(command, arguments.config_dir)
    if arguments.multirun and not arguments.show_config:
        from vbpinf.cli.sweep import run_sweep

        return run_sweep(composer, task, arguments)
    configs = [composer.compose(settings) for settings in arguments.jobs()]
    if arguments.show_config:
        import yaml

        print(yaml.safe_dump_all(configs, allow_unicode=True, sort_keys=False), end="")
        return 0
    (config,) = configs
    if command == "train" and config["out"] is None:
        config["out"] = new_run_folder(config)
        again.append(f"out={config['out']}")
    task(Job(config, visible_progress(), arguments.config_dir))
    return 0


def _has_begun(again: list[str]) -> bool:
    return any(word.startswith("out=") and os.path.isdir(word.removeprefix("out=")) for word in again)  # noqa: PTH112


def _program(command: str) -> list[str]:
    """The words that started this process, up to the command's own arguments."""
    if os.path.basename(sys.argv[0]) in ("vbpinf", "vbpinf.exe"):  # noqa: PTH119
        return [sys.argv[0], command]
    return [sys.orig_argv[0], "-m", f"vbpinf.{command}"]
