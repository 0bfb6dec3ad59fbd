"""One date, in any of the forms in which people write it, as a range of decimal years."""

import calendar
import math
import re
from datetime import date, timedelta
from typing import Literal, NamedTuple

from vbpinf.data.faults import Fault, shown

# A `whole` number and a `decimal` need not be years: only the rest of their file can tell.
Form = Literal["day", "decimal", "whole", "year", "partial", "range", "missing"]

_MISSING = re.compile(
    r"[-?.x/]*|n[./]?[ad]\.?|#n/a|nan|nat|null|none|unknown|unk|missing.*|not[ _][a-z_ ]+|restricted access"
)
_MONTHS = ("january", "february", "march", "april", "may", "june", "july", "august", "september", "october",
           "november", "december")  # fmt: skip
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|\.\d+)(e[-+]?\d{1,2})?")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_TIME = re.compile(
    r"(.{6,}?)(?:t|,? )(\d\d?):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(?:z|utc|gmt|([-+]\d\d):?(\d\d)?)?"
)
_YEAR, _PART, _WORD = r"(?P<y>[12x?][\dx?]{3})", r"[\dx?]{1,2}", r"(?P<m>[a-z]{3,9})\.?"
_DAY, _GAP = r"(?P<d>\d\d?)(?:st|nd|rd|th)?", r"(?:[-./_ ]|, )?"
_LAYOUTS = [
    re.compile(layout)
    for layout in (
        rf"{_YEAR}(?:([-/_])(?P<m>{_PART}))?",
        rf"{_YEAR}([-/._])(?P<m>{_PART})\2(?P<d>{_PART})",
        rf"(?P<m>{_PART})[-/]{_YEAR}",
        rf"{_YEAR}{_GAP}{_WORD}(?:{_GAP}{_DAY})?",
        rf"(?:{_DAY}{_GAP})?{_WORD}{_GAP}{_YEAR}",
        rf"{_WORD}{_GAP}{_DAY}(?:[-./_ ]|, ?){_YEAR}",
        rf"{_DAY}{_GAP}{_WORD}{_GAP}(?P<y>\d\d)",
    )
]
_COMPACT = re.compile(r"(?P<y>19\d\d|20\d\d)(?P<m>0\d|1[0-2])(?P<d>[0-2]\d|3[01])")
_WEEK = re.compile(r"(\d{4})-?w(\d\d)")
_EITHER_ORDER = re.compile(rf"({_PART})([-/._])({_PART})\2(\d{{4}}|\d\d)")
_BOUND = re.compile(r"(<=?|>=?|≤|≥|before |after |[ul](?=\())\(?(.+?)\)?")
_BRACKETED = re.compile(r"(?:\[|b?\()(.*?)[:,;](.*)[])]")
_BETWEEN = re.compile(r"/|:| to | - |--|\.\.|(?<=^\d{4})-(?=\d{4}$)")
YEARS = (1000, 2200)  # Numbers between these look like years.
_LAST_SHORT_YEAR = 49  # 49 is 2049, and 50 is 1950.
_SPREADSHEET_EPOCH = date(1899, 12, 30)


class When(NamedTuple):
    """An exact date has equal ends, and an open end is infinite."""

    low: float
    high: float
    form: Form


NO_DATE = When(-math.inf, math.inf, "missing")


def read_date(text: str, order: str = "dmy") -> When | None:
    """None if the text is no date, and a `Fault` if it is an impossible one. `order` settles 03/04/2020."""
    plain = _plain(text)
    try:
        return NO_DATE if _MISSING.fullmatch(plain) else _single(plain, order) or _range(plain, order)
    except Fault as fault:
        raise Fault(f"the date {shown(text)} {fault}") from None


def possible_orders(text: str) -> set[str] | None:
    """Of dmy, mdy and ymd, those in which the text is a date; None if its order is not in question."""
    if not re.search(rf"(?<![\dx?]){_EITHER_ORDER.pattern}(?!\d)", _plain(text)):
        return None
    readings = {}
    for order in ("dmy", "mdy", "ymd"):
        try:
            readings[order] = read_date(text, order)
        except Fault:
            continue
    return {order for order, when in readings.items() if when} or None


def some_reading(text: str) -> When | None:
    """For telling dates from other text, before the order of day and month is known."""
    try:
        return read_date(text, min(possible_orders(text) or ["dmy"]))
    except Fault:
        return None


def agree(one: When, other: When) -> bool:
    """Programs differ by a day or two in how they make decimal years, and round them."""
    return max(one.low, other.low) - min(one.high, other.high) < 0.01


def has_short_year(text: str) -> bool:
    return bool(re.fullmatch(r"\d\d?([-/._ ]?)([a-z]{3,9}|(?<=\D)\d\d?(?=\D))\1\d\d( .*)?", _plain(text)))


def decimal_year(day: date, part_of_day: float = 0.0) -> float:
    return day.year + (day.timetuple().tm_yday - 1 + part_of_day) / (365 + calendar.isleap(day.year))


def calendar_day(year: float) -> date:
    """Rounding must not move the start of a day into the day before."""
    whole = math.floor(year)
    return date(whole, 1, 1) + timedelta(math.floor((year - whole) * (365 + calendar.isleap(whole)) + 1e-3))


def from_serial(number: float) -> When:
    """A spreadsheet's count of days."""
    year = decimal_year(_SPREADSHEET_EPOCH + timedelta(math.floor(number)), number % 1)
    return When(year, year, "day")


def read_number(text: str) -> float | None:
    """With a decimal point or comma, and maybe marks between its thousands."""
    plain = _plain(text)
    if (grouped := _GROUPED.fullmatch(plain)) and not (grouped[1] == "." and _NUMBER.fullmatch(plain)):
        if _NUMBER.fullmatch(plain):
            raise Fault(f"could be {plain.replace(',', '')} or {plain.replace(',', '.')}. Write it as one.")
        plain = plain.replace(grouped[1], "")
    return float(plain.replace(",", ".")) if _NUMBER.fullmatch(plain) else None


def _plain(text: str) -> str:
    text = re.sub("[\u2010-\u2015\u2212]", "-", " ".join(text.lower().split())).strip("'\"")
    return re.sub(r"[ _]?\([a-z_ ]*unknown\)$", "", text)  # As GISAID marks a partial date.


def _single(text: str, order: str) -> When | None:
    if timed := _TIME.fullmatch(text):
        return _with_time(timed, order)
    if compact := _COMPACT.fullmatch(text):
        return _days(compact["y"], compact["m"], compact["d"])
    if (number := read_number(text)) is not None:
        return When(number, number, "whole" if text.lstrip("+-").isdigit() else "decimal")
    if found := _EITHER_ORDER.fullmatch(text):
        parts = dict(zip(order, found.group(1, 3, 4), strict=True))
        if len(parts["d"]) > 2 or len(parts["y"]) < 2:
            raise Fault("does not begin with its year.")
        return _days(parts["y"], parts["m"], parts["d"])
    if week := _WEEK.fullmatch(text):
        try:
            monday = date.fromisocalendar(int(week[1]), int(week[2]), 1)
        except ValueError:
            raise Fault("is not in the calendar.") from None
        return When(decimal_year(monday), decimal_year(monday + timedelta(6), 1), "partial")
    for layout in _LAYOUTS:
        if found := layout.fullmatch(text):
            parts = {"m": "x", "d": "x"} | {name: part for name, part in found.groupdict().items() if part}
            if len(parts["m"]) > 2:
                months = [number for number, name in enumerate(_MONTHS, 1) if name.startswith(parts["m"])]
                if not months:
                    continue
                parts["m"] = str(months[0])
            return _days(parts["y"], parts["m"], parts["d"])
    return None


def _with_time(timed: re.Match[str], order: str) -> When | None:
    day, hour, minute, second, half, zone_hour, zone_minute = timed.groups()
    if (when := _single(day, order)) is None or when.form != "day":
        return None
    if int(hour) > 24 or int(minute) > 59:
        raise Fault("has no such time of day.")
    hours = int(hour) % 12 + 12 * (half == "pm") if half else int(hour)
    zone = int(zone_hour) + math.copysign(int(zone_minute or 0) / 60, float(zone_hour)) if zone_hour else 0
    part = (hours - zone + int(minute) / 60 + float(second or 0) / 3600) / 24
    year = decimal_year(calendar_day(when.low), part)
    return When(year, year, "day")


def _days(year: str, month: str, day: str) -> When:
    """From the first to the last day that fits, where x, ? and 00 stand for what is unknown."""
    if len(year) == 2 and year.isdigit():
        year = ("20" if int(year) <= _LAST_SHORT_YEAR else "19") + year
    if not year[0].isdigit():
        return NO_DATE
    months, days = _fitting(month, 12), _fitting(day, 31)
    ends = []
    for end, digit in ((min, "0"), (max, "9")):
        number = int(re.sub("[x?]", digit, year))
        fits = [(m, d) for m in months for d in days if number and d <= calendar.monthrange(number, m)[1]]
        if not fits:
            raise Fault("is not in the calendar.")
        ends.append(date(number, *end(fits)))
    first, last = ends
    if first == last:
        return When(decimal_year(first), decimal_year(first), "day")
    low, high = decimal_year(first), decimal_year(last, 1)
    return When(low, high, "year" if high - low == 1 else "partial")


def _fitting(part: str, most: int) -> list[int]:
    if part.isdigit() and int(part):
        return [int(part)] if int(part) <= most else []
    pattern = re.sub("[x?]", ".", part) if len(part) == 2 and part != "00" else ".."
    return [number for number in range(1, most + 1) if re.fullmatch(pattern, f"{number:02}")]


def _range(text: str, order: str) -> When | None:
    if bound := _BOUND.fullmatch(text):
        when = _end(bound[2], order, whole_years=bound[1] in ("<=", "≤"))
        if when is None or when == NO_DATE:
            return None
        if bound[1] in (">", ">=", "≥", "after ", "l"):
            return When(when.low, math.inf, "range")
        return When(-math.inf, when.low if bound[1] in ("<", "before ") else when.high, "range")
    if bracketed := _BRACKETED.fullmatch(text):
        ways = [(bracketed[1], ":", bracketed[2])]
    else:
        ways = [(text[: mark.start()], mark[0], text[mark.end() :]) for mark in _BETWEEN.finditer(text)]
    for before, mark, after in ways:
        # TreeTime and LSD2 mean points in time by [2014:2019], and ISO 8601 all of both years by 2014/2019.
        first, last = (_end(side, order, whole_years=mark != ":") for side in (before, after))
        if first and last:
            if first.low > last.high:
                raise Fault("ends before it begins.")
            return NO_DATE if first == last == NO_DATE else When(first.low, last.high, "range")
    return None


def _end(text: str, order: str, whole_years: bool) -> When | None:
    text = text.strip()
    when = NO_DATE if _MISSING.fullmatch(text) else _single(text, order)
    if when and when.form == "whole" and whole_years:
        return When(when.low, when.low + 1, "year") if re.fullmatch(r"[12]\d{3}", text) else None
    return when
