"""A run's folder: what it holds, who may write in it, and how it is recognised."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import filelock
import yaml

from vbpinf.analysis.earlier_summaries import upgraded_summary
from vbpinf.analysis.run_summary import Summary
from vbpinf.errors import VbpinfError
from vbpinf.reporting.atomic import remove_partial_files, write_together
from vbpinf.settings.upgrade import upgraded

FORMAT_VERSION = 3

_RECORD, _LOCK = "run.json", ".lock"
# What a file manager leaves in a folder that its owner thinks empty.
_LITTER = {_LOCK, ".hydra", ".DS_Store", "Thumbs.db", "desktop.ini"}


@dataclass(frozen=True)
class Record:
    """What makes a run this run: its configuration, its taxa, and checksums of its analysis and files."""

    config: dict[str, Any]
    taxa: list[str]
    checksums: dict[str, str | None]


class RunFolder:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.checkpoint = self.path / "checkpoint.ckpt"
        self.summary = self.path / "summary.json"
        self.provisional = self.path / "provisional"

    @property
    def finished(self) -> bool:
        return self.summary.is_file()

    def record_if_any(self) -> Record | None:
        """The run that is here, or None if a new one may start. Anything else in the way is refused."""
        if os.path.lexists(self.path / _RECORD):
            return self.record()
        if not os.path.lexists(self.path):
            return None
        if not self.path.is_dir():
            raise VbpinfError(f"{self.path} is a file, not a folder. Choose another out=.")
        names = {entry.name for entry in self.path.iterdir() if not entry.match(".*.partial")} - _LITTER
        if _RECORD in names:  # Another process has just started here.
            return self.record()
        if names:
            raise VbpinfError(
                f"{self.path} is not empty and holds no vbpinf run (it has no {_RECORD}). "
                "Nothing was changed. Choose a new or empty folder for out=."
            )
        return None

    def refuse_if_taken(self) -> None:
        if self.record_if_any():
            raise VbpinfError(f"{self.path} already holds a run. Nothing was changed. Choose another folder.")

    def record(self) -> Record:
        if not self.path.is_dir():
            raise VbpinfError(f"{self.path}: there is no such folder.")
        if not os.path.lexists(self.path / _RECORD):
            raise VbpinfError(f"{self.path} is not the folder of a run: it has no {_RECORD}.")
        content = self._read_json(self.path / _RECORD)
        parts = {"config": dict, "taxa": list, "checksums": dict}
        if not all(isinstance(content.get(part), kind) for part, kind in parts.items()):
            raise self.damaged(f"{_RECORD} is incomplete")
        if content.get("digest") != _digest(record := Record(*(content[part] for part in parts))):
            raise self.damaged(f"{_RECORD} has been altered")
        return replace(record, config=upgraded(record.config))

    def read_summary(self) -> Summary:
        if not self.finished:
            raise VbpinfError(
                f"The run in {self.path} has not finished. To continue it, repeat its command with that out=."
            )
        try:
            return upgraded_summary(self._read_json(self.summary))
        except (KeyError, TypeError, AttributeError):
            raise self.damaged(f"{self.summary.name} is incomplete") from None

    def write_record(self, record: Record) -> None:
        """run.json is what is read back; config.yaml is the same configuration, for people and `compare`."""
        content = {"format_version": FORMAT_VERSION, **vars(record), "digest": _digest(record)}
        write_together(
            {
                self.path / _RECORD: json.dumps(content, indent=1) + "\n",
                self.path / "config.yaml": yaml.safe_dump(record.config, allow_unicode=True, sort_keys=False),
            }
        )

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Make the folder and be its only writer. The system frees the lock when the process dies."""
        lock = filelock.FileLock(self.path / _LOCK)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            lock.acquire(timeout=0)
        except filelock.Timeout:
            raise VbpinfError(
                f"Another process is working in {self.path}. Wait for it or stop it, or use another folder."
            ) from None
        except OSError as error:
            raise VbpinfError(f"Cannot write in {self.path}: {error.strerror or error}.") from error
        try:
            remove_partial_files(self.path)
            yield
        finally:
            with suppress(OSError):
                lock.release()

    def check_version(self, version: object, file: Path) -> None:
        if not isinstance(version, int) or version < 1:
            raise self.damaged(f"{file.name} has no format version")
        if version > FORMAT_VERSION:
            raise VbpinfError(
                f"{self.path} was written by a newer vbpinf (format {version}; this one reads up to "
                f"{FORMAT_VERSION}). Upgrade vbpinf to open it."
            )

    def damaged(self, cause: str) -> VbpinfError:
        return VbpinfError(
            f"The run in {self.path} is damaged: {cause}. Nothing was changed. "
            "Restore the folder from a copy, or run again with another out=."
        )

    def _read_json(self, file: Path) -> dict[str, Any]:
        try:
            content = json.loads(file.read_bytes())
        except OSError as error:
            raise VbpinfError(f"Cannot read {file}: {error.strerror or error}.") from error
        except (ValueError, RecursionError):
            raise self.damaged(f"{file.name} is not valid JSON") from None
        self.check_version(content.get("format_version") if isinstance(content, dict) else None, file)
        return content


def refuse_to_replace(file: Path) -> None:
    if file.exists():
        raise VbpinfError(f"{file} exists. Nothing was changed. Move it away, or give another out=.")


def refuse_unless_empty(out: Path) -> None:
    if out.exists() and (not out.is_dir() or any(out.iterdir())):
        raise VbpinfError(
            f"{out} exists and is not an empty folder. Nothing was changed. Choose another out=."
        )


def _digest(record: Record) -> str:
    """Catches damage and well-meant edits, after which the checkpoint would no longer fit the settings."""
    return hashlib.sha256(json.dumps(vars(record), sort_keys=True).encode()).hexdigest()
