"""Stockholm, as HMMER, Infernal and Rfam write it."""

from vbpinf.data.faults import Fault
from vbpinf.data.formats.rows import FileRows, Row, join_blocks, numbered_lines, without_spaces

_GAPS = str.maketrans("._", "--")


def read_stockholm(text: str, datatype: str) -> FileRows:
    pieces = []
    ended = False
    for number, line in numbered_lines(text):
        name, *words = line.split()
        if name.startswith("#"):
            continue
        if ended:
            raise Fault("the file holds more than one alignment. Save each in a file of its own.", number)
        ended = name == "//" and not words
        if not ended:
            pieces.append(Row(name, without_spaces("".join(words)).translate(_GAPS), number))
    if not ended:
        raise Fault("the closing // is missing, so the file may be cut short.", text.rstrip().count("\n") + 1)
    return FileRows(join_blocks(pieces))
