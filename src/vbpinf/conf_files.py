"""The shipped YAML files, which are the one place of each group's defaults."""

from functools import cache
from pathlib import Path
from typing import Any

import yaml

_PACKAGE = Path(__file__).resolve().parent
# A wheel carries the folder inside the package; a checkout has it at the top.
CONF = _PACKAGE / "conf" if (_PACKAGE / "conf").is_dir() else _PACKAGE.parents[1] / "conf"


def shipped_options(group: str) -> list[str]:
    return sorted(file.stem for file in (CONF / group).glob("*.yaml"))


@cache
def shipped(name: str) -> dict[str, Any]:
    """The content of a file such as "schedule/fast". It is shared, so do not change it."""
    return yaml.safe_load((CONF / f"{name}.yaml").read_bytes())
