"""A partition file, whose dialect is told from its content."""

import re
from collections.abc import Mapping

from vbpinf.data.faults import Fault, faults_in
from vbpinf.data.partitions import partition_finder
from vbpinf.data.partitions.nexus_scheme import nexus_scheme
from vbpinf.data.partitions.raxml import raxml_scheme
from vbpinf.data.partitions.scheme import Scheme
from vbpinf.data.text import local_path, read_text
from vbpinf.data.tokens import Command, commands, mask

_NEXUS = re.compile(r"#\s?nexus|\bbegin\s+\w+\s*;|^\s*charset\s[^;]*+;", re.IGNORECASE | re.MULTILINE)


class PartitionFile:
    """From `FILE` or `FILE:NAME`, which chooses among the partitions that a NEXUS file defines."""

    def __init__(self, choice: str) -> None:
        path, _, wanted = choice.rpartition(":")
        if not path or local_path(choice).exists() or not local_path(path).is_file():
            path, wanted = choice, ""
        self.path, self._wanted = path, wanted or None
        with faults_in(path):
            if not local_path(path).exists():
                raise Fault("there is no such file. partitions= takes a file, codon or own.")
            self._text = read_text(path).content
            self._is_report = bool(partition_finder.TABLE.search(self._text))
            self.commands = () if self._is_report else _nexus_commands(self._text)

    def scheme(self, n_sites: int, files: Mapping[str, range] | None = None) -> Scheme:
        """`files` are the columns of the alignment files that its sets name. Refusals are in its ledger."""
        with faults_in(self.path):
            if self._is_report:
                return partition_finder.partition_finder_scheme(self._text, n_sites, self.path)
            if not self.commands:
                return raxml_scheme(self._text, n_sites, self.path)
            scheme = nexus_scheme(self.commands, n_sites, self._wanted, self.path, files)
            if not scheme.says_something:
                raise Fault("it has no `charset`, `charpartition`, `exset *` or `typeset *`.")
            return scheme


def _nexus_commands(text: str) -> tuple[Command, ...]:
    """A title has no semicolon, and would swallow the first command."""
    if not (start := _NEXUS.search(text)):
        return ()
    if not re.search(r"[=;\[]", title := text[: start.start()]):
        text = "\n" * title.count("\n") + text[start.start() :]
    return tuple(commands(mask(text)))
