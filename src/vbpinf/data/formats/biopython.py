"""The formats that Biopython reads for us: GCG's MSF, PIR and MAF."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.rows import FileRows, Row
from vbpinf.data.joining import side_by_side

MSF_START = r"!![AN]A_MULTIPLE|PileUp\b|[^\n>]*?\bMSF: *\d+\s+Type:"
PIR_START = r">(?:P1|F1|DL|DC|RL|RC|N1|N3|D1|XX);[^\n]*+\n[^>]*?\*\s*+>"
MAF_START = r"##maf\b|a score="


def read_msf(text: str, datatype: str) -> FileRows:
    from Bio import AlignIO

    # Biopython wants one of a few first lines, which many programs leave out.
    titled = "PileUp\n\n" + text[text.rfind("\n", 0, text.find("MSF:")) + 1 :]
    with _refusing("MSF"):
        return _reading([(one.id, str(one.seq)) for one in AlignIO.read(io.StringIO(titled), "msf")], text)


def read_pir(text: str, datatype: str) -> FileRows:
    from Bio import SeqIO

    with _refusing("PIR"):
        return _reading([(one.id, str(one.seq)) for one in SeqIO.parse(io.StringIO(text), "pir")], text)


def read_maf(text: str, datatype: str) -> FileRows:
    """The blocks are joined by genome, which is the part of a row's name before its first dot."""
    from Bio import AlignIO

    with _refusing("MAF"):
        blocks = list(AlignIO.parse(io.StringIO(text), "maf"))
    tables = [{one.id.partition(".")[0]: str(one.seq) for one in block} for block in blocks]
    for number, (block, table) in enumerate(zip(blocks, tables, strict=True), 1):
        if len(table) < len(block):
            raise Fault(f"block {number} has a genome twice. Keep one row for each.")
    return _reading(list(side_by_side(tables, [one.get_alignment_length() for one in blocks]).items()), text)


def _reading(rows: list[tuple[str, str]], text: str) -> FileRows:
    return FileRows([Row(name, states, text.count("\n", 0, text.find(name)) + 1) for name, states in rows])


@contextmanager
def _refusing(kind: str) -> Iterator[None]:
    """Biopython only warns when it pads a short row."""
    from Bio import BiopythonParserWarning

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", BiopythonParserWarning)
            yield
    except (
        ValueError,
        LookupError,
        AssertionError,
        StopIteration,
        RuntimeError,
        BiopythonParserWarning,
    ) as error:
        raise Fault(f"this {kind} file is faulty or cut short. Biopython says {shown(str(error))}.") from None
