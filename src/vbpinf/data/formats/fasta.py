"""FASTA."""

import re
from collections.abc import Sequence

from vbpinf.data import limits
from vbpinf.data.formats.rows import FileRows, Row, numbered_lines, without_spaces, without_trailing_trees

_LETTER = re.compile(r"[^\W\d_]")
_NOT_IN_A_WORD = re.compile(r"[\d_|]")


def read_fasta(text: str, datatype: str) -> FileRows:
    """The text begins with a header. Newick trees may follow the last sequence, and are skipped."""
    headers: list[str] = []
    lines: list[int] = []
    pieces: list[list[str]] = []
    for number, line in numbered_lines(without_trailing_trees(text)):
        line = line.strip()
        if line[0] == ">":
            if len(headers) > limits.MAX_TAXA:
                break
            headers.append(line[1:].strip().replace("\t", " "))
            lines.append(number)
            pieces.append([])
        elif line[0] not in ";#":
            pieces[-1].append(line)
    sequences = [without_spaces("".join(parts)) for parts in pieces]
    notes = []
    if _dots_are_gaps(sequences):
        sequences = [sequence.replace(".", "-") for sequence in sequences]
        notes.append("The dots are read as gaps, since the first sequence has some. Write - for a gap.")
    return FileRows(list(map(Row, names_in_headers(headers), sequences, lines)), tuple(notes))


def _dots_are_gaps(sequences: Sequence[str]) -> bool:
    """Dots for matches need a reference without any: the first, or one that most cells would match."""
    if "." not in sequences[0]:
        return False
    return 2 * sum(sequence.count(".") for sequence in sequences) < sum(map(len, sequences))


def names_in_headers(headers: Sequence[str]) -> list[str]:
    """The first words, if they are distinct identifiers followed by descriptions; otherwise whole headers.

    So ">NC_012920.1 Homo sapiens mitochondrion" loses its description, and ">Homo sapiens" loses nothing.
    """
    words = [header.split(" ", 1)[0] for header in headers]
    cut = [word for word, header in zip(words, headers, strict=True) if word != header]
    identifiers = all(_LETTER.search(word) and _NOT_IN_A_WORD.search(word) for word in cut)
    return words if identifiers and len(set(words)) == len(words) else list(headers)
