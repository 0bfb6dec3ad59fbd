"""What a file's dates mean together: their order of day and month, their unit, and each tip's range."""

import math
import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import NamedTuple

from vbpinf.data.dates.written import (
    NO_DATE,
    YEARS,
    Form,
    When,
    calendar_day,
    from_serial,
    has_short_year,
    possible_orders,
    read_date,
)
from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.statements import Fate, Ledger, Origin

_SERIALS = (10_000, 60_000)  # A spreadsheet's days from 1927 to 2064.
# Where a spreadsheet puts the years 1900 to 2080 when it takes them for days.
_YEAR_AS_SERIAL = (1905.2, 1905.7)
_COMPACT_MONTH = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])")
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
_FEWEST_ALIKE = 8  # Fewer dates can share a pattern by chance.
_PADDED_SHARE = 0.05  # Against the 1 in 365 that chance gives the first of January.


class Written(NamedTuple):
    """`text` is None for a taxon that a table does not name."""

    text: str | None
    origin: Origin


class Tips(NamedTuple):
    """The fields of a `Timing` that the tips' dates give."""

    tips: tuple[tuple[float, float], ...]
    date_zero: float | None = None
    age_zero: float = 0.0
    in_years: bool = False


def tips_of_ages(ages: Sequence[tuple[float, float]]) -> Tips:
    youngest = min(low for low, _ in ages)
    return Tips(tuple((low - youngest, high - youngest) for low, high in ages), age_zero=youngest)


class TipReader:
    """Reads all the dates of one source, and records each thing that it has to decide."""

    def __init__(self, written: Sequence[Written], taxa: Sequence[str], ledger: Ledger) -> None:
        self._texts = [one.text or "" for one in written]
        self._lines = [one.origin.line for one in written]
        self._origin, self._taxa, self._ledger = Origin(written[0].origin.source), taxa, ledger
        self._dates: list[When] = []

    def read(self, date_format: str) -> Tips:
        ages = date_format == "ages"
        if not ages:
            self._part_months()
        self._parse("dmy" if ages else self._order(date_format))
        if all(math.isinf(when.high - when.low) for when in self._dates):
            raise Fault("no taxon has a date.")
        if ages:
            self._check_ages()
        in_years = not ages and self._are_years()
        if in_years:
            self._settle_numbers()
            self._end_decades()
            self._look_for_damage()
        self._describe(ages, in_years)
        ranges = self._closed(0.0 if ages else -math.inf)
        if ages:
            return tips_of_ages(ranges)
        latest = max(high for _, high in ranges)
        return Tips(tuple((latest - high, latest - low) for low, high in ranges), latest, in_years=in_years)

    def _say(self, fate: Fate, remark: str) -> None:
        self._ledger.record(self._origin, "dates", fate, f"Dates: {remark}" if fate == "applied" else remark)

    def _in_form(self, *forms: Form) -> list[int]:
        return self._rows(lambda when: when.form in forms)

    def _rows(self, test: Callable[[When], bool]) -> list[int]:
        return [row for row, when in enumerate(self._dates) if test(when)]

    def _example(self, row: int) -> str:
        return f"{shown(self._texts[row])} of {shown(self._taxa[row])}"

    def _show(self, time: float) -> str:
        """As a day, if the user wrote days."""
        as_day = 1 <= time <= date.max.year and any(when.form in ("day", "partial") for when in self._dates)
        return calendar_day(time).isoformat() if as_day else f"{time:.10g}"

    def _part_months(self) -> None:
        """As plain numbers, 201412 and 201501 would lie 89 apart."""
        months = [row for row, text in enumerate(self._texts) if _COMPACT_MONTH.fullmatch(text)]
        if months and len(months) == sum(bool(re.search(r"\d", text)) for text in self._texts):
            self._say("applied", f"six digits are a year and a month, as {self._example(months[0])} is.")
            for row in months:
                self._texts[row] = f"{self._texts[row][:4]}-{self._texts[row][4:]}"

    def _order(self, date_format: str) -> str:
        orders = {row: found for row, text in enumerate(self._texts) if (found := possible_orders(text))}
        if date_format != "auto" or not orders:
            if date_format != "auto" and not orders:
                self._say("noted", f"no date needs date_format={date_format}.")
            return "dmy" if date_format == "auto" else date_format
        possible, witness = set(_ORDERS), min(orders)
        for row, found in orders.items():
            if not possible & found:
                raise Fault(
                    f"{self._example(row)} and {self._example(witness)} put day and month in different "
                    "orders. Write all as 2014-06-15.",
                    self._lines[row],
                )
            if possible - found:
                possible, witness = possible & found, row
        for row in orders:
            if len({read_date(self._texts[row], order) for order in possible}) > 1:
                ways = " or ".join(f"date_format={order}" for order in sorted(possible - {"ymd"}))
                raise Fault(
                    f"{self._example(row)} can be read as "
                    f"{' or as '.join(_ORDERS[o] for o in sorted(possible))}, and no other date settles it. "
                    f"Give {ways}, or write all as 2014-06-15.",
                    self._lines[row],
                )
        if len(possible) == 1:
            self._say(
                "applied", f"read as {_ORDERS[min(possible)]}, which {shown(self._texts[witness])} needs."
            )
        return min(possible)

    def _parse(self, order: str) -> None:
        causes = []
        for row, text in enumerate(self._texts):
            try:
                if (when := read_date(text, order)) is None:
                    raise Fault(f"{shown(text)} is no date. Write one as 2014-06-15, 2014.45 or NA.")
                self._dates.append(when)
            except Fault as fault:
                causes.append((row, f"for {shown(self._taxa[row])}, {fault}"))
        if causes:
            (row, cause), others = causes[0], [self._texts[row] for row, _ in causes[1:]]
            raise Fault(cause + f" Nor can these be read: {listed(others)}." * bool(others), self._lines[row])
        if short := [row for row, text in enumerate(self._texts) if has_short_year(text)]:
            year = math.floor(self._dates[short[0]].low)
            self._say(
                "noted",
                f"years of two digits are put in 1950 to 2049, as {self._example(short[0])} in {year}.",
            )

    def _check_ages(self) -> None:
        for row in self._in_form("day", "year", "partial"):
            raise Fault(
                f"date_format=ages needs numbers, and {self._example(row)} is a date.", self._lines[row]
            )
        for row in self._rows(lambda when: -math.inf < when.low < 0 or when.high < 0):
            raise Fault(f"the age {self._example(row)} is below 0.", self._lines[row])

    def _are_years(self) -> bool:
        """Plain numbers are years if most could be, and days of a spreadsheet if all the others could be."""
        if self._in_form("day", "year", "partial"):
            return True
        ends = self._ends()
        others = [end for end in ends if not YEARS[0] <= end <= YEARS[1]]
        return 2 * len(others) < len(ends) or all(_SERIALS[0] < end < _SERIALS[1] for end in others)

    def _settle_numbers(self) -> None:
        dates = self._dates
        if serials := self._rows(
            lambda w: w.form in ("whole", "decimal") and _SERIALS[0] < w.low < _SERIALS[1]
        ):
            for row in serials:
                dates[row] = from_serial(dates[row].low)
            self._say(
                "warned",
                f"{len(serials):,} of the dates are read as a spreadsheet's count of days, as "
                f"{self._example(serials[0])} for {calendar_day(dates[serials[0]].low)}. If they are ages, "
                "give date_format=ages.",
            )
        for row in self._rows(
            lambda when: any(0 <= end < 100 or YEARS[1] < end < math.inf for end in (when.low, when.high))
        ):
            raise Fault(
                f"{self._example(row)} is no year, though the others look like years. If all are ages, give "
                "date_format=ages.",
                self._lines[row],
            )
        years = self._rows(lambda when: when.form in ("whole", "decimal", "year") and when.low % 1 == 0)
        on_calendar = self._in_form("day", "partial")
        if not on_calendar and not self._rows(lambda when: when.form == "decimal" and when.low % 1 > 0):
            for row in years:
                dates[row] = When(dates[row].low, dates[row].low, "whole")
            if years:
                self._say("applied", "no date is finer than a year, so each year is taken as exact.")
        # Among decimal years, 2003.0 is one more of them.
        elif years := [row for row in years if on_calendar or dates[row].form != "decimal"]:
            for row in years:
                dates[row] = When(dates[row].low, dates[row].low + 1, "year")
            way = "" if on_calendar else f" For its first day, write {dates[years[0]].low:.1f}."
            self._say(
                "applied", f"a bare year is any day of that year, as {self._example(years[0])} is.{way}"
            )

    def _end_decades(self) -> None:
        """20XX would else reach into the future, and every height with it."""
        vague = self._rows(lambda when: when.form == "partial" and when.high - when.low > 2)
        others = set(self._rows(lambda when: math.isfinite(when.high))) - set(vague)
        latest = max((self._dates[row].high for row in others), default=math.inf)
        if cut := [row for row in vague if self._dates[row].low < latest < self._dates[row].high]:
            for row in cut:
                self._dates[row] = self._dates[row]._replace(high=latest)
            self._say("applied", f"{self._example(cut[0])} is taken to be no later than the latest date.")

    def _look_for_damage(self) -> None:
        exact = self._rows(lambda when: when.low == when.high and when.form != "whole")
        padded = [row for row in exact if self._dates[row].low % 1 < 1.5 / 365]
        others = {round(self._dates[row].low % 1, 2) for row in exact}
        if len(padded) > max(1, _PADDED_SHARE * len(exact)) and (
            len(others) > _FEWEST_ALIKE or self._dates[padded[0]].form == "day"
        ):
            self._say(
                "noted",
                f"{len(padded):,} dates fall on 1 January, as {self._example(padded[0])} does, and are taken "
                "as exact. If only the year is known, write it alone.",
            )
        decimals = [self._texts[row] for row in self._in_form("decimal")]
        if len(decimals) >= _FEWEST_ALIKE and all(
            re.fullmatch(r"\d+\.(0[1-9]|1[012]?)", t) for t in decimals
        ):
            self._say("warned", f"{shown(decimals[0])} is read as a decimal year. Write a month as 2014-06.")
        garbled = self._rows(
            lambda when: when.form == "day" and _YEAR_AS_SERIAL[0] < when.low < _YEAR_AS_SERIAL[1]
        )
        if garbled and not self._rows(lambda when: _YEAR_AS_SERIAL[1] < when.low < 1915):
            self._say(
                "warned", f"{self._example(garbled[0])} may be a bare year that a spreadsheet took for a day."
            )

    def _ends(self) -> list[float]:
        return [end for when in self._dates for end in (when.low, when.high) if math.isfinite(end)]

    def _describe(self, ages: bool, in_years: bool) -> None:
        known = [when for when in self._dates if when != NO_DATE]
        first, last = min(self._ends()), max(self._ends())
        n_ranges = sum(when.low < when.high for when in known)
        text = f"{len(known):,} {'ages' if ages else 'dates'}"
        text += f" for {len(self._taxa):,} taxa" * (len(known) < len(self._taxa))
        text += f", {n_ranges:,} of them uncertain," * bool(n_ranges)
        text += (
            f" from {self._show(first)} to {self._show(last)}, a span of "
            f"{last - first:.4g}{' years' * in_years}. "
        )
        text += "Larger numbers are older." if ages else "Time runs forward."
        if not ages and not in_years:
            text += " These are no years: if larger numbers are older, give date_format=ages."
        self._say("applied", text)

    def _closed(self, least: float) -> list[tuple[float, float]]:
        """A missing date is among the others. An open end reaches past them only into the past, if it can."""
        first, last = min(self._ends()), max(self._ends())
        reach = last - first or 1.0
        ranges = [(when.low, when.high) for when in self._dates]
        if missing := self._rows(lambda when: when == NO_DATE):
            for row in missing:
                ranges[row] = first, last
            self._say(
                "warned",
                f"there is no date for {listed([self._taxa[row] for row in missing])}. Each is estimated "
                f"between {self._show(first)} and {self._show(last)}, the span of the others.",
            )
        if opened := [row for row, (low, high) in enumerate(ranges) if math.isinf(high - low)]:
            for row in opened:
                low, high = ranges[row]
                ceiling = last if last > low and math.isinf(least) else last + reach
                ranges[row] = max(low if math.isfinite(low) else first - reach, least), min(high, ceiling)
            examples = {self._texts[row]: ranges[row] for row in opened}
            said = [
                f"{shown(text)} is {' to '.join(map(self._show, ends))}"
                for text, ends in list(examples.items())[:3]
            ]
            more = f"; and so for {len(examples) - 3} more" * (len(examples) > 3)
            self._say("warned", f"open ranges are closed by the span of the dates: {'; '.join(said)}{more}.")
        return ranges
