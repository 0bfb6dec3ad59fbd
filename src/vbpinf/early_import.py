"""Imports a slow library while kernels run, which need the interpreter only now and then."""

import importlib
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

# At Python's default, each return from a kernel would wait 5 ms for the importing thread.
_SWITCH_SECONDS = 1e-4


@contextmanager
def importing(module: str) -> Iterator[None]:
    """The module is imported by the end of the block. A failure is left for the real import to report."""

    def load() -> None:
        before = sys.getswitchinterval()
        sys.setswitchinterval(_SWITCH_SECONDS)
        with suppress(Exception):
            importlib.import_module(module)
        sys.setswitchinterval(before)

    if module in sys.modules:
        yield
        return
    thread = threading.Thread(target=load)
    thread.start()
    try:
        yield
    finally:
        thread.join()
