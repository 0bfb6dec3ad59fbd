"""Find the trees in a Newick or NEXUS text or a RevBayes trace, with their weights and translation tables."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.formats.unsupported import unsupported_format
from vbpinf.data.tokens import NEXUS_START, WEIGHT, Command, clauses, commands, mask, numbered_taxa, unmask

Translation = frozenset[tuple[str, str]]

_WEIGHT = re.compile(f"{WEIGHT}([^{WEIGHT}]*){WEIGHT}")
# Lines before the trees that hold none of their syntax: a title, or the counts that PAML wants.
_TITLE = re.compile(rf"(?:(?![^\S\n]*(?:{NEXUS_START}))[^\n();{WEIGHT}]*+\n)++", re.IGNORECASE)
_TRACE_HEADER = re.compile(
    r"(?:[^\n(;]*+\n){0,20}?"  # a title
    r"((?=[^\n();]*?\b(?:Iteration|Sample|Gen|state)\b)[^\n\t();]*+\t[^\n();]*+)\n(?=\s*+[^\n\t]*+\t)",
    re.IGNORECASE,
)
_NO_TRANSLATION: Translation = frozenset()


class WrittenTree(NamedTuple):
    """`newick` is masked and has no semicolon; `translation` pairs its labels with names."""

    newick: str
    weight: float
    line: int
    translation: Translation


def trees_in(text: str) -> list[WrittenTree]:
    """At least one tree. A last tree that stops half way is left out: its file is still being written."""
    if text.lstrip().startswith(">"):
        raise Fault("this is a FASTA alignment, not a tree.")
    if cause := unsupported_format(text):
        raise Fault(cause)
    masked = mask(_tree_column(text))
    title = _TITLE.match(masked)
    masked = "\n" * title[0].count("\n") + masked[title.end() :] if title else masked
    is_nexus = re.match(rf"\s*(?:{NEXUS_START})", masked, re.IGNORECASE)
    trees = list(_nexus_trees(masked) if is_nexus else _newick_trees(masked))
    if not trees:
        raise Fault("there is no complete tree in it.")
    return trees


def _tree_column(text: str) -> str:
    """Of a RevBayes trace, a table under a header, each on its line. Any other text stays as it is."""
    header = _TRACE_HEADER.match(text)
    if (
        not header
        or re.search(NEXUS_START, header[0], re.IGNORECASE)
        or header[0].count("[") > header[0].count("]")
    ):
        return text
    lines = [header[1], *text[header.end() :].split("\n")]
    names, *rows = [[cell.strip(' "') for cell in line.split("\t")] for line in lines]
    columns = {n for row in rows for n, cell in enumerate(row[: len(names)]) if cell.startswith(("(", "[&"))}
    if len(columns) > 1:
        found = listed([names[column] for column in sorted(columns)])
        raise Fault(f"the trace has trees in several columns: {found}. Keep one.", header[0].count("\n"))
    if not columns:
        raise Fault("this is a trace of parameters, with no column of trees.")
    column = columns.pop()
    cells = [row[column] if len(row) > column and row != names else "" for row in rows]
    ended = [cell if cell.endswith(";") or not cell or _cut_short(cell) else cell + ";" for cell in cells]
    return "\n" * header[0].count("\n") + "\n".join(ended)


def _newick_trees(masked: str) -> Iterator[WrittenTree]:
    for count, (text, line, closed) in enumerate(clauses(masked)):
        if closed or not count or not _cut_short(text):
            yield _written_tree(text, line, _NO_TRANSLATION)


def _nexus_trees(masked: str) -> Iterator[WrittenTree]:
    numbered = translation = _NO_TRANSLATION
    for command in commands(masked):
        if command.name == "taxlabels":
            numbered = frozenset(numbered_taxa([unmask(word) for word in command.body.split()]).items())
        elif command.block != "trees":
            if command.name == "tree" and not command.block:
                raise Fault("this tree is outside any `begin trees;` block.", command.line)
        elif command.name == "begin":
            translation = numbered
        elif command.name == "translate" and command.closed:
            translation = _translation(command)
        elif command.name in ("tree", "utree"):
            if command.closed or not _cut_short(command.body):
                yield _written_tree(_after_name(command), command.line, translation)
        elif "(" in command.name + command.body and "=" in command.body and command.name != "link":
            raise Fault(f"expected `tree`, and found {shown(unmask(command.name))}.", command.line)


def _cut_short(text: str) -> bool:
    return ")" not in text or text.count("(") > text.count(")")


def _after_name(command: Command) -> str:
    name, equals, tree = command.body.partition("=")
    if not equals:
        raise Fault("the `tree` command has no `=`.", command.line)
    return "".join(match[0] for match in _WEIGHT.finditer(name)) + tree if WEIGHT in name else tree


def _translation(command: Command) -> Translation:
    names: dict[str, str] = {}
    for entry in filter(None, map(str.strip, command.body.split(","))):
        label, *name = map(unmask, entry.split(None, 1))
        if not name or label in names:
            cause = "is not a label and a name" if not name else "repeats a label"
            raise Fault(f"the `translate` entry {shown(unmask(entry))} {cause}.", command.line)
        names[label] = name[0]
    return frozenset(names.items())


def _written_tree(text: str, line: int, translation: Translation) -> WrittenTree:
    weight = 1.0
    if WEIGHT in text:
        before, written, *after = text.split(WEIGHT)
        text, weight = before + "".join(after[::2]), _weight(written, line)
    newick = text.strip()
    if not newick.startswith("("):
        raise Fault(f"expected a Newick or NEXUS tree, and found {shown(unmask(newick))}.", line)
    return WrittenTree(newick, weight, line, translation)


def _weight(text: str, line: int) -> float:
    """A number, or a fraction as PAUP* writes it."""
    numerator, slash, denominator = text.partition("/")
    try:
        weight = float(numerator) / float(denominator) if slash else float(text)
    except (ValueError, ZeroDivisionError):
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise Fault(f"the tree's weight {shown(text)} is not a number from zero up.", line)
    return weight
