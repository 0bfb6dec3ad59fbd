import errno
import os

import pytest

from vbpinf.errors import VbpinfError
from vbpinf.reporting.atomic import write_atomically, write_together


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_text_and_bytes_replace_what_was_there(tmp_path):
    write_atomically(tmp_path / "a", b"old")
    write_atomically(tmp_path / "a", "é\n")
    assert contents(tmp_path) == {"a": "é\n".encode()}


@pytest.mark.parametrize(
    ("failure", "raised"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), VbpinfError),
        (KeyboardInterrupt(), KeyboardInterrupt),
    ],
)
def test_a_failure_on_the_last_file_changes_none_and_leaves_no_litter(tmp_path, monkeypatch, failure, raised):
    write_together({tmp_path / "a": "old a", tmp_path / "b": "old b"})
    outcomes = [failure, None]

    def fsync(descriptor):
        if outcome := outcomes.pop():
            raise outcome

    monkeypatch.setattr(os, "fsync", fsync)
    with pytest.raises(raised):
        write_together({tmp_path / "a": "new a", tmp_path / "b": "new b"})
    assert contents(tmp_path) == {"a": b"old a", "b": b"old b"}


def test_the_message_names_the_file_and_the_cause(tmp_path):
    with pytest.raises(VbpinfError, match=r"splits\.tsv: No such file"):
        write_atomically(tmp_path / "absent" / "splits.tsv", "")
