"""Runs a kernel over independent items on several threads. Kernels release the GIL."""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_workers: ContextVar[tuple[int, ThreadPoolExecutor] | None] = ContextVar("workers", default=None)


def available_cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let `in_slices` use `count` threads. Outside such a block it uses one."""
    with ThreadPoolExecutor(max(count - 1, 1)) as pool:
        token = _workers.set((count, pool))
        try:
            yield
        finally:
            _workers.reset(token)


def in_slices(function: Callable[..., None], items: int, *arguments: Any) -> None:
    """Call `function(start, stop, *arguments)` over disjoint slices that cover `range(items)`."""
    threads, pool = _workers.get() or (1, None)
    slices = min(threads, items)
    if pool is None or slices <= 1:
        function(0, items, *arguments)
        return
    ends = [items * part // slices for part in range(slices + 1)]
    others = [pool.submit(function, ends[part], ends[part + 1], *arguments) for part in range(1, slices)]
    token = _workers.set(None)  # The pool is taken, so a call from inside this one stays on its thread.
    try:
        function(0, ends[1], *arguments)
    finally:
        _workers.reset(token)
        wait(others)
    for other in others:
        other.result()
