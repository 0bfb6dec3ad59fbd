"""SVG elements whose text and attributes are always escaped.

Figures are written directly: importing a plotting library takes longer than writing all of a run's files.
"""

import base64
import math
import re
import unicodedata
from collections.abc import Iterable

from markupsafe import Markup, escape

INK, MUTED, GRID, ALERT = "#1f2933", "#66727f", "#e4e8ec", "#b8420f"
PALETTE = ("#1f6fb2", "#d9700f", "#1a936f", "#b83c78", "#7455b5", "#8a6a2f", "#35a8cf", "#c23030", "#7f9a1f")

_NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")


def element(tag: str, *content: str, **attributes: object) -> Markup:
    """`font_size=12` becomes `font-size="12"`. Content that is not already `Markup` is text."""
    pairs = "".join(_attribute(name, value) for name, value in attributes.items())
    return Markup(f"<{tag}{pairs}>{''.join(map(escape, content))}</{tag}>")


def text(words: str, x: float, y: float, anchor: str = "start", **attributes: object) -> Markup:
    return element("text", xml_text(words), x=x, y=y, text_anchor=anchor, **attributes)


def xml_text(words: str) -> str:
    return _NOT_XML.sub("\ufffd", words)


def picture(width: float, height: float, title: str, parts: Iterable[str], unit: str = "") -> Markup:
    """A figure that can stand in a page or alone in a file."""
    width, height = math.ceil(width), math.ceil(height)
    return element(
        "svg",
        element("rect", width=width, height=height, fill="white"),
        *parts,
        xmlns="http://www.w3.org/2000/svg",
        viewBox=f"0 0 {width} {height}",
        width=f"{width}{unit}",
        height=f"{height}{unit}",
        role="img",
        aria_label=title,
        font_family="Helvetica, Arial, sans-serif",
        font_size=12,
        fill=INK,
    )


def text_width(words: str, font_size: float) -> float:
    """A generous estimate, since only the viewer knows the font."""
    return font_size * sum(map(_letter_width, words))


def round_step(least: float) -> float:
    """The smallest of 1, 2 and 5 times a power of ten that is at least `least`."""
    power = 10.0 ** math.floor(math.log10(least))
    return next(factor * power for factor in (1, 2, 5, 10) if factor * power >= least)


def round_ticks(limits: tuple[float, float], most: float, whole: bool = False) -> dict[float, str]:
    """Round values between the limits, with their labels. Those of many zeros get an exponent."""
    step = round_step(max((limits[1] - limits[0]) / most, 1 if whole else 0))
    decimals = max(0, -math.floor(math.log10(step)))
    values = [step * index for index in range(math.ceil(limits[0] / step), math.floor(limits[1] / step) + 1)]
    form = f".{decimals}f" if 1e-4 < max(map(abs, limits)) < 1e7 else ".9g"
    return {value: format(value, form).replace("-", "\N{MINUS SIGN}") for value in values}


def data_url(content: str, media_type: str) -> str:
    return f"data:{media_type};base64,{base64.b64encode(content.encode('utf-8', 'replace')).decode()}"


def _letter_width(letter: str) -> float:
    if letter in "MWmw@%" or unicodedata.east_asian_width(letter) in "WF":
        return 1.0
    return 0.75 if letter.isupper() else 0.58


def _attribute(name: str, value: object) -> str:
    shown = round(float(value), 2) if isinstance(value, float) else escape(value)
    return f' {name.rstrip("_").replace("_", "-")}="{shown}"'
