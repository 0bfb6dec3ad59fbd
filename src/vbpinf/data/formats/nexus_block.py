"""One DATA or CHARACTERS block of a NEXUS file: its settings, and its matrix in our symbols."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from vbpinf.data.alignment import Region, check_size, regions_of
from vbpinf.data.alphabet import ALPHABETS, STANDARD
from vbpinf.data.datatypes import guess_datatype
from vbpinf.data.faults import Fault, on_line, shown
from vbpinf.data.formats.nexus_matrix import StateSets, matrix_rows
from vbpinf.data.formats.rows import Row, check_dimensions, fill_matches
from vbpinf.data.site_lists import parse_list, spelt_sites
from vbpinf.data.tokens import Command, numbered_taxa, unmask

_DATATYPES = dict.fromkeys(("dna", "rna", "nucleotide"), "dna")
_DATATYPES |= {"protein": "protein", "standard": "standard", "restriction": "standard", "binary": "standard"}
_KEYS = "ntax nchar datatype gap missing matchchar interleave symbols equate"
# MrBayes lets the keys above be cut short. It does not know these.
_FURTHER_KEYS = "newtaxa respectcase labels nolabels transpose items statesformat tokens notokens"
_SETTING = re.compile(r"([^\s=]++)(?:\s*=\s*((?i:mixed)\s*\([^()]*\)|\S+))?")
_EQUATE = re.compile(r"(\S)\s*=\s*([{(][^{}()]*[})]|\S)")
_DIVISION = re.compile(r"(?<=[(,])\s*+([a-z]++)\s*:([^a-z)]*)")


def spelt_out(word: str, known: Iterable[str]) -> str:
    """The one known word that begins so, or else the word as it is."""
    fits = [name for name in known if name.startswith(word)]
    return fits[0] if len(fits) == 1 else word


@dataclass
class MatrixBlock:
    """The settings, each with its line, and the taxa of the TAXA block before it."""

    taxa: list[str]
    settings: dict[str, str] = field(default_factory=dict)
    lines: dict[str, int] = field(default_factory=dict)
    title: str = ""
    notes: list[str] = field(default_factory=list)

    def declare(self, command: Command) -> None:
        for word, value in _SETTING.findall(command.body):
            key = spelt_out(word.lower(), _KEYS.split())
            self.settings[key], self.lines[key] = unmask(value), command.line
            if key not in f"{_KEYS} {_FURTHER_KEYS}".split():
                self.notes.append(
                    f"The setting {shown(unmask(word))} of `{command.name}` on line {command.line} is not "
                    "known, and not applied. Correct or remove it."
                )

    def is_on(self, key: str) -> bool:
        return self.settings.get(key, "no").lower() not in ("no", "n", "false")

    def count(self, key: str) -> int | None:
        if key in self.settings and not re.fullmatch("[0-9]{1,18}", self.settings[key]):
            raise Fault(f"{key} is {shown(self.settings[key])}, not a whole number.", self.lines[key])
        return int(self.settings[key]) if key in self.settings else None

    @property
    def written_datatypes(self) -> list[str]:
        """MrBayes's mixed(dna:1-10,standard:11-20) has several, and a block may name none."""
        datatype = self.settings.get("datatype", "").lower()
        names = [name for name, _ in _DIVISION.findall(datatype)] or [datatype] * bool(datatype)
        return [spelt_out(name, _DATATYPES) for name in names]

    @property
    def datatypes(self) -> set[str]:
        return {_DATATYPES.get(name, name) for name in self.written_datatypes}

    def divisions(self, n_sites: int) -> list[tuple[int, ...]]:
        """The sites of each entry of mixed(...)."""
        with on_line(self.lines.get("datatype")):
            entries = _DIVISION.findall(self.settings.get("datatype", "").lower())
            return [tuple(parse_list(sites, n_sites)) for _, sites in entries]

    def restriction_sites(self, regions: tuple[Region, ...]) -> set[int]:
        """Those of presence and absence, which the alignment holds as standard characters."""
        written = self.written_datatypes
        if "restriction" not in written:
            return set()
        sites = {site for kind, start, stop in regions if kind == "standard" for site in range(start, stop)}
        if len(set(written)) == 1:
            return sites
        entries = zip(written, self.divisions(regions[-1].stop), strict=True)
        return sites & {site for name, entry in entries if name == "restriction" for site in entry}

    @property
    def symbols(self) -> str:
        """Those of `symbols=`, with a range such as 0~9 spelt out."""
        symbols = re.sub(
            r"(\S)~(\S)",
            lambda ends: "".join(map(chr, range(ord(ends[1]), ord(ends[2]) + 1))),
            "".join(self.settings.get("symbols", "").split()),
        )
        return "".join(symbol for symbol in dict.fromkeys(symbols) if symbol not in "-?")


def read_block(block: MatrixBlock, matrix: Command, datatype: str) -> tuple[list[Row], tuple[Region, ...]]:
    """Rows that spell sets as {01}, and their regions. A `datatype` other than auto overrules the block's."""
    for name in sorted(block.datatypes - set(ALPHABETS)):
        cause = f"the datatype is {shown(name)}. DNA, RNA, protein and standard characters can be analysed."
        raise Fault(cause, block.lines["datatype"])
    sets = StateSets()
    rows = _in_usual_symbols(_rows(block, matrix, sets), block, sets)
    regions = _regions(block, rows, datatype)
    spellings = sets.spellings()
    _check_states(block, rows, regions, spellings)
    states = _state_numbers(block)
    tables = {"standard": states | {code: text.translate(states) for code, text in spellings.items()}}
    if spellings or states:
        rows = [
            row._replace(
                sequence="".join(
                    row.sequence[start:stop].translate(tables.get(kind, spellings))
                    for kind, start, stop in regions
                )
            )
            for row in rows
        ]
    return rows, regions


def _rows(block: MatrixBlock, matrix: Command, sets: StateSets) -> list[Row]:
    n_taxa, n_sites = block.count("ntax"), block.count("nchar")
    if n_sites is None:
        raise Fault("no `dimensions` command gives nchar before this matrix.", matrix.line)
    if n_taxa is not None:
        check_size(n_taxa, n_sites)
    if block.is_on("nolabels") or block.settings.get("labels", "").lower() in ("no", "right"):
        raise Fault("the rows of the matrix must begin with their labels.", matrix.line)
    if block.is_on("transpose"):
        rows = _transposed(block, matrix, n_sites, sets)
    else:
        rows = matrix_rows(matrix, n_taxa, n_sites, block.is_on("interleave"), sets)
        numbered = numbered_taxa(block.taxa)
        rows = [row._replace(name=numbered.get(row.name, row.name)) for row in rows]
    check_dimensions(rows, n_taxa or len(rows), n_sites, "`dimensions`", block.lines.get("ntax", matrix.line))
    check_size(len(rows), n_sites)
    return rows


def _transposed(block: MatrixBlock, matrix: Command, n_sites: int, sets: StateSets) -> list[Row]:
    if not block.taxa:
        raise Fault("a transposed matrix needs `taxlabels`.", matrix.line)
    sites = matrix_rows(matrix, n_sites, len(block.taxa), block.is_on("interleave"), sets)
    for site in sites:
        if len(site.sequence) != len(block.taxa):
            raise Fault(f"site {shown(site.name)} does not have a state for each taxon.", site.line)
    states = "".join(site.sequence for site in sites)
    return [Row(name, states[index :: len(block.taxa)], matrix.line) for index, name in enumerate(block.taxa)]


def _in_usual_symbols(rows: list[Row], block: MatrixBlock, sets: StateSets) -> list[Row]:
    """Apply `equate`, `gap`, `missing` and `matchchar`."""
    equates = _EQUATE.findall(block.settings.get("equate", ""))
    meanings = {symbol: sets.collapse(states) for symbol, states in equates}
    for key in ("gap", "missing", "matchchar"):
        if len(block.settings.get(key, "-")) != 1:
            raise Fault(f"{key} is {shown(block.settings[key])}, not one symbol.", block.lines[key])
    already_unknown = "-?N" if block.datatypes <= {"dna"} else "-?"
    for key, usual in (("gap", "-"), ("missing", "?")):
        if (symbol := block.settings.get(key, usual)).upper() not in already_unknown:
            meanings[symbol] = usual
    table = {
        ord(spelling[0]): meaning
        for symbol, meaning in meanings.items()
        for spelling in (symbol.lower(), symbol.upper())
        if len(meaning) == 1
    }
    if table:
        rows = [row._replace(sequence=row.sequence.translate(table)) for row in rows]
    if "matchchar" in block.settings:
        return fill_matches(rows, block.settings["matchchar"])
    # In NEXUS a gap is declared or is -, so a dot that the first row lacks can only be a match.
    return rows if "." in rows[0].sequence else fill_matches(rows, ".")


def _regions(block: MatrixBlock, rows: list[Row], datatype: str) -> tuple[Region, ...]:
    n_sites, declared = len(rows[0].sequence), block.datatypes
    if len(declared) < 2:
        if datatype == "auto":
            datatype = min(declared) if declared else guess_datatype([row.sequence for row in rows])
        return (Region(datatype, 0, n_sites),)
    line = block.lines["datatype"]
    if datatype != "auto":
        raise Fault(
            f"the matrix mixes {' and '.join(sorted(declared))}. Leave out datatype={datatype}.", line
        )
    types: dict[int, str] = {}
    for name, sites in zip(block.written_datatypes, block.divisions(n_sites), strict=True):
        if twice := types.keys() & sites:
            raise Fault(f"`mixed` gives two datatypes to {spelt_sites(twice)}.", line)
        types |= dict.fromkeys(sites, _DATATYPES[name])
    if missing := set(range(n_sites)) - types.keys():
        raise Fault(f"`mixed` gives no datatype to {spelt_sites(missing)}.", line)
    return regions_of(types[site] for site in range(n_sites))


def _check_states(
    block: MatrixBlock, rows: list[Row], regions: tuple[Region, ...], sets: dict[int, str]
) -> None:
    """A stray symbol would pass for one more state, and change the model of its character."""
    restriction = block.restriction_sites(regions)
    declared = block.symbols if "standard" in block.datatypes or not block.datatypes else ""
    standard = {site for kind, start, stop in regions if kind == "standard" for site in range(start, stop)}
    for sites, symbols, what in (
        (restriction, "01", "restriction data are 0 or 1"),
        (standard - restriction, declared, f"`symbols` lists only {shown(declared)}"),
    ):
        allowed = set(symbols + symbols.swapcase() + "-?~{}")
        for row in rows if symbols and sites else ():
            strays = {cell: set(cell.translate(sets)) - allowed for cell in set(row.sequence)}
            if any(strays.values()) and (wrong := [site for site in sites if strays[row.sequence[site]]]):
                stray = min(strays[row.sequence[min(wrong)]])
                cure = "" if sites is restriction else ", or add it to `symbols` if it is a state"
                raise Fault(
                    f"taxon {shown(row.name)} has {stray!r} at column {min(wrong) + 1}, and {what}. Write ? "
                    f"if it is unknown{cure}.",
                    row.line,
                )


def _state_numbers(block: MatrixBlock) -> dict[int, str]:
    """Digits are the states that they say. A list of `symbols` with any others numbers them in its order."""
    symbols = block.symbols
    if not symbols or symbols.isdigit() or not block.datatypes & {"standard"} and block.datatypes:
        return {}
    numbered = list(zip(symbols, STANDARD.states, strict=False))
    beyond = dict.fromkeys(map(ord, symbols[len(numbered) :]), "#")  # Refused if a cell uses one.
    other_case = {ord(symbol.swapcase()[0]): state for symbol, state in numbered}
    return other_case | beyond | {ord(symbol): state for symbol, state in numbered}
