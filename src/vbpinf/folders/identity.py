"""Whether a command describes the run that a folder already holds: the same analysis and the same method."""

from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.folders.checksums import PARTS, TREE_KEYS, digests_of, tree_checksum
from vbpinf.folders.class_digests import CLASS_PREFIX, class_digests
from vbpinf.folders.folder import Record, RunFolder
from vbpinf.folders.moved import (
    FILE_KEYS,
    changed_files,
    changed_trees,
    left_behind,
    missing_names,
    was_left_behind,
)
from vbpinf.model.analysis import Analysis
from vbpinf.reporting.tables import flatten
from vbpinf.resolving.analysis import resolve
from vbpinf.resolving.exclusions import excluded_taxa
from vbpinf.resolving.groups import outgroup_names
from vbpinf.settings.outside_classes import Folder
from vbpinf.settings.schema import LIGHTNING_GROUPS, RECORDED_KEYS, SHORT_KEYS
from vbpinf.settings.upgrade import under_stored_choices

# Keys that say where and how a run is carried out, not what it computes.
INCIDENTAL_KEYS = ("threads", "tracker", "device", "out", "optimized_metric", "steps_per_batch")


def as_continued(config: dict[str, Any]) -> dict[str, Any]:
    """The configuration to run with: a run that is already in `out` keeps the defaults that it began with."""
    record = RunFolder(config["out"]).record_if_any() if config["out"] else None
    return under_stored_choices(config, record.config) if record else config


def check_same_run(
    folder: RunFolder, record: Record, config: dict[str, Any], given: Any = None, config_dir: Folder = None
) -> list[str]:
    """Refuses another run. Returns the files that are not here, for which the folder's own copy stands in."""
    config = under_stored_choices(config, record.config)
    then, now = flatten(record.config), flatten(config)
    lost, lost_trees, differences = left_behind(then, now), [], []
    _refuse(folder, _other_settings(record, config, folder.finished, can_resolve=not lost))
    for key in TREE_KEYS:
        if was_left_behind(then.get(key), now.get(key)):
            lost_trees.append(key)
            differences += changed_trees(record, key, now[key])
        elif tree_checksum(now.get(key)) != record.checksums.get(key):
            differences.append(f"its {key} has other content")
    if lost:
        differences += changed_files(folder, record, now, lost, given)
    elif not config["data"] or any(each.get(key) for each in (then, now) for key in FILE_KEYS):
        differences += _other_parts(folder, record, resolve(config, given))
    _refuse(folder, differences or _edited_classes(record, class_digests(config, config_dir)))
    return missing_names([now[key] for key in (*lost, *lost_trees)])


def check_same_record(folder: RunFolder, ours: Record) -> None:
    """For a process that finds, once it has the lock, that another came first."""
    theirs = folder.record()
    parts = [key for key in (*PARTS, *TREE_KEYS) if ours.checksums.get(key) != theirs.checksums.get(key)]
    _refuse(folder, _other_settings(theirs, ours.config, folder.finished) + _worded(parts))
    _refuse(folder, _edited_classes(theirs, ours.checksums))


def _edited_classes(record: Record, digests: Mapping[str, str | None]) -> list[str]:
    return [
        f"the code of {key.removeprefix(CLASS_PREFIX)} has changed since"
        for key, digest in record.checksums.items()
        if key.startswith(CLASS_PREFIX) and digests.get(key) != digest
    ]


def _refuse(folder: RunFolder, differences: list[str]) -> None:
    if differences:
        raise VbpinfError(
            f"{folder.path} holds a run with another configuration: {'; '.join(differences[:5])}. "
            "Nothing was changed. Choose another out=."
        )


def _other_settings(
    record: Record, config: dict[str, Any], finished: bool, can_resolve: bool = True
) -> list[str]:
    stored = record.config
    then, now = (flatten(each | dict.fromkeys(RECORDED_KEYS)) for each in (stored, config))
    with suppress(VbpinfError):  # Names that are not taxa of that run differ as they are.
        now["outgroup"] = outgroup_names(config["outgroup"], record.taxa, stored["exclude_taxa"])
    now["exclude_taxa"] = excluded_taxa(config["exclude_taxa"], stored["exclude_taxa"])
    for each in then, now:
        each["exclude_sites"] = sorted(each["exclude_sites"])
    # What `experiment`, the short keys and the files set is compared where it lands.
    ignored = {*INCIDENTAL_KEYS, *TREE_KEYS, *FILE_KEYS, *SHORT_KEYS, "model.file", "experiment"}
    if (then.get("device"), now["device"]) != ("cpu", "cpu"):
        ignored.add("backend")
    # A block's keys for these only sum up its models, which are compared whole.
    groups = {"model", "rates", "link", "coding"} if can_resolve else set()
    groups &= stored["from_block"].keys() & config["from_block"].keys()
    if not finished:  # As in Lightning, a training may go on under another trainer.
        groups |= set(LIGHTNING_GROUPS)
    ignored |= {key for key in then | now if key.partition(".")[0] in groups}
    keys = [key for key in then | now if key not in ignored and then.get(key) != now.get(key)]
    chosen_groups = tuple(key.removesuffix("name") for key in keys if key.endswith(".name"))
    differences = [
        f"{key.removesuffix('.name')} is {then.get(key)} there and {now.get(key)} here"
        for key in keys
        if key.endswith(".name") or not key.startswith(chosen_groups)
    ]
    if not record.checksums.keys() & {"layout", "partitions"}:  # Format 1 read no file but its alignment.
        differences += [f"it has no {key}" for key in FILE_KEYS if key != "alignment" and config.get(key)]
    return differences


def _other_parts(folder: RunFolder, record: Record, analysis: Analysis) -> list[str]:
    then, now = dict(record.checksums), digests_of(analysis)
    if "layout" in then and (then["layout"] or not analysis.layout.is_plain(analysis.alignment)):
        then = _parts_of_format_2(folder)
    return _worded(part for part in now if then.get(part) not in (None, now[part]))


def _parts_of_format_2(folder: RunFolder) -> dict[str, Any]:
    """Its record has one checksum of the layout as it was then spelt, so only its checkpoint can tell."""
    from vbpinf.folders.checkpoint import read_checkpoint

    return digests_of(read_checkpoint(folder).inputs.analysis) if folder.checkpoint.exists() else {}


def _worded(parts: Iterable[str]) -> list[str]:
    named = list(parts)
    if "alignment" in named:  # All else is counted in its sites and taxa.
        return ["its alignment has other content"]
    return [f"its {part} has other content" if part in TREE_KEYS else f"its {part} differ" for part in named]
