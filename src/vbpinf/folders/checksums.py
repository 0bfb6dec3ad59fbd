"""What a run's record keeps of its inputs: a digest of each part of its analysis, and of each file."""

import hashlib
import json
from dataclasses import fields, is_dataclass
from typing import Any

from vbpinf.errors import VbpinfError
from vbpinf.model.analysis import Analysis
from vbpinf.reporting.tables import flatten

PARTS = (
    *("alignment", "partitions", "models", "priors on lengths", "constraints"),
    *("dates, calibrations or clock", "uses of the data"),
)
TREE_KEYS = ("reference", "support.files")
FILE_PREFIX = "file "


def checksums_of(analysis: Analysis, config: dict[str, Any]) -> dict[str, str | None]:
    checksums: dict[str, str | None] = {**digests_of(analysis)}
    for key in TREE_KEYS:
        entries = flatten(config).get(key) or []
        checksums[key] = tree_checksum(entries)
        if len(entries) > 1:  # Some may be left behind one day.
            checksums |= {entry_key(key, number): tree_checksum([one]) for number, one in enumerate(entries)}
    return checksums | {FILE_PREFIX + path: digest for path, digest in analysis.files.items()}


def entry_key(key: str, number: int) -> str:
    return f"{key}, entry {number + 1}"


def digests_of(analysis: Analysis) -> dict[str, str]:
    """Two analyses are the same if these are, however they were spelt and whichever file said it."""
    layout = analysis.layout
    parts = [
        [[(one.name, one.sites) for one in layout.partitions], layout.ordered],
        [analysis.choices, analysis.links if len(layout.partitions) > 1 else ()],
        analysis.branch_prior,
        [layout.constraints, layout.partial, layout.negative],
        analysis.timing,
        analysis.prior_only,
    ]
    return dict(zip(PARTS, [analysis.alignment.checksum, *map(_digest, parts)], strict=True))


def tree_checksum(paths: list[str] | None) -> str | None:
    if not paths:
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


def _digest(part: Any) -> str:
    return hashlib.sha256(json.dumps(part, sort_keys=True, default=_said).encode()).hexdigest()


def _said(value: Any) -> dict[str, Any]:
    """Without what is unset, so that a new setting changes no digest, and without a matrix's path."""
    assert is_dataclass(value)
    said = {one.name: getattr(value, one.name) for one in fields(value) if one.compare and one.name != "file"}
    return {name: item for name, item in said.items() if item is not None}
