"""Errors that know their line, and the one place where the file's name joins them."""

from collections.abc import Iterator
from contextlib import contextmanager

from vbpinf.errors import VbpinfError

_LONGEST_EXCERPT = 60


class Fault(VbpinfError):
    """A cause, and the line (from 1) on which it was seen."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


@contextmanager
def faults_in(source: object) -> Iterator[None]:
    """Turn a `Fault` into "source, line 7: cause"."""
    try:
        yield
    except Fault as fault:
        place = f"{source}, line {fault.line}" if fault.line else source
        raise VbpinfError(f"{place}: {fault}") from None


@contextmanager
def on_line(line: int | None) -> Iterator[None]:
    """Give this line to a `Fault` that has none."""
    try:
        yield
    except Fault as fault:
        fault.line = fault.line or line
        raise


def shown(text: str) -> str:
    """A user's text as a message quotes it: short, on one line, with invisible characters spelt out."""
    return repr(text if len(text) <= _LONGEST_EXCERPT else text[:_LONGEST_EXCERPT] + "...")


def listed(names: list[str]) -> str:
    return abridged(list(map(shown, names)), 3)


def abridged(entries: list[str], most: int, separator: str = ", ") -> str:
    return separator.join(entries[:most]) + f" and {len(entries) - most} more" * (len(entries) > most)
