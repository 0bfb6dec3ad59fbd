"""The lexical layer that NEXUS and Newick share: comments, quoted words and commands.

`mask` removes the comments and spells each quoted word in hexadecimal. After that every bracket, comma and
semicolon is syntax, so plain string methods can cut the text up, at their speed.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

from vbpinf.data import limits
from vbpinf.data.faults import Fault
from vbpinf.data.text import line_at

# Control characters, which `plain_lines` keeps out of every text.
_QUOTED = "\x01"
WEIGHT = "\x02"

NEXUS_START = r"#\s?nexus(?=\s*(?:\[|begin|\Z))|begin\s+(?:taxa|data|characters|trees|mrbayes)\s*;"


def _comment_pattern() -> str:
    pattern = r"\[[^\[\]]*+\]"
    for _ in range(limits.MAX_COMMENT_NESTING - 1):
        pattern = rf"\[(?:[^\[\]]++|{pattern})*+\]"
    return pattern


# A quote opens only at the start of a word, so that Bob's_a is a name. A lone opener is the last resort.
_COMMENT_OR_QUOTED = re.compile(
    _comment_pattern()
    + r"""|\["""
    + r"""|'(?<![^\s(),;=\]]')(?:(?:[^']++|'')*+')?"""
    + r"""|"(?<![^\s(),;=\]]")[^"\n]*+"(?![^\s(),;:\[])"""
)
_WEIGHT_COMMENT = re.compile(r"\[&[Ww](?:\s+|\s*=\s*)([^\s\[\];]+)\s*\]")
_MASKED_WORD = re.compile(f"{_QUOTED}([0-9a-f]*){_QUOTED}")


class Clause(NamedTuple):
    """Masked text from its first word up to a semicolon, or up to the end if it is not `closed`."""

    text: str
    line: int
    closed: bool


class Command(NamedTuple):
    """A NEXUS command. `block` and `name` are in lower case; `line` is the one on which `body` starts.

    `source` is its file, if that is not the one with the matrix.
    """

    block: str
    name: str
    body: str
    line: int
    closed: bool
    source: str = ""


def mask(text: str) -> str:
    """Keeps every line where it was. A `[&W x]` comment becomes x between two WEIGHT marks."""
    last_line = text.rstrip().rfind("\n")
    pieces, done = [], 0
    for match in _COMMENT_OR_QUOTED.finditer(text):
        found = match.group()
        pieces.append(text[done : match.start()])
        done = match.end()
        if len(found) == 1:
            if match.start() > last_line and ";" not in text[done:]:
                return "".join(pieces)  # The file is still being written.
            raise Fault(_unclosed(found), line_at(text, match.start()))
        if found[0] != "[":
            word = found[1:-1].replace("''", "'") if found[0] == "'" else found[1:-1]
            pieces.append(masked_word(word))
        elif found[1] == "&" and (weight := _WEIGHT_COMMENT.fullmatch(found)):
            pieces.append(WEIGHT + weight[1] + WEIGHT)
        pieces.append("\n" * found.count("\n") or " ")
    return "".join([*pieces, text[done:]])


def masked_word(word: str) -> str:
    return _QUOTED + word.encode(errors="replace").hex() + _QUOTED


def unmask(word: str) -> str:
    """What masked text stood for, without its quotes. Underscores stay underscores."""
    return _MASKED_WORD.sub(lambda match: bytes.fromhex(match[1]).decode(), word)


def clauses(masked: str) -> Iterator[Clause]:
    parts = masked.split(";")
    line = 1
    for count, part in enumerate(parts, 1):
        end_line = line + part.count("\n")
        if text := part.lstrip():
            yield Clause(text, end_line - text.count("\n"), count < len(parts))
        line = end_line


def numbered_taxa(names: list[str]) -> dict[str, str]:
    """In NEXUS a number stands for the taxon in that place of `taxlabels`, unless it is itself a name."""
    taken = set(names)
    return {str(number): name for number, name in enumerate(names, 1) if str(number) not in taken}


def commands(masked: str) -> Iterator[Command]:
    """Every command of a NEXUS file but `end`. `begin` is given with the block that it opens."""
    block = ""
    for text, line, closed in clauses(re.sub(r"#\s?(?i:nexus)", "", masked)):
        name = text.split(None, 1)[0]
        name = name.partition("*")[0] or name  # As in `exset*unused = 1`.
        body, name = text[len(name) :], name.lower()
        if name in ("end", "endblock"):
            block = ""
            continue
        if name == "begin":
            block = body.strip().lower()
        yield Command(block, name, body, line, closed)


def _unclosed(opener: str) -> str:
    if opener == "'":
        return "a quote (') opens here and is never closed."
    return (
        f"a comment ([) opens here and is never closed, or nests more than {limits.MAX_COMMENT_NESTING} deep."
    )
