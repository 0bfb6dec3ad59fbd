"""Heights as dates or ages, for axes and for words."""

import datetime
import math
from typing import Any, NamedTuple

from vbpinf.analysis.run_summary import Summary
from vbpinf.data.dates.written import calendar_day, decimal_year
from vbpinf.reporting.svg import round_ticks
from vbpinf.reporting.wording import form_for, number

_MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_DAY_LABEL_WIDTH = 1.35  # Against a month's.


class Timescale(NamedTuple):
    """A time runs forward: it is a date if the tips have dates, and otherwise minus an age.

    Dates are decimal years if `has_calendar`, and else plain numbers, such as days.
    """

    origin: float
    has_dates: bool
    has_calendar: bool

    @classmethod
    def of(cls, summary: Summary) -> "Timescale":
        dated = summary["dated"]
        if dated["date_zero"] is None:
            return cls(-dated["age_zero"], False, False)
        return cls(dated["date_zero"], True, dated.get("in_years", True))

    @property
    def unit(self) -> str:
        return "year" if self.has_calendar else "unit of time"

    @property
    def noun(self) -> str:
        return "date" if self.has_dates else "age"

    def time(self, height: Any) -> Any:
        return self.origin - height

    def reading(self, height: Any) -> Any:
        """The date, or else the age."""
        return self.time(height) if self.has_dates else -self.time(height)

    def date(self, height: float) -> float | None:
        return self.time(height) if self.has_dates else None

    def words(self, height: float, sd: float) -> str:
        """A day of the calendar where the spread is of weeks, and otherwise a number."""
        if self._has_days(time := self.time(height)) and sd < 0.25:
            day = calendar_day(time)
            return f"{day.day} {_MONTHS[day.month - 1]} {day.year}"
        return number(self.reading(height), form_for(sd, time))

    def ticks(self, limits: tuple[float, float], most: float) -> dict[float, str]:
        """At most about `most` round times between the `limits`, with their labels."""
        if not self.has_dates:
            return {-age: label for age, label in round_ticks((-limits[1], -limits[0]), most).items()}
        least_step = (limits[1] - limits[0]) / most
        if least_step > 0.5 or not all(map(self._has_days, limits)):
            return round_ticks(limits, most)
        first, last = (calendar_day(limit).toordinal() for limit in limits)
        days = [datetime.date.fromordinal(day) for day in range(first, last + 1)]
        if least_step > 1 / 24:
            step = next(months for months in (1, 2, 3, 6) if months >= 12 * least_step)
            firsts = (day for day in days if day.day == 1 and (day.month - 1) % step == 0)
            labels = {day: f"{_MONTHS[day.month - 1]} {day.year}" for day in firsts}
        else:
            chosen = days[:: -math.ceil(365 * least_step * _DAY_LABEL_WIDTH)]
            labels = {day: f"{day.day} {_MONTHS[day.month - 1]} {day.year}" for day in chosen}
        return {time: label for day, label in labels.items() if (time := decimal_year(day)) >= limits[0]}

    def _has_days(self, time: float) -> bool:
        return self.has_calendar and datetime.MINYEAR <= time < datetime.MAXYEAR
