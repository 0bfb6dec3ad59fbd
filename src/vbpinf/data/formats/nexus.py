"""NEXUS alignments, as MrBayes, PAUP*, Mesquite and Geneious write them."""

from collections import Counter
from contextlib import suppress

from vbpinf.data.alignment import Region
from vbpinf.data.alphabet import ALPHABETS
from vbpinf.data.declarations import Declarations, Matrix
from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.formats.nexus_block import MatrixBlock, read_block, spelt_out
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.formats.rows import FileRows, Row
from vbpinf.data.joining import side_by_side
from vbpinf.data.tokens import Command, commands, mask, unmask

_Found = tuple[MatrixBlock, Command]


class NoMatrix(Fault):
    """The file's `commands` may execute another that has one."""

    def __init__(self, found: list[Command]) -> None:
        cure = " Give the alignment, and this file as mrbayes_block=."
        has_block = any(command.block == "mrbayes" for command in found)
        super().__init__("this NEXUS file has no `matrix` in a DATA or CHARACTERS block." + cure * has_block)
        self.commands = found


def read_nexus(text: str, datatype: str) -> FileRows:
    """With `datatype` "mixed" every matrix is used, whatever it holds."""
    found, others = _matrices(text)
    if not found:
        raise NoMatrix(others)
    used = _chosen(found, datatype)
    parts = [read_block(*one, "auto" if datatype == "mixed" else datatype) for one in used]
    rows, notes = _joined([rows for rows, _ in parts], [regions[-1].stop for _, regions in parts])
    regions, matrices, restriction, start = [], [], [], 0
    for title, (_, own), (block, matrix) in zip(_titles(used), parts, used, strict=True):
        restriction += [start + site for site in block.restriction_sites(own)]
        regions += [Region(kind, start + first, start + stop) for kind, first, stop in own]
        matrices.append(Matrix(title, range(start, start := regions[-1].stop), matrix.line))
    notes += [note for block, _ in used for note in block.notes]
    if len(used) < len(found):
        notes.append(_left_out(found, used))
    divisions = []
    if len(used) == 1:
        with suppress(Fault):  # Faulty ranges do no harm where all are of one type.
            divisions = used[0][0].divisions(start)
    taxa, unused = tuple(row.name for row in rows), len(found) - len(used)
    declarations = Declarations(
        "", tuple(others), taxa, tuple(matrices), tuple(divisions), unused, frozenset(restriction)
    )
    return FileRows(rows, tuple(notes), tuple(regions), declarations)


def _matrices(text: str) -> tuple[list[_Found], list[Command]]:
    """Each matrix with its block, and the commands that do not describe a matrix."""
    matrices, others = [], []
    taxa_block = block = MatrixBlock([])
    for command in commands(mask(text)):
        if command.block not in ("taxa", "data", "characters"):
            others.append(command)
            continue
        command = command._replace(name=spelt_out(command.name, ("dimensions", "format", "matrix")))
        if command.name == "begin" and command.block == "taxa":
            taxa_block = block = MatrixBlock([])
        elif command.name == "begin":
            block = MatrixBlock(taxa_block.taxa, dict(taxa_block.settings), dict(taxa_block.lines))
        elif command.name in ("dimensions", "format"):
            block.declare(command)
        elif command.name == "title":
            block.title = unmask(command.body.strip())
        elif command.name == "taxlabels":
            block.taxa = [unmask(word) for word in command.body.split()]
        elif command.name == "matrix":
            matrices.append((block, command))
        else:
            others.append(command)
    return matrices, others


def _chosen(found: list[_Found], datatype: str) -> list[_Found]:
    """Those of the type asked for. Unasked, a lone DNA matrix is analysed alone, and otherwise all are."""
    wanted = {"dna" if datatype == "auto" else datatype}
    of_type = [one for one in found if one[0].datatypes <= wanted]
    if datatype != "mixed" and of_type and (datatype != "auto" or len(of_type) == 1):
        return of_type
    return [one for one in found if one[0].datatypes <= set(ALPHABETS)] or found


def _left_out(found: list[_Found], used: list[_Found]) -> str:
    unused = [one for one in found if one not in used]
    lines = ", ".join(str(matrix.line) for _, matrix in unused)
    can_join = any(block.datatypes <= set(ALPHABETS) for block, _ in unused)
    cure = "Give partitions=own and no datatype= to analyse all together." if can_join else "No model fits."
    subject = f"matrix on line {lines} is" if len(unused) == 1 else f"matrices on lines {lines} are"
    return f"The {subject} of another datatype, and not used. {cure}"


def _titles(used: list[_Found]) -> list[str]:
    uses = Counter(block.title for block, _ in used)
    return [
        block.title if block.title and uses[block.title] == 1 else f"{block.title or 'matrix'}{number}"
        for number, (block, _) in enumerate(used, 1)
    ]


def _joined(matrices: list[list[Row]], widths: list[int]) -> tuple[list[Row], list[str]]:
    """Side by side, by name. A taxon that a matrix lacks has no data there."""
    if len(matrices) == 1:
        return matrices[0], []
    first_rows: dict[str, Row] = {}
    tables = []
    for rows in matrices:
        respelt = {nexus_key(name): name for name in first_rows.keys() - {row.name for row in rows}}
        table: dict[str, str] = {}
        for row in rows:
            name = row.name if row.name in first_rows else respelt.get(nexus_key(row.name), row.name)
            if name in table:
                raise Fault(f"duplicate name {shown(row.name)}. Give each taxon its own name.", row.line)
            table[name] = row.sequence
            first_rows.setdefault(name, row)
        tables.append(table)
    sequences = side_by_side(tables, widths)
    joined = [row._replace(sequence=sequences[name]) for name, row in first_rows.items()]
    lacking = [name for name in first_rows if not all(name in table for table in tables)]
    note = f"Some matrices lack {listed(lacking)}, which count as unknown there. Check the names' spelling."
    return joined, [note] * bool(lacking)
