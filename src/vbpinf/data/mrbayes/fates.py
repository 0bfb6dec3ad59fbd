"""The account of a block: what became of each command, and of each setting in one."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from vbpinf.data.faults import Fault, abridged
from vbpinf.data.mrbayes.words import Value, origin_of
from vbpinf.data.statements import Fate, Ledger, Origin, Statement
from vbpinf.data.tokens import Command

_MOST_NAMED = 6


class Fates:
    """A setting counts as applied only if the analysis asked for it, so none can be dropped unseen."""

    def __init__(self) -> None:
        self.used: set[Value] = set()
        self._ledger = Ledger()
        self._settings: dict[Value, tuple[Fate, str] | None] = {}
        self._passed_over: list[Statement] = []

    def record(self, command: Command, fate: Fate = "applied", remark: str = "") -> None:
        self._ledger.record(origin_of(command), command.name, fate, remark)

    @contextmanager
    def applying(self, command: Command) -> Iterator[None]:
        """It is applied, unless the body says what else became of it."""
        n_recorded, n_passed = len(self._ledger.statements), len(self._passed_over)
        try:
            yield
        except Fault as fault:
            self.record(command._replace(line=fault.line or command.line), "refused", str(fault))
        else:
            said = self._ledger.statements[n_recorded:] + self._passed_over[n_passed:]
            if not any(one.text == command.name for one in said):
                self.record(command)

    def remark(self, value: Value, fate: Fate, remark: str) -> None:
        """Something more to say of a setting, whatever its own fate."""
        self._ledger.record(value.origin or Origin(""), _text(value), fate, remark)

    def pass_over(self, command: Command) -> None:
        """For a command about MrBayes's chains or its output. One note names them all."""
        self._passed_over.append(Statement(origin_of(command), command.name, "noted"))

    def written(self, value: Value) -> None:
        self._settings.setdefault(value, None)

    def settle(self, value: Value, fate: Fate, remark: str = "") -> None:
        self._settings[value] = fate, remark

    def is_settled(self, value: Value) -> bool:
        return self._settings.get(value) is not None

    def statements(self) -> list[Statement]:
        idle = [value for value, fate in self._settings.items() if not fate and value not in self.used]
        settings, passed_over = [], list(self._passed_over)
        for value, fate in self._settings.items():
            if idle and value == idle[0]:
                remark = f"Replaced later, or without effect on this analysis: {_some(map(str, idle))}."
                fate = "noted", remark
            fate = fate or ("applied" if value in self.used else "noted", "")
            settings.append(Statement(value.origin or Origin(""), _text(value), *fate))
        if passed_over:
            names = _some(one.text for one in passed_over)
            remark = f"What is said of MrBayes's chains and output ({names}) is not applied."
            passed_over[0] = passed_over[0]._replace(remark=remark)
        found = [*self._ledger.statements, *settings, *passed_over]
        sources = list(dict.fromkeys(one.origin.source for one in found))
        return sorted(found, key=lambda one: (sources.index(one.origin.source), one.origin.line or 0))


def _text(value: Value) -> str:
    return f"{value.command} {str(value).removeprefix(value.command + ' ')}"


def _some(names: Iterable[str]) -> str:
    return abridged(list(dict.fromkeys(names)), _MOST_NAMED)
