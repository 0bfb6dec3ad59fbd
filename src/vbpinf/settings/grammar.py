"""Values written in Hydra's override grammar, and users' text shielded from OmegaConf's interpolation."""

import os
import re
from collections.abc import Mapping
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Override, Quote, QuotedString

from vbpinf.settings.typed_text import names_a_file

_BARE_WORD = re.compile(r"(?!(?:null|true|false|nan|inf)$)[a-z_][\w./-]*", re.ASCII | re.IGNORECASE)


def literal(value: Any) -> str:
    """The text that Hydra parses to `value`."""
    if isinstance(value, list | tuple):
        return f"[{','.join(map(literal, value))}]"
    if isinstance(value, Mapping):
        return "{" + ",".join(f"{key}:{literal(item)}" for key, item in value.items()) + "}"
    if isinstance(value, str):
        quote = Quote.double if "'" in value else Quote.single  # An escaped quote would break a ${...}.
        return value if _BARE_WORD.fullmatch(value) else QuotedString(value, quote).with_quotes()
    return "null" if value is None else str(value).lower()


def shielded(value: Any) -> Any:
    """What OmegaConf resolves to exactly this text, or to this list of texts."""
    if isinstance(value, list | tuple | set):
        return [shielded(item) for item in value]
    if value is None:
        return None
    text = os.fspath(value) if isinstance(value, os.PathLike) else str(value)
    if text == "???":  # OmegaConf's mark for a missing value, for which it has no escape.
        return "${oc.select:_,?}??"
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", text)


def interpolates(out: Any) -> bool:
    """Whether a value of `out=` is a template. A folder that exists is meant as typed."""
    return isinstance(out, str) and "${" in out and not names_a_file(out)


def parsed(text: str) -> Override:
    """What Hydra makes of the right side of an override."""
    return OverridesParser.create().parse_override(f"value={text}")
