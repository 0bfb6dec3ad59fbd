"""The words of a command line. Values follow Hydra's grammar, except paths and names, which are as typed."""

import itertools
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from hydra.core.override_parser.types import Glob, Transformer
from hydra.errors import HydraException

from vbpinf.cli.genes import gene_files
from vbpinf.cli.other_programs import ADVICE, KEY_OF_FLAG, as_setting
from vbpinf.errors import VbpinfError
from vbpinf.settings.checks import PARTITION_WORDS
from vbpinf.settings.grammar import parsed
from vbpinf.settings.mistakes import check_choice, suggestion
from vbpinf.settings.schema import PATH_KEYS, SCHEMAS, TEXT_KEYS
from vbpinf.settings.typed_text import SWITCH_WORDS, names_a_file, names_files, split_known, switch_or_path

# Hydra's flags: those that take nothing, those that take a value, and those whose value may be left out.
_SWITCHES = ("--multirun", "--run", "--resolve", "--hydra-help")
_VALUED = ("--config-dir", "--config-name", "--config-path", "--package")
_OPTIONAL = {
    "--cfg": ("job", "hydra", "all"),
    "--info": ("all", "config", "defaults", "defaults-tree", "plugins", "searchpath"),
}
_SHORT = {
    **{"-m": "--multirun", "-r": "--run", "-c": "--cfg", "-i": "--info"},
    **{"-cd": "--config-dir", "-cn": "--config-name", "-cp": "--config-path"},
}


@dataclass
class Arguments:
    """`values` has a list for each key: its one value, or those to sweep over.

    `spaces` are sweeps that only a sweeper can go through, as typed. `flags` are Hydra's, by their long
    names. `genes` says that the alignments come from a glob or a folder.
    """

    values: dict[str, list[Any]] = field(default_factory=dict)
    spaces: dict[str, str] = field(default_factory=dict)
    flags: dict[str, str] = field(default_factory=dict)
    genes: bool = False

    @property
    def multirun(self) -> bool:
        return "--multirun" in self.flags

    @property
    def fixed(self) -> dict[str, Any]:
        return {key: values[0] for key, values in self.values.items() if len(values) == 1}

    @property
    def swept(self) -> dict[str, list[Any]]:
        return {key: values for key, values in self.values.items() if len(values) != 1}

    def jobs(self) -> Iterator[dict[str, Any]]:
        for combination in itertools.product(*self.values.values()):
            yield dict(zip(self.values, combination, strict=True))

    def add(self, word: str) -> None:
        """Take in `key=value` or `~key`. Of two for one key the later counts, but `taxa` gathers groups."""
        key, equals, text = word.partition("=")
        name = key.lstrip("+")
        if name == "taxa" and equals:
            self.values[name] = [[*self.values.get(name, [[]])[0], text]]
            return
        for known in (self.values, self.spaces):
            for earlier in [other for other in known if other.lstrip("+") == name]:
                del known[earlier]
        if not equals:
            self.values[key] = [None]
        elif name == "alignment" and (files := gene_files(text)) is not None:
            self.add_genes(files)
        elif name in TEXT_KEYS:
            self.genes &= name != "alignment"
            self.values[name] = texts = _texts(name, text, self.multirun)
            if name == "alignment" and not self.multirun:
                self.add_genes(texts)
        elif name == "trust":
            self.values[name] = [text]
        elif name in ("link", "constant_sites"):
            self.values[name] = [[each.strip("[]")] for each in re.split(r"(?<=\]),(?=\[)", text)]
        elif (values := _values(name, text)) is None:
            self.spaces[key] = text
        else:
            self.values[key] = values
        if not self.multirun and (key in self.spaces or len(self.values.get(key, [text])) != 1):
            raise VbpinfError(f"{key}={text} gives several values. Add -m to run a job for each.")

    def add_genes(self, files: list[str]) -> None:
        """With -m each is a job, and without it they are joined."""
        is_joined = len(files) > 1 and not self.multirun
        self.values["alignment"], self.genes = [files] if is_joined else list(files), self.multirun


def parse_arguments(words: Sequence[str], command: str = "train") -> Arguments:
    keys = SCHEMAS[command].__dataclass_fields__
    flags, rest = _take_flags(words, keys)
    arguments, files = Arguments(flags=flags), []
    if any(word.lower() == "hydra.mode=multirun" for word in rest):
        flags["--multirun"] = ""
    for word in rest:
        key, equals, _ = word.partition("=")
        if key.lstrip("+~").partition(".")[0] in keys and (equals or key.startswith("~")):
            arguments.add(word)
        elif names_files(word):
            files.append(word)
        elif equals or word.startswith("~"):
            arguments.add(word)
        else:
            raise VbpinfError(
                f"{word!r} is not of the form key=value, and there is no such file. "
                "Quote a value that has spaces. See --help."
            )
    if files:
        _add_files(arguments, next(key for key in ("alignment", "run", "runs") if key in keys), files)
    return arguments


def _take_flags(words: Sequence[str], keys: Any) -> tuple[dict[str, str], list[str]]:
    """Hydra's flags, and the other words. Another program's flag becomes the setting that it stands for."""
    flags: dict[str, str] = {}
    rest, remaining = [], list(words)
    short = _SHORT | ({"-p": "--package"} if any(re.match("-c$|--cfg", word) for word in words) else {})
    while remaining:
        word = remaining.pop(0)
        if not word.startswith("-"):
            rest.append(word)
            continue
        typed, equals, text = word.partition("=")
        flag, following = short.get(typed, typed), text if equals else next(iter(remaining), "")
        if typed == "-m" and "model" in keys and _is_a_model(following):
            flag = "--model"
        if flag in _SWITCHES:
            flags[flag] = ""
            continue
        if flag in _OPTIONAL and not equals and following not in _OPTIONAL[flag]:
            flags[flag] = _OPTIONAL[flag][0]
            continue
        if flag not in (*_OPTIONAL, *_VALUED) and KEY_OF_FLAG.get(flag) not in keys:
            raise VbpinfError(f"There is no option {typed}.{_hint(word, keys)}")
        if not following:
            raise VbpinfError(f"{typed} needs a value.")
        del remaining[: not equals]
        if flag in _OPTIONAL:
            check_choice(flag, following, _OPTIONAL[flag])
        if flag in KEY_OF_FLAG:
            rest.append(as_setting(KEY_OF_FLAG[flag], following))
            print(f"Taking {typed} {following} as {rest[-1]}", file=sys.stderr)
        else:
            flags[flag] = following
    return flags, rest


def _is_a_model(word: str) -> bool:
    """After -m: Hydra's flag takes no value, and IQ-TREE's takes one such as GTR+G."""
    return bool(re.fullmatch(r"[A-Za-z]\w*(\+[\w.]+|\{[^{}=]*\})*", word)) and not names_a_file(word)


def _hint(word: str, keys: Any) -> str:
    flag, bare = word.partition("=")[0], word.lstrip("-")
    if flag in ADVICE:
        return f" {ADVICE[flag]}"
    if "=" in word or bare in keys:
        return f" Settings have no dashes: {bare}{'' if '=' in word else '=...'}"
    return suggestion(word, ["-m", *_SWITCHES, *_VALUED, *_OPTIONAL, "--help"], "options")


def _add_files(arguments: Arguments, key: str, files: list[str]) -> None:
    """Words that are not settings name the command's input."""
    if arguments.values.keys() & {key, "data"}:
        raise VbpinfError(
            f"{files[0]!r} is not of the form key=value, and the input is already named. "
            "Quote a value that has spaces."
        )
    if key == "runs":
        arguments.values[key] = [files]
    elif key == "alignment" and (files[1:] or gene_files(files[0])):
        arguments.add_genes([file for word in files for file in gene_files(word) or [word]])
    elif files[1:] and not arguments.multirun:
        raise VbpinfError(f"There are {len(files)} runs. Add -m to run a job for each.")
    else:
        arguments.values[key] = list(files)


def _texts(key: str, text: str, multirun: bool) -> list[Any]:
    if key == "out":
        return [text]
    if key == "reference" and text.lower() in ("none", "null", "[]") and not names_a_file(text):
        return [[]]
    # Only the data can tell which commas belong to names.
    if key in ("outgroup", "columns", "prune", "exclude_taxa", "exclude_sites"):
        return [[] if text == "[]" else [text]]
    if key == "mrbayes_block":
        return list(map(switch_or_path, _paths(key, text, multirun)))
    if key in PATH_KEYS:
        return _paths(key, text, multirun)
    items = split_known(text, names_files)
    if not any(map(names_files, items)) and not text.startswith("["):
        return [[text]]
    is_sweep = multirun and key != "runs" and not text.startswith("[")
    return [[item] for item in items] if is_sweep else [items]


def _paths(key: str, text: str, multirun: bool) -> list[str]:
    def is_known(item: str) -> bool:
        source = item.partition(":")[0]  # One of a file's partitions is chosen as FILE:NAME.
        is_source = key == "partitions" and (source.lower() in PARTITION_WORDS or names_a_file(source))
        return is_source or names_a_file(item) or (key == "mrbayes_block" and item.lower() in SWITCH_WORDS)

    items = split_known(text, is_known)
    if not any(map(is_known, items)) or (key == "constraints" and text.lstrip().startswith("(")):
        return [text]
    if multirun and (missing := [item for item in items if not is_known(item)]):
        raise VbpinfError(f"{missing[0]}: there is no such file. It is one of several in {key}=.")
    return items if all(map(is_known, items)) else [text]


def _values(key: str, text: str) -> list[Any] | None:
    """None for a sweep whose values cannot be listed from its text."""
    try:
        override = parsed(text)
        if not override.is_sweep_override():
            return [override.value()]
        if override.is_interval_sweep() or isinstance(override.value(), Glob):
            return None
        return [_unquoted(value) for value in override.sweep_iterator(Transformer.identity)]
    except HydraException as error:
        if key == "model":  # It may hold a path, or braces.
            return [text]
        raise VbpinfError(
            f"{key}={text} is neither a value, a list such as 1,2,3, nor a range(1,4)."
        ) from error


def _unquoted(value: Any) -> Any:
    return [_unquoted(item) for item in value] if isinstance(value, list) else getattr(value, "text", value)


def is_for_hydra(key: str) -> bool:
    return key.lstrip("+~").startswith(("hydra.", "hydra/"))
