"""Clades and ages that no tree can satisfy together."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from vbpinf.data.faults import listed, shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.timing import AgePrior

_TAIL = 1e-4  # An age beyond this share of a density is taken to be ruled out by it.


class RequiredClade(NamedTuple):
    """`called` is how a message names it. A constraint has no `age`."""

    called: str
    rows: frozenset[int]
    origin: Origin
    age: AgePrior | None = None


def refuse_clashing_clades(clades: Sequence[RequiredClade], taxa: Sequence[str], ledger: Ledger) -> None:
    for one, other in itertools.combinations(clades, 2):
        inner, outer = sorted((one, other), key=lambda clade: len(clade.rows))
        cause = ""
        if not (inner.rows <= outer.rows or inner.rows.isdisjoint(outer.rows)):
            shared = listed([taxa[row] for row in sorted(one.rows & other.rows)])
            cause = (
                f"no tree holds both {one.called} and {other.called}: they share {shared}, and each "
                "has others."
            )
        elif inner.age and outer.age and inner.rows == outer.rows:
            cause = f"{one.called} and {other.called} are of the same clade. Keep one."
        elif inner.age and outer.age and inner.rows < outer.rows:  # noqa: SIM102
            if outer.age.quantile(1 - _TAIL) <= inner.age.quantile(_TAIL):
                cause = (
                    f"{outer.called}, {outer.age}, is younger than {inner.called}, {inner.age}, which lies "
                    "inside it."
                )
        if cause:
            ledger.record(other.origin, "clade", "refused", cause)


def refuse_clades_younger_than_tips(
    clades: Sequence[RequiredClade], least_ages: Sequence[float], taxa: Sequence[str], ledger: Ledger
) -> None:
    for clade in clades:
        oldest = max(sorted(clade.rows), key=least_ages.__getitem__)
        if clade.age and clade.age.quantile(0.5) <= least_ages[oldest]:
            is_ruled_out = clade.age.quantile(1 - _TAIL) <= least_ages[oldest]
            cause = (
                f"{clade.called}, {clade.age}, is {'mostly ' * (not is_ruled_out)}younger than its tip "
                f"{shown(taxa[oldest])}, whose age is at least {least_ages[oldest]:.6g}. Ages are in the "
                "unit of dates=, and with dates count back from the latest."
            )
            ledger.record(clade.origin, "clade", "refused" if is_ruled_out else "warned", cause)
