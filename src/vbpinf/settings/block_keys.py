"""The keys that a mrbayes block gives, under those that were typed."""

import os
from collections.abc import Iterable, Mapping
from typing import Any

from omegaconf import DictConfig, OmegaConf

from vbpinf.errors import VbpinfError
from vbpinf.settings.checks import partitions_choice
from vbpinf.settings.typed_text import switch_or_path, with_home

BUILT_IN = "builtin:"
_KEYS_OF_AN_ANALYSIS = (
    *("model", "rates", "coding", "link", "branch_prior", "partitions", "constraints", "outgroup"),
    *("dates", "calibrations", "clock", "tree_prior", "prior_only"),
)
# Another kind of clock still runs at the block's rate.
_OF_EVERY_CLOCK = ("clock.rate", "clock.rate_spread")


def over_block(typed: Iterable[str]) -> list[str]:
    """Those of the typed keys that can take the place of a block's setting."""
    return sorted(key for key in typed if key.partition(".")[0] in _KEYS_OF_AN_ANALYSIS)


def block_keys(typed: Mapping[str, Any], files: DictConfig, alignment: Any = None) -> dict[str, Any] | None:
    """None if no block is asked for. `files` is what the YAML files give, and `alignment` data in memory."""

    def value(key: str) -> Any:
        return typed.get(key, files.get(key))

    if not (choice := switch_or_path(value("mrbayes_block"))):
        return None
    from vbpinf.data.reading import Request, read

    if alignment is None:
        path = value("alignment") or OmegaConf.select(files, "data.alignment")
        if not isinstance(path, str | os.PathLike) or not path or str(path).startswith(BUILT_IN):
            raise VbpinfError("mrbayes_block= needs the alignment that the block is for. Name its file.")
        alignment = with_home(os.fspath(path))
    datatype = str(value("datatype") or "auto").lower()
    partitions = partitions_choice(typed.get("partitions"))
    genome = value("vcf_reference") and with_home(os.fspath(value("vcf_reference")))
    block = read(Request(alignment, datatype, partitions, choice, tuple(over_block(typed)), genome)).block
    assert block
    has_clock = str(typed.get("clock")).lower() != "none"
    return {
        key: setting
        for key, setting in block.keys.items()
        if key not in typed and (key.partition(".")[0] not in typed or (key in _OF_EVERY_CLOCK and has_clock))
    }
