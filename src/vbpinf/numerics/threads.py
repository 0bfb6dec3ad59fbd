"""Runs a kernel over independent items on several threads. Kernels release the GIL."""

import itertools
import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

# A slice has this much of one thread's share of the items that are left.
_SHARE = 2 / 3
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
    """Call `function(start, stop, *arguments)` over disjoint slices that cover `range(items)`.

    Each thread takes the next slice when it is free, and the slices shrink, so a slow one delays little.
    """
    threads, pool = _workers.get() or (1, None)
    if pool is None or min(threads, items) <= 1:
        function(0, items, *arguments)
        return
    ends = [0]
    while ends[-1] < items:
        ends.append(ends[-1] + max(int(_SHARE * (items - ends[-1]) / threads), 1))
    waiting = deque(itertools.pairwise(ends))

    def work() -> None:
        while bounds := _next_of(waiting):
            function(*bounds, *arguments)

    others = [pool.submit(work) for _ in range(min(threads, items) - 1)]
    token = _workers.set(None)  # The pool is taken, so a call from inside this one stays on its thread.
    try:
        work()
    finally:
        _workers.reset(token)
        waiting.clear()
        wait(others := [other for other in others if not other.cancel()])
    for other in others:
        other.result()


def _next_of(waiting: deque[tuple[int, int]]) -> tuple[int, int] | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
