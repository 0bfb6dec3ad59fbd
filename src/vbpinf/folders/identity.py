"""Whether a command describes the run that a folder already holds."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import Record, RunFolder
from vbpinf.folders.inputs import alignment_of, layout_of, outgroup_names
from vbpinf.reporting.tables import flatten
from vbpinf.settings.schema import LIGHTNING_GROUPS, RECORDED_KEYS, SHORT_KEYS
from vbpinf.settings.typed_text import names_files
from vbpinf.settings.upgrade import under_stored_choices

INPUT_KEYS = ("alignment", "reference", "support.files", "layout")
# Paths whose content is compared: in the layout's checksum, and as `model.matrix`.
_LAYOUT_KEYS = ("partitions", "constraints")
_FILE_NAMES = (*_LAYOUT_KEYS, "model.file")
# Keys that say where and how a run is carried out, not what it computes.
INCIDENTAL_KEYS = ("threads", "tracker", "device", "out", "optimized_metric", "steps_per_batch")


def input_checksum(key: str, config: dict[str, Any], alignment: Alignment | None) -> str | None:
    """Of the content behind one of `INPUT_KEYS`. None if the user gave none: `data` names a fixed content."""
    if key == "alignment":
        return None if config["data"] else (alignment or alignment_of(config)).checksum
    if key == "layout":
        alignment = alignment or alignment_of(config)
        layout = layout_of(config, alignment)
        return None if layout.is_plain(alignment) else layout.checksum
    if not (paths := flatten(config).get(key)):
        return None
    from vbpinf.data.read_trees import expand_paths  # Only a run with tree files waits for this import.

    digest = hashlib.sha256()
    for path in expand_paths(paths):
        try:
            with path.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        except OSError as error:
            raise VbpinfError(f"Cannot read {path}: {error.strerror or error}.") from error
    return digest.hexdigest()


def record_of_same_run(config: dict[str, Any], alignment: Alignment | None = None) -> Record | None:
    """The record in `out`, or None if the folder is free. Another run there is refused."""
    folder = RunFolder(config["out"])
    if record := folder.record_if_any():
        _check_same_run(record, config, alignment, folder.path)
    return record


def as_continued(config: dict[str, Any]) -> dict[str, Any]:
    """The configuration to run with: a run that is already in `out` keeps the defaults that it began with."""
    record = RunFolder(config["out"]).record_if_any() if config["out"] else None
    return under_stored_choices(config, record.config) if record else config


def is_finished(config: dict[str, Any]) -> bool:
    return bool(record_of_same_run(config)) and RunFolder(config["out"]).finished


def _check_same_run(
    record: Record, config: dict[str, Any], alignment: Alignment | None, folder: Path
) -> None:
    stored, config = record.config, under_stored_choices(config, record.config)
    then, now = (flatten(each | dict.fromkeys(RECORDED_KEYS)) for each in (stored, config))
    with suppress(VbpinfError):  # Names that are not taxa of that run differ as they are.
        now["outgroup"] = outgroup_names(config["outgroup"], record.taxa)
    # What `experiment` and the short keys set is compared where it lands.
    ignored = {*INCIDENTAL_KEYS, *INPUT_KEYS, *_FILE_NAMES, *SHORT_KEYS, "experiment"}
    if then.get("device") != now["device"]:
        ignored.add("backend")
    if not RunFolder(folder).finished:  # As in Lightning, a training may go on under another trainer.
        ignored |= {key for key in then | now if key.partition(".")[0] in LIGHTNING_GROUPS}
    keys = [key for key in then | now if key not in ignored and then.get(key) != now.get(key)]
    chosen_groups = tuple(key.removesuffix("name") for key in keys if key.endswith(".name"))
    differences = [
        f"{key.removesuffix('.name')} is {then.get(key)} there and {now.get(key)} here"
        for key in keys
        if key.endswith(".name") or not key.startswith(chosen_groups)
    ]
    if "layout" not in record.checksums:  # Format 1 read none, whatever its alignment's file declares.
        differences += [f"it has no {key}" for key in _LAYOUT_KEYS if config[key]]
    differences = differences or [
        "its partitions or constraints differ" if key == "layout" else f"its {key} has other content"
        for key in INPUT_KEYS
        if key in record.checksums
        and not _stands_in(key, then, now)
        and input_checksum(key, config, alignment) != record.checksums.get(key)
    ]
    if differences:
        raise VbpinfError(
            f"{folder} holds a run with another configuration: {'; '.join(differences[:5])}. "
            "Nothing was changed. Choose another out=."
        )


def _stands_in(key: str, then: dict[str, Any], now: dict[str, Any]) -> bool:
    """Whether the stored input must be taken on trust. The layout is read together with the alignment."""
    if key != "layout":
        return _was_left_behind(then.get(key), now.get(key))
    if now["data"] and not any(each[name] for each in (then, now) for name in _LAYOUT_KEYS):
        return True
    sources = [(then[name], now[name]) for name in ("alignment", *_LAYOUT_KEYS)]
    lost = [_was_left_behind(old, new) and not _can_be_read(new) for old, new in sources]
    return any(lost) and all(gone or old == new for gone, (old, new) in zip(lost, sources, strict=True))


def _can_be_read(source: str) -> bool:
    """Whether it is a word of `partitions`, a Newick text, or FILE:NAME with the file in its place."""
    head = source.rpartition(":")[0] or source
    return head in ("codon", "own") or source.lstrip().startswith("(") or names_files(head)


def _was_left_behind(then: str | list[str] | None, now: str | list[str] | None) -> bool:
    """The files have the names that they had, but are not on this machine. The checkpoint stands in."""
    if not then or not now:
        return False
    before, paths = ([given] if isinstance(given, str) else given for given in (then, now))
    same_names = [Path(path).name for path in before] == [Path(path).name for path in paths]
    return same_names and not all(map(names_files, paths))
