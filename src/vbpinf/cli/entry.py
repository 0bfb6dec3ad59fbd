"""What every command does round its own work: help, signals and failures."""

import os
import shlex
import signal
import sys
from collections.abc import Sequence

from vbpinf.cli.jobs import MENDABLE, Task, error_message, prepare_process
from vbpinf.cli.jobs import Job as Job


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
            if {"-h", "--help"} & set(words):
                from vbpinf.cli.help import help_text

                print(help_text(command))
                return 0
            from vbpinf.cli.command import hand_to_hydra

            return hand_to_hydra(command, task, words, again)
    except KeyboardInterrupt:
        verb = "continue" if command == "train" else "start again"
        print(f"\nInterrupted. To {verb}:\n  {shlex.join(again)}", file=sys.stderr)
        return stop.exit_status
    except MENDABLE as error:
        print(f"Error: {error_message(error)}", file=sys.stderr)
        if (
            command == "train"
            and isinstance(error.__cause__ or error, OSError | MemoryError)
            and _has_begun(again)
        ):
            print(f"When that is mended, to continue:\n  {shlex.join(again)}", file=sys.stderr)
        return 1


def _has_begun(again: list[str]) -> bool:
    return any(word.startswith("out=") and os.path.isdir(word.removeprefix("out=")) for word in again)  # noqa: PTH112


def _program(command: str) -> list[str]:
    """The words that started this process, up to the command's own arguments."""
    if os.path.basename(sys.argv[0]) in ("vbpinf", "vbpinf.exe"):  # noqa: PTH119
        return [sys.argv[0], command]
    return [sys.orig_argv[0], "-m", f"vbpinf.{command}"]
