"""Writing files so that a reader, a crash or a full disk never meets half of one."""

import contextlib
import os
import secrets
from collections.abc import Mapping
from pathlib import Path

from vbpinf.errors import VbpinfError

_PARTIAL = ".partial"


def write_atomically(path: Path | str, content: str | bytes) -> None:
    """Replace `path` with `content` (text as UTF-8), or leave it as it was."""
    write_together({Path(path): content})


def write_together(contents: Mapping[Path, str | bytes]) -> None:
    """Replace several files, in the order given, once all of them are on disk."""
    partials = {path: path.with_name(f".{path.name}.{secrets.token_hex(4)}{_PARTIAL}") for path in contents}
    try:
        for path, partial in partials.items():
            _write_through(partial, contents[path])
        for path, partial in partials.items():
            partial.replace(path)
    except OSError as error:
        raise VbpinfError(f"Cannot write {path}: {error.strerror or error}.") from error
    finally:
        for partial in partials.values():
            with contextlib.suppress(OSError):
                partial.unlink()


def remove_partial_files(folder: Path) -> None:
    """Clear what a killed writer left. No other process may be writing in `folder`."""
    for partial in folder.glob(f".*{_PARTIAL}"):
        partial.unlink(missing_ok=True)


def _write_through(path: Path, content: str | bytes) -> None:
    # A path that is not valid UTF-8 reaches Python as lone surrogates, which only an escape can write.
    data = content.encode("utf-8", "backslashreplace") if isinstance(content, str) else content
    with path.open("xb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
