"""One job of a command, and the process that carries it out."""

import os
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.garbage import collect_rarely
from vbpinf.progress import Progress

# What ends a job with one message. Anything else is a fault of ours, and keeps its traceback.
MENDABLE = (VbpinfError, OSError, MemoryError)

_THREAD_POOLS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


@dataclass(frozen=True)
class Job:
    """One checked configuration to carry out. `group` names its sweep, if it is in one.

    A `brief` job is one of many, whose results are gathered at the end.
    """

    config: dict[str, Any]
    progress: Progress
    config_dir: str | None = None
    group: str | None = None
    brief: bool = False


Task = Callable[[Job], None]


def prepare_process() -> None:
    """Before NumPy and PyTorch are imported: one thread in their pools, few collections, no warnings."""
    os.environ.update(dict.fromkeys(_THREAD_POOLS, "1"))
    collect_rarely()
    if not sys.warnoptions:
        warnings.simplefilter("ignore")
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # A name that the terminal cannot show must not end the run.
            stream.reconfigure(errors="backslashreplace")


def error_message(error: BaseException) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return "The machine ran out of memory." if isinstance(error, MemoryError) else str(error)
