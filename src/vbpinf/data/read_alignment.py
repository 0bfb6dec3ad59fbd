"""Read an alignment file, whatever its format."""

import os
from pathlib import Path

from vbpinf.data.alignment import Alignment, TaxonFault
from vbpinf.data.faults import Fault, faults_in
from vbpinf.data.formats.fasta import read_fasta
from vbpinf.data.text import read_text


def read_alignment(path: str | os.PathLike[str]) -> Alignment:
    with faults_in(os.fspath(path)):
        text = read_text(Path(path).expanduser()).content
        if not text.lstrip().startswith(">"):
            raise Fault("this is not a FASTA file.")
        rows = read_fasta(text)
        try:
            return Alignment(tuple(row.name for row in rows), tuple(row.sequence for row in rows))
        except TaxonFault as fault:
            raise Fault(str(fault), rows[fault.row].line) from None
