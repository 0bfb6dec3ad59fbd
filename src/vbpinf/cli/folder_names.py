"""Names for the folders that the user has not named."""

import hashlib
import json
import re
import secrets
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from vbpinf.cli.arguments import Arguments, is_for_hydra
from vbpinf.folders.identity import INCIDENTAL_KEYS
from vbpinf.resolving.analysis import data_name
from vbpinf.settings.schema import TEXT_KEYS

OUTPUTS = "outputs"
_MOST_BYTES = 150


def new_run_folder(config: dict[str, Any]) -> str:
    """The random ending keeps apart runs that start in the same second."""
    flow = f"{config['flow']['name']}{config['layers'] or ''}"
    label = _safe(f"{Path(data_name(config)).stem[:40]}-{flow}")
    return str(Path(OUTPUTS) / f"{label}-{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(2)}")


def job_name(settings: Mapping[str, Any], arguments: Arguments) -> str:
    """A sweep finds its folders again with other threads, device, tracker or launcher."""
    return name_from({key: value for key, value in settings.items() if _tells(key, arguments)})


def sweep_name(arguments: Arguments) -> str:
    values = {key: [text] for key, text in arguments.spaces.items()} | arguments.values
    return job_name({key: _all_of(each) for key, each in values.items()}, arguments)


def _tells(key: str, arguments: Arguments) -> bool:
    return key in arguments.swept or not (key in INCIDENTAL_KEYS or is_for_hydra(key))


def _all_of(values: list[Any]) -> list[Any]:
    return [item for value in values for item in (value if isinstance(value, list) else [value])]


def name_from(settings: Mapping[str, Any]) -> str:
    """`data=ds1,flow=psp`, whatever the order. Where text is dropped, a hash of the whole is added."""
    pairs = sorted((key.lstrip("+"), value) for key, value in settings.items())
    whole = ",".join(f"{key}={'+'.join(_texts(value))}" for key, value in pairs)
    name = ",".join(f"{_safe(key)}={_safe('+'.join(_shortened(key, value)))}" for key, value in pairs)
    name = name.encode()[:_MOST_BYTES].decode(errors="ignore")
    if name == whole:
        return name or "defaults"
    return f"{name}-{hashlib.sha256(json.dumps(pairs).encode()).hexdigest()[:8]}"


def _texts(value: Any) -> list[str]:
    items = value if isinstance(value, list) else [value]
    return [item if isinstance(item, str) else json.dumps(item) for item in items]


def _shortened(key: str, value: Any) -> list[str]:
    return [Path(text).name for text in _texts(value)] if key in TEXT_KEYS else _texts(value)


def _safe(text: str) -> str:
    return re.sub(r"[^\w.+-]+", "_", text)
