"""The words of a command line. Values follow Hydra's grammar, except paths and names, which are as typed."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Transformer
from hydra.errors import HydraException

from vbpinf.errors import VbpinfError
from vbpinf.settings.mistakes import suggestion
from vbpinf.settings.schema import LIST_KEYS, PATH_KEYS
from vbpinf.settings.typed_text import names_a_file, names_files, split_known

_OPTIONS = ("-m", "--multirun", "--config-dir", "--cfg", "--help")


@dataclass
class Arguments:
    """`values` has a list for each key: its one value, or those to sweep over."""

    values: dict[str, list[Any]] = field(default_factory=dict)
    launcher_overrides: list[str] = field(default_factory=list)
    multirun: bool = False
    config_dir: str | None = None
    show_config: bool = False

    def jobs(self) -> Iterator[dict[str, Any]]:
        for combination in itertools.product(*self.values.values()):
            yield dict(zip(self.values, combination, strict=True))


def parse_arguments(words: Sequence[str]) -> Arguments:
    arguments = Arguments(multirun=bool({"-m", "--multirun"} & set(words)))
    remaining = iter(words)
    for word in remaining:
        key, equals, text = word.partition("=")
        if key in ("--config-dir", "-cd"):
            arguments.config_dir = text if equals else next(remaining, "")
            if not arguments.config_dir:
                raise VbpinfError("--config-dir needs a folder.")
        elif key in ("--cfg", "-c") or word == "job":  # Hydra's own spelling is --cfg job.
            arguments.show_config = True
        elif word in ("-m", "--multirun"):
            continue
        elif word.startswith("-"):
            hint = (
                f" Settings have no dashes: {word.lstrip('-')}"
                if equals
                else suggestion(word, _OPTIONS, "options")
            )
            raise VbpinfError(f"There is no option {key}.{hint}")
        elif not equals:
            raise VbpinfError(
                f"{word!r} is not of the form key=value. Quote a value that has spaces. See --help."
            )
        elif key.lstrip("+").startswith(("hydra.", "hydra/")):
            arguments.launcher_overrides.append(_launcher_override(word, arguments.multirun))
        else:
            arguments.values[key] = _values(key.lstrip("+"), text, arguments.multirun)
    return arguments


def _launcher_override(word: str, multirun: bool) -> str:
    if not word.lstrip("+").startswith(("hydra/launcher=", "hydra.launcher.")):
        raise VbpinfError(
            f"{word}: of Hydra's own settings only the launcher's apply. Set the folder with out=."
        )
    if not multirun:
        raise VbpinfError(f"{word} applies to sweeps. Add -m, even for one job.")
    return word


def _values(key: str, text: str, multirun: bool) -> list[Any]:
    if key == "link" and not multirun:
        text = f"[{text.strip('[]')}]"
    if key not in PATH_KEYS + LIST_KEYS:
        return _parsed(key, text, multirun)
    if key == "out":
        return [text]
    if key == "reference" and text in ("none", "null", "[]") and not names_a_file(text):
        return [[]]
    if key == "outgroup":  # Only the alignment can tell which commas belong to names.
        return [[text]]
    if key in PATH_KEYS:
        items = split_known(text, names_a_file)
        return items if all(map(names_a_file, items)) and (len(items) == 1 or multirun and items) else [text]
    items = split_known(text, names_files)
    if not any(map(names_files, items)) and not text.startswith("["):
        return [[text]]
    is_sweep = multirun and key != "runs" and not text.startswith("[")
    return [[item] for item in items] if is_sweep else [items]


def _parsed(key: str, text: str, multirun: bool) -> list[Any]:
    try:
        override = OverridesParser.create().parse_override(f"value={text}")
        if not override.is_sweep_override():
            return [_unquoted(override.value())]
        if not multirun:
            raise VbpinfError(f"{key}={text} gives several values. Add -m to run a job for each.")
        return [_unquoted(value) for value in override.sweep_iterator(Transformer.identity)]
    except HydraException as error:
        raise VbpinfError(
            f"{key}={text} is neither a value, a list such as 1,2,3, nor a range(1,4)."
        ) from error


def _unquoted(value: Any) -> Any:
    return getattr(value, "text", value)
