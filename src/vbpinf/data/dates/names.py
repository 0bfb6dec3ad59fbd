"""Each taxon's date, as its name holds it."""

import re
from collections.abc import Sequence

from vbpinf.data.dates.tips import Written
from vbpinf.data.dates.written import NO_DATE, YEARS, When, agree, some_reading
from vbpinf.data.faults import Fault, shown
from vbpinf.data.statements import Origin

IN_NAMES = Origin("dates=names")

_YEAR, _PART = r"(?:1[89]|20)\d\d", r"[\dxX?]{1,2}"
_MONTH = r"(?i:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_BEFORE, _AFTER = r"(?<![^-_/@ :|(])", r"(?![^-_/@ :|()])"
# From the surest to the least sure. In A/Town/12/3/2007 the 12 and the 3 are no day and month.
_WITHIN = [
    re.compile(rf"{_BEFORE}(?:{pattern}){_AFTER}")
    for pattern in (
        rf"{_YEAR}([-/._]){_PART}\1{_PART}|\d\d?([-_]?){_MONTH}\2{_YEAR}|\[[^][]+\]"
        rf"|(?<!/)\d\d?/\d\d?/{_YEAR}|(?<!-)\d\d?-\d\d?-{_YEAR}|\d\d?\.\d\d?\.{_YEAR}"
        r"|(?<=_)\d\d?/\d\d?/\d\d$",
        rf"{_YEAR}\.\d+",
        rf"(?:{_YEAR}-[01xX][\dxX]|{_MONTH}-{_YEAR}|{_YEAR}[01]\d[0-3]\d)(?=$|[_ |])",
        rf"{_YEAR}(?=$|[|(])",
        _YEAR,
    )
]
# Yet they are, if every name ends so or the user gives their order.
_LAST_THREE = re.compile(rf"(?<=[_/])\d\d?([_/])\d\d?\1{_YEAR}$")
_LAST_NUMBER = re.compile(r".*[|_/@ ](-?(?!0\d)\d+(?:\.\d+)?)")
_JOINED_YEAR = re.compile(rf"(?<=[A-Za-z]){_YEAR}$|(?<=\.){_YEAR}(?=\.|$)")


def dates_in_names(taxa: Sequence[str], date_format: str) -> list[Written]:
    """A field between bars goes before a date within one, such as a strain's own year."""
    patterns = [_LAST_THREE] * (date_format != "auto" or all(map(_LAST_THREE.search, taxa))) + _WITHIN
    texts = [None if date_format == "ages" else _date_in(name, patterns) for name in taxa]
    last = [found and found[1] for found in map(_LAST_NUMBER.fullmatch, taxa)]
    if date_format != "ages" and _is_numbering(last):
        last = [None] * len(taxa)
    found = [(text, number) for text, number in zip(texts, last, strict=True) if text]
    # Ages, days, and years before 1800 can be told from other numbers only by their place.
    if all(last) and (2 * len(found) < len(taxa) or all(text == number for text, number in found)):
        texts = last
    elif not found and date_format != "ages" and all(joined := list(map(_JOINED_YEAR.search, taxa))):
        texts = [year and year[0] for year in joined]
    if 2 * sum(map(bool, texts)) < len(taxa):
        example = taxa[(last if date_format == "ages" else texts).index(None)]
        raise Fault(
            f"no {'age ends' if date_format == 'ages' else 'date is in'} names such as {shown(example)}. Put "
            "it after a | or _, as in "
            f"{'Bison_12500' if date_format == 'ages' else 'Name|2014-06-15 or Name_2014'}, or give a table."
        )
    return [Written(text or "", IN_NAMES) for text in texts]


def _is_numbering(numbers: list[str | None]) -> bool:
    """As in seq_1, seq_2 and seq_4."""
    counts = {int(number) for number in numbers if number and number.isdecimal()}
    return len(counts) == len(numbers) and max(counts) <= 2 * len(numbers)


def _date_in(name: str, patterns: list[re.Pattern[str]]) -> str | None:
    if fields := [field for field in name.split("|") if field != name and _is_date(field)]:
        return _finest(fields, name)
    for pattern in patterns:
        if found := [match[0] for match in pattern.finditer(name) if _is_date(match[0])]:
            return _finest(found, name) if pattern in _WITHIN[:2] else found[-1]
    return None


def _is_date(text: str) -> bool:
    """An impossible date counts, so that it is refused and not passed over."""
    if re.fullmatch(rf"{_YEAR}([-/.])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2{_YEAR}", text):
        return True
    when = some_reading(text)
    if when is None or when == NO_DATE:
        return False
    if when.form == "whole":
        return bool(re.fullmatch(_YEAR, text))
    return any(YEARS[0] < end < YEARS[1] for end in when[:2])


def _finest(texts: list[str], name: str) -> str:
    readings: dict[str, When] = {}
    for text in texts:
        if (when := some_reading(text)) is None:
            return text
        readings[text] = when._replace(high=when.low + 1) if when.form == "whole" else when
    # A bare number beside a fuller date is a strain's year, or no year at all.
    fuller = [text for text in texts if readings[text].form != "whole"] or texts
    finest = min(fuller, key=lambda text: (readings[text].high - readings[text].low, readings[text].form))
    for other in fuller:
        if not agree(readings[finest], readings[other]):
            raise Fault(
                f"{shown(name)} holds two dates, {shown(finest)} and {shown(other)}. Give the right ones in "
                "a table."
            )
    return finest
