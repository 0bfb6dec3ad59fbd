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

_Reader = Callable[[str], Reading]

# How the first line of each format begins. Before a FASTA header, a pair of counts is only a title.
_FORMATS: dict[str, _Reader] = {
    ">": fasta.read_fasta,
    NEXUS_START: nexus.read_nexus,
    r"#\s?stockholm\s+1": stockholm.read_stockholm,
    phylip.HEADER + r"(?!\s*>)": phylip.read_phylip,
}
# An aligner's name can also be the title of another format, so it counts only when none is found.
_LAST_RESORT: dict[str, _Reader] = {"clustal|muscle|probcons|msaprobs|kalign": clustal.read_clustal}
_LONGEST_TITLE = 2**18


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
    first = text.lstrip()
    found = _first_format(text, _FORMATS) or _first_format(text, _LAST_RESORT)
    if found is None or first.startswith("@"):  # A line of FASTQ qualities may begin with >.
        raise Fault(
            "this is not a FASTA, PHYLIP, NEXUS, Clustal or Stockholm alignment: it begins with "
            f"{shown(first[:80].splitlines()[0])}.",
            line_at(text, len(text) - len(first)),
        )
    start, read = found
    _check_title(text[:start])
    return read("\n" * text.count("\n", 0, start) + text[start:])


def _first_format(text: str, formats: dict[str, _Reader]) -> tuple[int, _Reader] | None:
    head = text[:_LONGEST_TITLE]
    starts = {
        match.start(): read
        for opening, read in formats.items()
        if (match := re.search(rf"^[^\S\n]*+(?:{opening})", head, re.IGNORECASE | re.MULTILINE))
    }
    return (min(starts), starts[min(starts)]) if starts else None


def _check_title(title: str) -> None:
    """A title or comments may come first, but skipping a sequence would lose a taxon."""
    for number, line in numbered_lines(title):
        if line.lstrip()[0] in ";#[":
            continue
        symbols = without_spaces(line).strip("-")
        is_sequence = (
            symbols and not foreign_symbols(symbols) and symbols.upper() not in ("DNA", "RNA", "DATA")
        )
        if is_sequence or re.search("[ACGTU]{12}", symbols.upper()):
            raise Fault("this sequence comes before any header. Is a > or a first line missing?", number)
