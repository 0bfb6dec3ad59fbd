import signal
import time
from contextlib import suppress

import pytest

from vbpinf.runs import interruption
from vbpinf.runs.interruption import stopping_on
from vbpinf.runs.progress_bars import Bars, Lines

BOTH = (signal.SIGINT, signal.SIGTERM)


def test_code_that_does_not_poll_is_interrupted_at_once_and_the_handlers_return():
    before = [signal.getsignal(number) for number in BOTH]
    with pytest.raises(KeyboardInterrupt), stopping_on(BOTH):
        signal.raise_signal(signal.SIGTERM)
    assert [signal.getsignal(number) for number in BOTH] == before


def test_code_that_polls_may_finish_its_step_until_the_second_ctrl_c():
    with stopping_on() as stop:
        assert not stop.requested()
        signal.raise_signal(signal.SIGINT)
        assert stop.requested()
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


def test_an_interrupt_that_is_swallowed_comes_again(monkeypatch):
    monkeypatch.setattr(interruption, "PATIENCE_SECONDS", 0.05)
    with pytest.raises(KeyboardInterrupt), stopping_on():
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        time.sleep(30)


def test_an_exit_in_answer_to_a_signal_counts_as_an_interrupt():
    with pytest.raises(KeyboardInterrupt), stopping_on(BOTH) as stop:
        stop.requested()
        signal.raise_signal(signal.SIGTERM)
        raise SystemExit(0)


def test_plain_lines_give_the_time_left(capsys, monkeypatch):
    now = [0.0]
    monkeypatch.setattr("vbpinf.runs.progress_bars.time.monotonic", lambda: now[0])
    with Lines().stage("Training", 100) as advance:
        for now[0] in (1.0, 30.0, 31.0):
            advance(10)
    assert capsys.readouterr().err.splitlines() == ["Training ...", "Training: 20%, 2 min 0 s left"]


def test_bars_draw_each_open_stage(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    bars = Bars()
    with bars.stage("Outer [a]", 2), bars.stage("Inner", 4) as advance:
        advance(1)
    shown = capsys.readouterr().err
    assert "left" in shown and "Outer [a]: 0 s" in shown and "Inner: 0 s" in shown
