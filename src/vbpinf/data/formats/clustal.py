"""Clustal, as Clustal W and Omega, MAFFT, MUSCLE and their kin write it."""

import itertools

from vbpinf.data.formats.rows import FileRows, Row, join_blocks, numbered_lines, without_spaces

_CONSERVATION_MARKS = "*:."


def read_clustal(text: str, datatype: str) -> FileRows:
    """The text begins with the program's title line."""
    pieces = []
    for number, line in itertools.islice(numbered_lines(text), 1, None):
        name, *words = line.split()
        if len(words) > 1 and words[-1].isdigit():  # A running count of residues.
            words.pop()
        if (name + "".join(words)).strip(_CONSERVATION_MARKS):
            pieces.append(Row(name, without_spaces("".join(words)), number))
    return FileRows(join_blocks(pieces))
