"""An alignment of DNA sequences, checked when it is made."""

import hashlib
import json
import os
import re
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

from vbpinf.data import limits
from vbpinf.data.alphabet import NO_DATA, SET_OF_CODE, foreign_symbols, to_codes
from vbpinf.data.faults import Fault, listed, shown

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_AMINO_ACIDS_ONLY = "EFILPQ"


class TaxonFault(Fault):
    """A fault in one row, whose line only a reader knows."""

    def __init__(self, cause: str, row: int) -> None:
        super().__init__(cause)
        self.row = row


@dataclass(frozen=True, repr=False)
class Alignment:
    """Distinct names, and upper-case IUPAC sequences of one length. `notes` are a reader's doubts."""

    taxa: tuple[str, ...]
    sequences: tuple[str, ...]
    notes: tuple[str, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        taxa, sequences = tuple(self.taxa), tuple(self.sequences)
        if len(taxa) != len(sequences):
            raise Fault(f"there are {len(taxa)} names for {len(sequences)} sequences.")
        check_size(len(taxa), max(map(len, sequences), default=0))
        _check_names(taxa)
        _check_symbols(taxa, sequences)
        _check_lengths(taxa, sequences)
        object.__setattr__(self, "taxa", taxa)
        object.__setattr__(self, "sequences", tuple(map(to_codes, sequences)))

    def __repr__(self) -> str:
        return f"<Alignment of {self.n_taxa} taxa and {self.n_sites} sites>"

    @property
    def n_taxa(self) -> int:
        return len(self.taxa)

    @property
    def n_sites(self) -> int:
        return len(self.sequences[0])

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the names and states in order, so the same for every format and encoding."""
        digest = hashlib.sha256(json.dumps(self.taxa).encode())
        for sequence in self.sequences:
            digest.update(sequence.encode())
        return digest.hexdigest()

    def state_sets(self) -> "NDArray[np.uint8]":
        """`[taxa, sites]`: bit i is set where state "ACGT"[i] is allowed. A gap allows all four."""
        import numpy as np  # Refusing a file needs no NumPy.

        table = bytes.maketrans("".join(SET_OF_CODE).encode(), bytes(SET_OF_CODE.values()))
        sets = bytearray("".join(self.sequences), "ascii").translate(table)
        return np.frombuffer(sets, np.uint8).reshape(self.n_taxa, self.n_sites)

    def rows_without_data(self) -> list[int]:
        return [row for row, sequence in enumerate(self.sequences) if not sequence.strip(NO_DATA)]

    def warnings(self) -> list[str]:
        """What is allowed but probably not meant, each with what to do about it."""
        warnings = list(self.notes)
        if empty := [self.taxa[row] for row in self.rows_without_data()]:
            warnings.append(
                f"There is no data for {listed(empty)}: only gaps, ? or N. Such a taxon can attach anywhere, "
                "which lowers the support of every split. Remove it from the alignment."
            )
        return warnings


def as_alignment(source: Any) -> Alignment:
    """From an `Alignment`, a path, a mapping of names to sequences, or a Biopython alignment or records."""
    if isinstance(source, Alignment):
        return source
    if isinstance(source, str | os.PathLike):
        from vbpinf.data.read_alignment import read_alignment  # That module imports this one.

        return read_alignment(source)
    rows = list(source.items()) if isinstance(source, Mapping) else _biopython_rows(source)
    return Alignment(tuple(str(name) for name, _ in rows), tuple(_letters(row) for _, row in rows))


def check_size(n_taxa: int, n_sites: int) -> None:
    if n_taxa < limits.MIN_TAXA:
        raise Fault(f"a tree needs at least {limits.MIN_TAXA} taxa, and the alignment has {n_taxa}.")
    if n_taxa > limits.MAX_TAXA:
        raise Fault(f"the alignment has more than the limit of {limits.MAX_TAXA:,} taxa.")
    if n_sites > limits.MAX_SITES:
        raise Fault(f"the alignment has more than the limit of {limits.MAX_SITES:,} sites.")
    if n_sites == 0:
        raise Fault("the alignment has no sites.")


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


def _check_names(taxa: tuple[str, ...]) -> None:
    first_row: dict[str, int] = {}
    for row, name in enumerate(taxa):
        if not name.strip():
            raise TaxonFault(f"sequence {row + 1} has no name.", row)
        if _UNWRITABLE.search(name):
            raise TaxonFault(f"the name {shown(name)} holds a control character. Remove it.", row)
        if first_row.setdefault(name, row) != row:
            rows = f"sequences {first_row[name] + 1} and {row + 1}"
            raise TaxonFault(f"duplicate name {shown(name)} ({rows}). Give each taxon its own name.", row)


def _check_symbols(taxa: tuple[str, ...], sequences: tuple[str, ...]) -> None:
    for row, sequence in enumerate(sequences):
        if not (foreign := foreign_symbols(sequence)):
            continue
        found = f"taxon {shown(taxa[row])} has {foreign[0]!r} at column {sequence.index(foreign[0]) + 1}"
        if _is_protein(sequence):
            raise TaxonFault(f"this looks like protein: {found}. Only DNA and RNA can be analysed.", row)
        if foreign[0] == ".":
            cure = "Write - for a gap, or the base itself for a match with the first sequence."
            raise TaxonFault(f"{found}, which is ambiguous. {cure}", row)
        raise TaxonFault(f"{found}, which is not an IUPAC nucleotide symbol, - or ?.", row)


def _is_protein(sequence: str) -> bool:
    """A third of a protein's residues are letters that are no nucleotide code; a slip is one or two."""
    residues = sequence.upper().replace("-", "")
    telling = sum(map(residues.count, _AMINO_ACIDS_ONLY))
    return telling >= max(2, len(residues) / 10)


def _check_lengths(taxa: tuple[str, ...], sequences: tuple[str, ...]) -> None:
    lengths = [len(sequence) for sequence in sequences]
    usual = statistics.mode(filter(None, lengths))
    for row, length in enumerate(lengths):
        if length != usual:
            raise TaxonFault(
                f"the sequences are not aligned: taxon {shown(taxa[row])} has length {length}, but "
                f"{shown(taxa[lengths.index(usual)])} has length {usual}. Align them first.",
                row,
            )
