"""MEGA, with its sequences one after another or interleaved."""

import re

from vbpinf.data.alignment import Region
from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.rows import FileRows, Row, fill_matches, join_blocks, numbered_lines, without_spaces

# Comments in brackets or quotes, commands, and the title of MEGA 1.
_NO_DATA = re.compile(
    r'\[[^\[\]]*+(?:\[[^\[\]]*+\][^\[\]]*+)*+\]|"[^"]*+"|![^;]*+;|^[^\S\n]*+(?:title\b|#mega\b(?!\S)).*?(?=!|$)',
    re.IGNORECASE | re.MULTILINE,
)
_SETTING = re.compile(r"(\w++)\s*+=\s*+([^\s;]++)")
_NAME = re.compile(r"#\s*+(\S*?)(?:_?\{[^{}]*+\})?(?:\s++|$)")
_DATATYPES = {"dna": "dna", "rna": "dna", "nucleotide": "dna", "protein": "protein"}


def read_mega(text: str, datatype: str) -> FileRows:
    """The text begins with #mega."""
    commands = [found for found in _NO_DATA.findall(text) if found.startswith("!")]
    settings = {
        key.lower(): value
        for command in commands
        if command[1:].lstrip().lower().startswith("format")
        for key, value in _SETTING.findall(command)
    }
    declared = settings.get("datatype", "").lower()
    if declared and declared not in _DATATYPES:
        raise Fault(f"this MEGA file has the DataType {shown(settings['datatype'])}, not sequences.")
    rows = _rows(_NO_DATA.sub(lambda match: "\n" * match[0].count("\n"), text))
    symbols = {settings.get("indel", "-"): "-", settings.get("missing", "?"): "?"}
    table = {ord(symbol): usual for symbol, usual in symbols.items() if len(symbol) == 1}
    rows = [row._replace(sequence=row.sequence.translate(table)) for row in rows]
    if len({len(row.sequence) for row in rows}) != 1 or not rows[0].sequence:
        return FileRows(rows)
    rows = fill_matches(rows, settings.get("identical", settings.get("matchchar", "."))[0])
    regions = (Region(_DATATYPES[declared], 0, len(rows[0].sequence)),) if declared else ()
    notes = [
        "The genes and domains of the MEGA file are not applied. To give each its own model, list their "
        "sites in a file for partitions=."
    ] * (sum(bool(re.match(r"!\s*(gene|domain)", command, re.IGNORECASE)) for command in commands) > 1)
    return FileRows(rows, tuple(notes), regions if datatype == "auto" else ())


def _rows(text: str) -> list[Row]:
    names: list[tuple[str, int]] = []
    pieces: list[list[str]] = []
    for number, line in numbered_lines(text):
        line = line.strip()
        if name := _NAME.match(line):
            names.append((name[1], number))
            pieces.append([line[name.end() :]])
        elif pieces:
            pieces[-1].append(line)
    return join_blocks(
        Row(name, without_spaces("".join(parts)), line)
        for (name, line), parts in zip(names, pieces, strict=True)
    )
