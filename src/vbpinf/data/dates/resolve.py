"""One `Timing` from the keys, the dates, the calibrations and the clades that must hold."""

from collections.abc import Mapping, Sequence
from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.data.dates.calibrations import read_calibrations
from vbpinf.data.dates.choices import (
    FOR_TIPS_OF_ONE_DATE,
    KnownTimes,
    clock_settings,
    settings_of,
    tree_prior_settings,
)
from vbpinf.data.dates.contradictions import (
    RequiredClade,
    refuse_clades_younger_than_tips,
    refuse_clashing_clades,
)
from vbpinf.data.dates.date_table import dates_in_table
from vbpinf.data.dates.names import IN_NAMES, dates_in_names
from vbpinf.data.dates.tips import TipReader, Tips, tips_of_ages
from vbpinf.data.faults import shown
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.tables.matching import TaxonNames
from vbpinf.data.timing import Calibration, Timing, span_of

BLOCK = Origin("the mrbayes block")
_YEARS_TAKEN_FOR_AGES = 0.75  # An age above this share of the latest year looks like a year itself.


def timing_of(
    keys: Mapping[str, Any],
    alignment: Alignment,
    ledger: Ledger,
    constraints: Sequence[RequiredClade] = (),
    block_ages: Sequence[tuple[float, float]] = (),
    block_calibrations: Sequence[Calibration] = (),
    deleted: Sequence[str] = (),
) -> Timing | None:
    """None if the ledger has a refusal. `keys` are checked, and choose a clock. They win over a block."""
    taxa, names = alignment.taxa, TaxonNames(alignment.taxa, deleted)
    tips = _tips(keys, names, block_ages, ledger)
    calibrations = _calibrations(keys["calibrations"], names, block_calibrations, ledger)
    clades = [
        RequiredClade(f"the calibration {shown(one.name)}", frozenset(one.taxa), origin, one.age)
        for one, origin in calibrations
    ]
    refuse_clashing_clades([*constraints, *clades], taxa, ledger)
    if tips is None:
        return None
    refuse_clades_younger_than_tips(clades, [low + tips.age_zero for low, _ in tips.tips], taxa, ledger)
    _warn_of_years(clades, tips, ledger)
    extent = max(high for _, high in tips.tips)
    _refuse_birth_with_dated_tips(keys["tree_prior"], extent > 0, ledger)
    if ledger.remarks("refused"):
        return None
    times = [extent, max([0, *(one.age.quantile(0.5) - tips.age_zero for one, _ in calibrations)])]
    clock = _with_known_rate(keys, is_timed=bool(calibrations) or span_of(tips.tips) > 0, ledger=ledger)
    if "rate" in clock:
        times.append(_depth(alignment) / clock["rate"])
    if ledger.remarks("refused"):
        return None
    times = [time for time in times if time] or [1.0]
    scale = KnownTimes(min(times), max(times))
    groups = {tuple(sorted(one.rows)) for one in constraints if 1 < len(one.rows) < len(taxa)}
    return Timing(
        clock=clock_settings(clock, scale),
        tree_prior=tree_prior_settings(keys["tree_prior"], scale, len(taxa), extent > 0),
        calibrations=tuple(one for one, _ in calibrations),
        clades=tuple(sorted(groups)),
        **tips._asdict(),
    )


def _tips(
    keys: Mapping[str, Any], names: TaxonNames, block_ages: Sequence[tuple[float, float]], ledger: Ledger
) -> Tips | None:
    source, date_format, taxa = keys["dates"], keys["date_format"], names.taxa
    if source is None:
        if block_ages:
            youngest, oldest = min(map(min, block_ages)), max(map(max, block_ages))
            remark = (
                f"Dates: the block gives the tips ages from {youngest:g} to {oldest:g}. Larger numbers "
                "are older."
            )
            ledger.record(BLOCK, "dates", "applied", remark)
        return tips_of_ages(block_ages or [(0.0, 0.0)] * len(taxa))
    if block_ages:
        ledger.record(BLOCK, "dates", "noted", "dates= takes the place of its tips' ages.")
    with ledger.applying(IN_NAMES if source == "names" else Origin(source), "dates"):
        if source == "names":
            written = dates_in_names(taxa, date_format)
            text, name = next((one.text, name) for one, name in zip(written, taxa, strict=True) if one.text)
            ledger.record(
                IN_NAMES, "dates", "applied", f"Dates: read from the names, as {text} from {shown(name)}."
            )
        else:
            written = dates_in_table(source, names, date_format == "ages", ledger)
        return TipReader(written, taxa, ledger).read(date_format)
    return None


def _calibrations(
    path: str | None, names: TaxonNames, of_block: Sequence[Calibration], ledger: Ledger
) -> list[tuple[Calibration, Origin]]:
    if path is None:
        return [(one, BLOCK) for one in of_block]
    if of_block:
        ledger.record(BLOCK, "calibrations", "noted", "calibrations= takes the place of its calibrations.")
    with ledger.applying(Origin(path), "calibrations"):
        return read_calibrations(path, names, ledger)
    return []


def _warn_of_years(clades: Sequence[RequiredClade], tips: Tips, ledger: Ledger) -> None:
    if not (tips.in_years and tips.date_zero):
        return
    for clade in clades:
        assert clade.age
        if _YEARS_TAKEN_FOR_AGES * tips.date_zero < (age := clade.age.quantile(0.5)) < tips.date_zero:
            remark = (
                f"{clade.called} is an age, and so puts its clade near the year {tips.date_zero - age:.0f}. "
                f"The year {age:g} would be the age {tips.date_zero - age:.6g}."
            )
            ledger.record(clade.origin, "calibration", "warned", remark)


def _refuse_birth_with_dated_tips(tree_prior: Mapping[str, Any], tips_differ: bool, ledger: Ledger) -> None:
    if not tips_differ:
        return
    name = tree_prior["name"]
    if name in FOR_TIPS_OF_ONE_DATE:
        cause = (
            f"tree_prior={name} is for tips of one date, and these differ. Choose constant, exponential or "
            "skygrid; fossilized birth-death is not built."
        )
        ledger.record(Origin(""), "tree_prior", "refused", cause)
    for key in sorted(tree_prior.keys() - {"name", *settings_of("tree_prior", name, tips_differ)}):
        cause = f"tree_prior.{key} does not apply: with tips of different dates, auto ranks only coalescents."
        ledger.record(Origin(""), "tree_prior", "refused", cause)


def _with_known_rate(keys: Mapping[str, Any], is_timed: bool, ledger: Ledger) -> dict[str, Any]:
    """The clock's keys. Where only the rate gives the time, it is fixed unless it has a spread."""
    clock = dict(keys["clock"])
    if is_timed:
        return clock
    if "rate" not in clock and keys["dates"]:
        cause = (
            "The dates do not tell any two tips apart, so they cannot set a clock. Add clock.rate= or "
            "calibrations=, or leave out dates=."
        )
        ledger.record(Origin(""), "clock", "refused", cause)
    elif "rate" not in clock and clock.get("rate_spread"):
        cause = (
            "clock.rate_spread needs clock.rate, dates or calibrations: nothing else gives a unit of time."
        )
        ledger.record(Origin(""), "clock", "refused", cause)
    return {"rate": 1.0, "rate_spread": 0.0} | clock


def _depth(alignment: Alignment) -> float:
    """Roughly the changes per site from the root to a tip: half the distance of two taxa far apart."""
    import numpy as np

    sets, row, differing = alignment.state_sets(), 0, 0
    for _ in range(2):
        counts = np.einsum("ij,j->i", (sets & sets[row]) == 0, alignment.site_weights())
        row, differing = int(counts.argmax()), int(counts.max())
    return max(differing, 1) / alignment.total_sites / 2
