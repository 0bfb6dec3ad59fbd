"""NEXUS alignments, as MrBayes, PAUP*, Mesquite and Geneious write them."""

import re
from dataclasses import dataclass, field

from vbpinf.data.alignment import check_size
from vbpinf.data.alphabet import NO_DATA
from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.nexus_matrix import collapse_state_sets, matrix_rows
from vbpinf.data.formats.rows import Reading, Row, check_dimensions, fill_matches
from vbpinf.data.tokens import Command, commands, mask, numbered_taxa, unmask

_NUCLEOTIDES = {"dna", "rna", "nucleotide"}
_SETTING = re.compile(r"([^\s=]++)(?:\s*=\s*((?i:mixed)\s*\([^()]*\)|\S+))?")
_EQUATE = re.compile(r"(\S)\s*=\s*([{(][^{}()]*[})]|\S)")


@dataclass
class _Block:
    """A DATA or CHARACTERS block: its settings, each with its line, and the TAXA block before it."""

    taxa: list[str]
    settings: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)

    def declare(self, command: Command) -> None:
        for key, value in _SETTING.findall(command.body):
            self.settings[key.lower()] = unmask(value)
            self.lines[key.lower()] = command.line

    def is_on(self, key: str) -> bool:
        return self.settings.get(key, "no").lower() not in ("no", "n", "false")

    def count(self, key: str) -> int | None:
        if key in self.settings and not re.fullmatch("[0-9]{1,18}", self.settings[key]):
            raise Fault(f"{key} is {shown(self.settings[key])}, not a whole number.", self.lines[key])
        return int(self.settings[key]) if key in self.settings else None

    @property
    def datatypes(self) -> set[str]:
        """MrBayes's mixed(dna:1-10,standard:11-20) has several."""
        datatype = self.settings.get("datatype", "dna").lower()
        return set(re.findall(r"(?<=[(,])\s*+(\w+)\s*:", datatype)) or {datatype}


def read_nexus(text: str) -> Reading:
    matrices, notes = _matrices(text)
    if not matrices:
        raise Fault("this NEXUS file has no `matrix` in a DATA or CHARACTERS block.")
    usable = [(block, matrix) for block, matrix in matrices if block.datatypes <= _NUCLEOTIDES]
    if not usable:
        block = matrices[0][0]
        datatype = shown(min(block.datatypes - _NUCLEOTIDES))
        raise Fault(f"the datatype is {datatype}. Only DNA and RNA can be analysed.", block.lines["datatype"])
    if len(usable) > 1:
        raise Fault("the file holds more than one DNA matrix. Join them, or keep one.", usable[1][1].line)
    block, matrix = usable[0]
    if len(matrices) > 1:
        notes.append(
            f"Only the DNA matrix on line {matrix.line} is used. Remove the others to end this warning."
        )
    return Reading(_in_standard_symbols(_rows(block, matrix), block), tuple(notes))


def _matrices(text: str) -> tuple[list[tuple[_Block, Command]], list[str]]:
    matrices, notes = [], []
    taxa_block = block = _Block([])
    for command in commands(mask(text)):
        if _narrows_the_data(command):
            notes.append(
                f"The NEXUS command `{command.name}` on line {command.line} is ignored: every taxon and site "
                "is used. To leave some out, remove them from the matrix."
            )
        if command.block not in ("taxa", "data", "characters"):
            continue
        if command.name == "begin" and command.block == "taxa":
            taxa_block = block = _Block([])
        elif command.name == "begin":
            block = _Block(taxa_block.taxa, dict(taxa_block.settings), dict(taxa_block.lines))
        elif command.name in ("dimensions", "format"):
            block.declare(command)
        elif command.name == "taxlabels":
            block.taxa = [unmask(word) for word in command.body.split()]
        elif command.name == "matrix":
            matrices.append((block, command))
    return matrices, notes


def _narrows_the_data(command: Command) -> bool:
    if command.name == "exset":  # Only the starred set applies, and Mesquite writes an empty one.
        name, _, sites = command.body.partition("=")
        return "*" in name and bool(sites.strip())
    return command.name in ("exclude", "delete", "eliminate")


def _rows(block: _Block, matrix: Command) -> list[Row]:
    n_taxa, n_sites = block.count("ntax"), block.count("nchar")
    if n_sites is None:
        raise Fault("no `dimensions` command gives nchar before this matrix.", matrix.line)
    if n_taxa is not None:
        check_size(n_taxa, n_sites)
    if block.is_on("nolabels") or block.settings.get("labels", "").lower() in ("no", "right"):
        raise Fault("the rows of the matrix must begin with their labels.", matrix.line)
    if block.is_on("transpose"):
        rows = _transposed(block, matrix, n_sites)
    else:
        rows = matrix_rows(matrix, n_taxa, n_sites, block.is_on("interleave"))
        numbered = numbered_taxa(block.taxa)
        rows = [row._replace(name=numbered.get(row.name, row.name)) for row in rows]
    check_dimensions(rows, n_taxa or len(rows), n_sites, "`dimensions`", block.lines.get("ntax", matrix.line))
    check_size(len(rows), n_sites)
    return rows


def _transposed(block: _Block, matrix: Command, n_sites: int) -> list[Row]:
    if not block.taxa:
        raise Fault("a transposed matrix needs `taxlabels`.", matrix.line)
    sites = matrix_rows(matrix, n_sites, len(block.taxa), block.is_on("interleave"))
    for site in sites:
        if len(site.sequence) != len(block.taxa):
            raise Fault(f"site {shown(site.name)} does not have a state for each taxon.", site.line)
    states = "".join(site.sequence for site in sites)
    return [Row(name, states[index :: len(block.taxa)], matrix.line) for index, name in enumerate(block.taxa)]


def _in_standard_symbols(rows: list[Row], block: _Block) -> list[Row]:
    """Apply `equate`, `gap`, `missing` and `matchchar`."""
    equates = _EQUATE.findall(block.settings.get("equate", ""))
    meanings = {symbol: collapse_state_sets(states) for symbol, states in equates}
    for key in ("gap", "missing", "matchchar"):
        if len(block.settings.get(key, "-")) != 1:
            raise Fault(f"{key} is {shown(block.settings[key])}, not one symbol.", block.lines[key])
    for key, standard in (("gap", "-"), ("missing", "?")):
        if (symbol := block.settings.get(key, standard)).upper() not in NO_DATA:
            meanings[symbol] = standard
    table = {
        ord(spelling[0]): meaning
        for symbol, meaning in meanings.items()
        for spelling in (symbol.lower(), symbol.upper())
        if len(meaning) == 1
    }
    if table:
        rows = [row._replace(sequence=row.sequence.translate(table)) for row in rows]
    return fill_matches(rows, block.settings["matchchar"]) if "matchchar" in block.settings else rows
