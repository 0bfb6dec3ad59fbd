"""A run moved without its input files. Its checkpoint stands in, if no file at hand contradicts it."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from vbpinf.data.faults import listed
from vbpinf.data.text import noting_files, read_text
from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import FILE_PREFIX, digests_of, entry_key, tree_checksum
from vbpinf.folders.folder import Record, RunFolder
from vbpinf.resolving.analysis import reading_of, resolve
from vbpinf.settings.typed_text import names_a_file, names_files

# Keys that may name a file of the analysis.
FILE_KEYS = (
    "alignment",
    "partitions",
    "constraints",
    "mrbayes_block",
    "dates",
    "calibrations",
    "vcf_reference",
)
_WORDS = ("codon", "own", "names")


def left_behind(then: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """Those of `FILE_KEYS` whose files have the names that they had, but are not here."""
    return [key for key in FILE_KEYS if was_left_behind(_files_in(then.get(key)), _files_in(now.get(key)))]


def was_left_behind(then: list[str] | None, now: list[str] | None) -> bool:
    same_names = [Path(path).name for path in then or ()] == [Path(path).name for path in now or ()]
    return same_names and not all(map(names_files, now or ()))


def changed_files(
    folder: RunFolder, record: Record, now: dict[str, Any], lost: list[str], given: Any
) -> list[str]:
    """With some files `lost` the analysis cannot be resolved, so all else must be exactly as it was."""
    then, differences = record.config, []
    moves: dict[str, str] = {}
    for key in FILE_KEYS:
        old, new = _files_in(then[key]), _files_in(now[key])
        if key == "alignment" and given is not None:
            alone = then | {"datatype": now["datatype"], "partitions": None, "mrbayes_block": False}
            if reading_of(alone, given).alignment.checksum != record.checksums["alignment"]:
                differences.append("its alignment has other content")
        elif len(old) == len(new) and _beside_files(then[key]) == _beside_files(now[key]):
            moves |= dict(zip(old, new, strict=True))
        else:
            differences.append(f"{key} is {then[key]} there and {now[key]} here")
    if differences or "partitions" not in record.checksums:
        return differences or _changed_since_format_2(folder, record, now, lost)
    digests = {
        _moved(Path(key.removeprefix(FILE_PREFIX)), moves): digest
        for key, digest in record.checksums.items()
        if key.startswith(FILE_PREFIX)
    }
    folders = [Path(path) for path in moves.values() if Path(path).is_dir()]
    at_hand = {*digests, *(file for one in folders for file in one.glob("[!.]*"))}
    return [
        f"{path} has other content"
        for path in sorted(filter(Path.is_file, at_hand))
        if _digest_of(path) != digests.get(path)
    ]


def changed_trees(record: Record, key: str, entries: list[str]) -> list[str]:
    """Of a list of tree files, of which some are lost."""
    stored = {path: record.checksums.get(entry_key(key, number)) for number, path in enumerate(entries)}
    return [
        f"{path} has other content"
        for path, checksum in stored.items()
        if checksum and names_files(path) and tree_checksum([path]) != checksum
    ]


def missing_names(values: list[Any]) -> list[str]:
    """Of the files that those values of keys name, the ones that are not here."""
    paths = [path for value in values for path in _files_in(value)]
    return list(dict.fromkeys(Path(path).name for path in paths if not names_files(path)))


def standing_in(names: list[str]) -> str:
    are = "is" if len(names) == 1 else "are"
    return f"{listed(names)} {are} not here, so the run keeps what it read when it began." if names else ""


def _files_in(value: Any) -> list[str]:
    """None for a word or a Newick text. One of a file's partitions is chosen as FILE:NAME."""
    if not isinstance(value, str):
        return value if isinstance(value, list) else []
    if names_a_file(value):
        return [value]
    head = value.rpartition(":")[0] or value
    return [] if head.lower() in _WORDS or value.lstrip().startswith("(") else [head]


def _beside_files(value: Any) -> Any:
    """What a key's value says besides the paths of its files."""
    if not (files := _files_in(value)):
        return value
    return value.removeprefix(files[0]) if isinstance(value, str) else ""


def _moved(path: Path, moves: dict[str, str]) -> Path:
    """A file that another one names, or that a folder holds, has moved with it."""
    pairs = [(Path(old), Path(new)) for old, new in moves.items()]
    for old, new in [*pairs, *((old.parent, new.parent) for old, new in pairs)]:
        if path.is_relative_to(old):
            return new / path.relative_to(old)
    return path


def _digest_of(path: Path) -> str | None:
    with noting_files() as files, suppress(VbpinfError):
        read_text(path)
    return next(iter(files.values()), None)


def _changed_since_format_2(
    folder: RunFolder, record: Record, now: dict[str, Any], lost: list[str]
) -> list[str]:
    """Its record has no digests of files, so each one at hand is read and held against the checkpoint."""
    config = record.config | {key: None if key in lost else now[key] for key in FILE_KEYS}
    if config["alignment"] and reading_of(config).alignment.checksum != record.checksums["alignment"]:
        return ["its alignment has other content"]
    at_hand = [key for key in ("partitions", "constraints") if _files_in(config[key])]
    if not (at_hand and folder.checkpoint.exists()):
        return []
    from vbpinf.folders.checkpoint import read_checkpoint

    stored = read_checkpoint(folder).inputs.analysis
    alone = config | {"mrbayes_block": False, "from_block": {}}
    alone |= {key: None for key in ("partitions", "constraints") if key not in at_hand}
    then, here = digests_of(stored), digests_of(resolve(alone, stored.alignment))
    parts = [*at_hand, *["models"] * ("partitions" in at_hand and not config["mrbayes_block"])]
    return [f"its {part} differ" for part in parts if then[part] != here[part]]
