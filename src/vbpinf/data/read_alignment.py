"""Read an alignment file, whose format is told from its content."""

import os
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from vbpinf.data.alignment import Alignment, Region, TaxonFault, without_sets
from vbpinf.data.alphabet import ALPHABETS, DNA
from vbpinf.data.faults import Fault, faults_in, listed, shown
from vbpinf.data.formats import biopython, clustal, fasta, maple, mega, nexus, phylip, stockholm, tnt, vcf
from vbpinf.data.formats.nexus_execute import executed_alignment
from vbpinf.data.formats.rows import FileRows, numbered_lines, without_spaces
from vbpinf.data.formats.unsupported import unsupported_format
from vbpinf.data.skipped_states import stray_state
from vbpinf.data.text import line_at, read_text
from vbpinf.data.tokens import NEXUS_START
from vbpinf.errors import VbpinfError

_Reader = Callable[[str, str], FileRows]

# How the first line of each format begins. Before a FASTA header, a pair of counts is only a title.
# Of two that begin in one place, the later wins.
_FORMATS: dict[str, _Reader] = {
    ">": fasta.read_fasta,
    biopython.PIR_START: biopython.read_pir,
    biopython.MAF_START: biopython.read_maf,
    biopython.MSF_START: biopython.read_msf,
    tnt.START: tnt.read_tnt,
    NEXUS_START: nexus.read_nexus,
    r"#\s?stockholm\s+1": stockholm.read_stockholm,
    r"#mega(?![^\s!])(?![^>]*+^>)": mega.read_mega,
    phylip.HEADER + r"(?!\s*>)": phylip.read_phylip,
}
# An aligner's name can also be the title of another format, so it counts only when none is found.
_LAST_RESORT: dict[str, _Reader] = {"clustal|muscle|probcons|msaprobs|kalign": clustal.read_clustal}
_LONGEST_TITLE = 2**18


def read_alignment(
    path: str | os.PathLike[str],
    datatype: str = "auto",
    *,
    vcf_reference: str | os.PathLike[str] | None = None,
    weighted: bool = False,
) -> Alignment:
    """The alignment in FASTA, PHYLIP, NEXUS, TNT, MEGA, Clustal, Stockholm, MSF, PIR, MAF, MAPLE or VCF.

    `datatype` is "dna", "protein" or "standard". "auto" takes the file's word, or tells it from the symbols.
    "mixed" does so too, and joins all the matrices of a NEXUS file. `vcf_reference` is a VCF's genome.
    With `weighted`, MAPLE and VCF give columns with weights, in place of every site of every genome.

    >>> vbpinf.read_alignment("apes.fasta").n_taxa
    6
    """
    with faults_in(os.fspath(path)):
        if datatype not in ("auto", "mixed", *ALPHABETS):
            raise Fault(f"the datatype is {shown(str(datatype))}, not auto, {', '.join(ALPHABETS)}.")
        text, guessed_encoding = read_text(path)
        is_vcf = vcf.START.match(text)
        if vcf_reference and not is_vcf:
            raise Fault("this is not a VCF file. Leave out vcf_reference.")
        if is_vcf or (datatype != "standard" and maple.START.match(text)):
            if datatype not in ("auto", "mixed", "dna"):
                raise Fault(f"MAPLE and VCF files are read as DNA, but datatype is {datatype}.")
            if is_vcf:
                return vcf.read_vcf(text, vcf_reference).alignment(weighted and bool(vcf_reference))
            return maple.read_maple(text).alignment(weighted)
        unsupported = unsupported_format(text)
        if unsupported and text.lstrip().startswith(">"):  # XMFA would pass for FASTA.
            raise Fault(unsupported)
        try:
            return _checked(_read(text, datatype), datatype, os.fspath(path), guessed_encoding)
        except nexus.NoMatrix as lacking:
            if found := executed_alignment(os.fspath(path), lacking.commands, datatype, read_alignment):
                return found
            raise
        except Fault as fault:  # A title may begin as another format does, so that is only the likely cause.
            raise (Fault(unsupported) if unsupported else fault) from None


def read_mixed(
    path: str | os.PathLike[str], regions_for: Callable[[Sequence[str]], tuple[Region, ...]]
) -> Alignment | None:
    """None unless the file names no types itself, and `regions_for` finds several in its sequences."""
    try:
        text, guessed_encoding = read_text(path)
        reading = _read(text, "auto", any_symbols=True)
    except VbpinfError:
        return None
    sequences, _ = without_sets([row.sequence for row in reading.rows])
    if reading.regions or len(set(map(len, sequences))) != 1 or len(regions := regions_for(sequences)) < 2:
        return None
    with faults_in(os.fspath(path)):
        return _checked(reading._replace(regions=regions), "mixed", os.fspath(path), guessed_encoding)


def as_alignment(source: Any, datatype: str = "auto") -> Alignment:
    """From an `Alignment`, a path, a mapping of names to sequences, or a Biopython alignment or records."""
    if isinstance(source, str | os.PathLike):
        return read_alignment(source, datatype)
    datatype = "auto" if datatype == "mixed" else datatype
    if isinstance(source, Alignment):
        if datatype not in ("auto", source.datatype):
            raise Fault(f"the alignment was read as {source.datatype}, but datatype is {datatype}.")
        return source
    rows = list(source.items()) if isinstance(source, Mapping) else _biopython_rows(source)
    taxa, sequences = tuple(str(name) for name, _ in rows), tuple(_letters(row) for _, row in rows)
    return _without_strays(Alignment(taxa, sequences, datatype=datatype))


def _checked(reading: FileRows, datatype: str, source: str, guessed_encoding: str | None) -> Alignment:
    rows, notes, regions, declarations = reading
    taxa, sequences = tuple(row.name for row in rows), tuple(row.sequence for row in rows)
    if guessed_encoding and (doubtful := [name for name in taxa if not name.isascii()]):
        notes += (
            f"The alignment is not UTF-8, and was read as {guessed_encoding}. If the spelling of "
            f"{listed(doubtful)} is wrong, save the file as UTF-8.",
        )
    declarations = declarations and declarations._replace(source=source)
    datatype = "mixed" if regions else "auto" if datatype == "mixed" else datatype
    try:
        return _without_strays(
            Alignment(taxa, sequences, notes, datatype, regions, declarations=declarations)
        )
    except TaxonFault as fault:
        raise Fault(str(fault), rows[fault.row].line) from None


def _without_strays(alignment: Alignment) -> Alignment:
    """Not a check of `Alignment` itself, since a run's folder may hold such a one, and must open."""
    if stray := stray_state(alignment, declares_digits=alignment.declarations is not None):
        raise TaxonFault(stray[1], stray[0])
    return alignment


def _biopython_rows(source: Any) -> list[tuple[str, Any]]:
    try:
        if hasattr(source, "coordinates"):  # Bio.Align.Alignment keeps its gaps apart from its records.
            return [(record.id, source[row]) for row, record in enumerate(source.sequences)]
        return [(record.id, record.seq) for record in source]
    except (AttributeError, TypeError):
        raise Fault(
            f"a {type(source).__name__} cannot serve as an alignment. Give a path, a mapping of names to "
            "sequences, or a Biopython alignment of named records."
        ) from None


def _letters(sequence: Any) -> str:
    sequence = getattr(sequence, "seq", sequence)
    return sequence.decode("latin-1") if isinstance(sequence, bytes) else str(sequence)


def _read(text: str, datatype: str, any_symbols: bool = False) -> FileRows:
    first = text.lstrip()
    found = _first_format(text, _FORMATS) or _first_format(text, _LAST_RESORT)
    if found is None or first.startswith("@"):  # A line of FASTQ qualities may begin with >.
        kind = "not a FASTA, PHYLIP, NEXUS, TNT, MEGA, Clustal or Stockholm alignment"
        kind = "a Newick tree, not an alignment" if first.startswith("(") else kind
        raise Fault(
            f"this is {kind}: it begins with {shown(first[:80].splitlines()[0])}.",
            line_at(text, len(text) - len(first)),
        )
    start, read = found
    if read is not nexus.read_nexus and datatype == "mixed":
        datatype = "auto"
    if read is tnt.read_tnt:
        return read(text, datatype)
    _check_title(text[:start])
    if read is phylip.read_phylip and any_symbols:
        datatype = "mixed"
    return read("\n" * text.count("\n", 0, start) + text[start:], datatype)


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
            symbols and not DNA.foreign_symbols(symbols) and symbols.upper() not in ("DNA", "RNA", "DATA")
        )
        is_other_data = re.fullmatch(r"[A-Z][A-Z?*-]{29,}|[0-9][0-9?-]{19,}", line.strip().strip("-"))
        if is_sequence or is_other_data or re.search("[ACGTU]{12}", symbols.upper()):
            raise Fault("this sequence comes before any header. Is a > or a first line missing?", number)
