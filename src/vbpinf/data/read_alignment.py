"""Read an alignment file, whose format is told from its content."""

import os
import re
from collections.abc import Callable

from vbpinf.data.alignment import Alignment, TaxonFault
from vbpinf.data.alphabet import foreign_symbols
from vbpinf.data.faults import Fault, faults_in, listed, shown
from vbpinf.data.formats import clustal, fasta, nexus, phylip, stockholm
from vbpinf.data.formats.rows import Reading, numbered_lines, without_spaces
from vbpinf.data.text import line_at, read_text
from vbpinf.data.tokens import NEXUS_START

# How the first line of each format begins. Before a FASTA header, a count or a program's name is a title.
_FORMATS: dict[str, Callable[[str], Reading]] = {
    ">": fasta.read_fasta,
    NEXUS_START: nexus.read_nexus,
    r"#\s?stockholm\s+1": stockholm.read_stockholm,
    r"(clustal|muscle|probcons|msaprobs|kalign).*+(?!\s*>)": clustal.read_clustal,
    phylip.HEADER + r"(?!\s*>)": phylip.read_phylip,
}
_FIRST_LINE = re.compile(
    r"^[^\S\n]*+(?:" + "|".join(f"(?P<format{n}>{start})" for n, start in enumerate(_FORMATS)) + ")",
    re.IGNORECASE | re.MULTILINE,
)
_LONGEST_PREAMBLE = 2**20


def read_alignment(path: str | os.PathLike[str]) -> Alignment:
    """The DNA or RNA alignment in a FASTA, PHYLIP, NEXUS, Clustal or Stockholm file, compressed or not."""
    with faults_in(os.fspath(path)):
        text, guessed_encoding = read_text(path)
        rows, notes = _read(text)
        taxa = tuple(row.name for row in rows)
        if guessed_encoding and (doubtful := [name for name in taxa if not name.isascii()]):
            notes += (
                f"The alignment is not UTF-8, and was read as {guessed_encoding}. If the spelling of "
                f"{listed(doubtful)} is wrong, save the file as UTF-8.",
            )
        try:
            return Alignment(taxa, tuple(row.sequence for row in rows), notes)
        except TaxonFault as fault:
            raise Fault(str(fault), rows[fault.row].line) from None


def _read(text: str) -> Reading:
    start = _FIRST_LINE.search(text, 0, _LONGEST_PREAMBLE)
    if start is None or text.lstrip().startswith("@"):  # A line of FASTQ qualities may begin with >.
        first = text.lstrip()
        raise Fault(
            f"this is not a FASTA, PHYLIP, NEXUS, Clustal or Stockholm alignment: it begins with "
            f"{shown(first[:80].splitlines()[0])}.",
            line_at(text, len(text) - len(first)),
        )
    preamble = text[: start.start()]
    _check_title(preamble)
    read = next(read for n, read in enumerate(_FORMATS.values()) if start[f"format{n}"] is not None)
    return read("\n" * preamble.count("\n") + text[start.start() :])


def _check_title(preamble: str) -> None:
    """A title or comments may come first, but skipping a sequence would lose a taxon."""
    for number, line in numbered_lines(preamble):
        if line.lstrip()[0] in ";#[":
            continue
        symbols = without_spaces(line).strip("-")
        is_sequence = (
            symbols and not foreign_symbols(symbols) and symbols.upper() not in ("DNA", "RNA", "DATA")
        )
        if is_sequence or re.search("[ACGTU]{12}", symbols.upper()):
            raise Fault("this sequence comes before any header. Is a > or a first line missing?", number)
