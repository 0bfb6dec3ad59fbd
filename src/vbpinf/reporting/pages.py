"""The HTML templates, and how they show numbers."""

import functools
import math
from typing import Any

import jinja2

from vbpinf.reporting.svg import data_url

MISSING = "\N{EN DASH}"
METHOD_NAMES = {"importance_sampling": "importance sampling", "stepping_stone": "stepping-stone sampling"}


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def number(value: Any, spec: str = ".2f") -> str:
    """With a true minus sign; a dash for anything but a finite number."""
    if not isinstance(value, int | float) or not math.isfinite(value):
        return MISSING
    shown = format(value, "z" + spec)
    return shown.replace("-", "\N{MINUS SIGN}", 1) if shown.startswith("-") else shown


def error(value: Any) -> str:
    """A standard error, with enough decimals not to read as zero."""
    return number(value, ".1g" if isinstance(value, float) and value < 0.01 else ".2f")


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vbpinf.reporting"),
        autoescape=True,
        undefined=jinja2.ChainableUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, error=error, data_url=data_url)
    environment.globals["method_names"] = METHOD_NAMES
    return environment
