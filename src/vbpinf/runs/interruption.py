"""Turns Ctrl-C and SIGTERM into a KeyboardInterrupt, at a step boundary if training is under way."""

import _thread
import math
import signal
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

PATIENCE_SECONDS = 5.0

_current: ContextVar["Stop | None"] = ContextVar("stop", default=None)


class Stop:
    """A request to stop. Code that polls `requested` gets time to save; other code is interrupted at once."""

    def __init__(self) -> None:
        self.signals: list[int] = []
        self._patient_until = -math.inf
        self._heeded = False
        self._reminding = False
        self._over = threading.Event()

    @property
    def exit_status(self) -> int:
        """What a shell would report for a process that the signal had killed."""
        return 128 + (self.signals or [signal.SIGINT])[0]

    def requested(self) -> bool:
        self._patient_until = max(self._patient_until, time.monotonic() + PATIENCE_SECONDS)
        self._heeded = bool(self.signals)
        return self._heeded

    def wait_for_workers(self) -> None:
        """Other processes get the same signal, and need time to save before this one ends them."""
        self._patient_until = math.inf

    def _handle(self, number: int, frame: FrameType | None) -> None:
        if self._reminding:
            self._reminding = False
            if self._heeded or self._over.is_set() or isinstance(sys.exception(), KeyboardInterrupt):
                return
            raise KeyboardInterrupt
        repeated = number in self.signals
        self.signals.append(number)
        if len(self.signals) == 1:
            threading.Thread(target=self._remind, daemon=True).start()
            if time.monotonic() > self._patient_until:
                raise KeyboardInterrupt
        elif repeated and number == signal.SIGINT:
            raise KeyboardInterrupt

    def _remind(self) -> None:
        """Polling may have ended, and an exception raised inside a callback from C is swallowed."""
        while not self._over.wait(PATIENCE_SECONDS):
            self._reminding = True
            if hasattr(signal, "pthread_kill"):  # Unlike interrupt_main, this ends a blocking call.
                signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)
            else:
                _thread.interrupt_main()


@contextmanager
def stopping_on(signals: Iterable[int] = (signal.SIGINT,)) -> Iterator[Stop]:
    """Handle `signals`, which include SIGINT, then restore the handlers. An inner block joins the outer."""
    outer = _current.get()
    if outer or threading.current_thread() is not threading.main_thread():
        yield outer or Stop()
        return
    stop = Stop()
    before = {number: signal.signal(number, stop._handle) for number in signals}
    token = _current.set(stop)
    try:
        yield stop
    except (Exception, SystemExit) as error:
        if stop.signals:  # Lightning answers an interrupt with SystemExit, and a child process with failure.
            raise KeyboardInterrupt from error
        raise
    finally:
        stop._over.set()
        _current.reset(token)
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
