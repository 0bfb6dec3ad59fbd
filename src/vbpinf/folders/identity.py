"""Whether a command describes the run that a folder already holds."""

import hashlib
from contextlib import suppress
from pathlib import Path
from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.errors import VbpinfError
from vbpinf.folders.folder import Record, RunFolder
from vbpinf.folders.inputs import alignment_of, outgroup_names
from vbpinf.reporting.tables import flatten
from vbpinf.settings.schema import SHORT_KEYS
from vbpinf.settings.typed_text import names_files
from vbpinf.settings.upgrade import upgraded

INPUT_KEYS = ("alignment", "reference", "support.files")
# Keys that say where and how a run is carried out, not what it computes.
INCIDENTAL_KEYS = ("threads", "tracker", "device", "out")


def input_checksum(key: str, config: dict[str, Any], alignment: Alignment | None) -> str | None:
    """Of the content behind one of `INPUT_KEYS`. None if the user gave none: `data` names a fixed content."""
    if key == "alignment":
        return None if config["data"] else (alignment or alignment_of(config)).checksum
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


def is_finished(config: dict[str, Any]) -> bool:
    return bool(record_of_same_run(config)) and RunFolder(config["out"]).finished


def _check_same_run(
    record: Record, config: dict[str, Any], alignment: Alignment | None, folder: Path
) -> None:
    then, now = flatten(upgraded(record.config)), flatten(config)
    with suppress(VbpinfError):  # Names that are not taxa of that run differ as they are.
        now["outgroup"] = outgroup_names(config["outgroup"], record.taxa)
    # What `experiment` and the short keys set is compared where it lands.
    ignored = {*INCIDENTAL_KEYS, *INPUT_KEYS, *SHORT_KEYS, "experiment"}
    if then.get("device") != now["device"]:
        ignored.add("backend")
    keys = [key for key in then | now if key not in ignored and then.get(key) != now.get(key)]
    chosen_groups = tuple(key.removesuffix("name") for key in keys if key.endswith(".name"))
    differences = [
        f"{key.removesuffix('.name')} is {then.get(key)} there and {now.get(key)} here"
        for key in keys
        if key.endswith(".name") or not key.startswith(chosen_groups)
    ]
    differences = differences or [
        f"its {key} has other content"
        for key in INPUT_KEYS
        if not _was_left_behind(then.get(key), now.get(key))
        and input_checksum(key, config, alignment) != record.checksums.get(key)
    ]
    if differences:
        raise VbpinfError(
            f"{folder} holds a run with another configuration: {'; '.join(differences[:5])}. "
            "Nothing was changed. Choose another out=."
        )


def _was_left_behind(then: str | list[str] | None, now: str | list[str] | None) -> bool:
    """The files have the names that they had, but are not on this machine. The checkpoint stands in."""
    if not then or not now:
        return False
    before, paths = ([given] if isinstance(given, str) else given for given in (then, now))
    same_names = [Path(path).name for path in before] == [Path(path).name for path in paths]
    return same_names and not all(map(names_files, paths))
