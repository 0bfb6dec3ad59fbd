"""Progress on standard error: bars on a terminal, plain lines in a log or a notebook."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from vbpinf.progress import SILENT, Progress

LINE_SECONDS = 15.0


def visible_progress() -> Progress:
    return Bars() if sys.stderr.isatty() else Lines()


def progress_if(wanted: bool) -> Progress:
    return visible_progress() if wanted else SILENT


def format_duration(seconds: float) -> str:
    minutes, seconds = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return (
        f"{hours} h {minutes} min" if hours else f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
    )


class Lines(Progress):
    """A line when a stage opens, then one now and then, ever more rarely, with the time left."""

    def __init__(self, prefix: str = "") -> None:
        self._prefix = prefix

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        start = time.monotonic()
        done, due = 0, LINE_SECONDS

        def advance(units: int) -> None:
            nonlocal done, due
            done += units
            elapsed = time.monotonic() - start
            if elapsed >= due and 0 < done < total:
                due = elapsed + max(LINE_SECONDS, elapsed / 4)
                self.say(f"{title}: {done / total:.0%}, {format_duration(elapsed * (total / done - 1))} left")

        self.say(f"{title} ...")
        yield advance

    def say(self, line: str) -> None:
        # One write, so that parallel jobs keep their lines whole.
        sys.stderr.write(f"{self._prefix}{line}\n")
        sys.stderr.flush()


class Bars(Progress):
    """A bar for each open stage. A stage that has ended leaves one line with its duration."""

    def __init__(self) -> None:
        from rich import console, progress

        self._display = progress.Progress(
            progress.SpinnerColumn(),
            progress.TextColumn("{task.description}", markup=False),
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            progress.TimeRemainingColumn(),
            progress.TextColumn("left"),
            console=console.Console(stderr=True, force_jupyter=False, highlight=False),
            refresh_per_second=4,
            speed_estimate_period=120,
            transient=True,
            redirect_stdout=False,
        )

    @contextmanager
    def stage(self, title: str, total: int) -> Iterator[Callable[[int], None]]:
        display, start = self._display, time.monotonic()
        task = display.add_task(title, total=total)
        display.advance(task, 0)  # A first sample, so that one more gives the time left.
        display.start()
        try:
            yield lambda units: display.advance(task, units)
        finally:
            display.remove_task(task)
            if not display.tasks:
                display.stop()
        display.console.print(f"{title}: {format_duration(time.monotonic() - start)}", markup=False)

    def say(self, line: str) -> None:
        self._display.console.print(line, markup=False)
