"""The HTML templates, and how they show numbers."""

import functools
from typing import Any

import jinja2

from vbpinf.reporting.svg import data_url
from vbpinf.reporting.wording import counted, error, estimate, number, probability, share


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("vbpinf.reporting"),
        autoescape=True,
        undefined=jinja2.ChainableUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        number=number, error=error, probability=probability, counted=counted, share=share, data_url=data_url
    )
    environment.globals["estimate"] = estimate
    return environment
