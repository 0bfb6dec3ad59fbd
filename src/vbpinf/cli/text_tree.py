"""A small consensus.nwk as lines of text."""

import re
from dataclasses import dataclass, field

from vbpinf.reporting.wording import support

_MOST_TAXA = 40
_TOKEN = re.compile(r"'(?:[^']|'')*'|:[^,();]*|[(),;]|[^,();:\s]+")
AS_ASCII = str.maketrans("─│┬├└", "-|++\\")


@dataclass
class _Node:
    label: str = ""
    children: list["_Node"] = field(default_factory=list)


def draw_in_text(newick: str, width: int) -> list[str]:
    """A line for each taxon, without lengths. Empty if the tree is too tall or too wide, or is damaged."""
    tokens = _TOKEN.findall(newick)
    if not 0 < tokens.count(",") < _MOST_TAXA or tokens.count("(") >= _MOST_TAXA:
        return []
    try:
        lines = _lines(_parse(tokens))
    except (IndexError, ValueError):
        return []
    return lines if max(map(len, lines)) <= width else []


def _parse(tokens: list[str]) -> _Node:
    path = [_Node()]
    for token in tokens:
        if token in (",", ")"):
            path.pop()
        if token in ("(", ","):
            path[-1].children.append(_Node())
            path.append(path[-1].children[-1])
        elif token[0] not in "):;":
            path[-1].label = token[1:-1].replace("''", "'") if token[0] == "'" else token
    (top,) = path
    return top


def _lines(node: _Node) -> list[str]:
    if not node.children:
        return [f"─ {node.label}"]
    shown = support(float(node.label or 1))
    stem = "─" if shown == "1" else f"─{shown}─"
    lines: list[str] = []
    for child in node.children:
        first, *rest = _lines(child)
        is_last = child is node.children[-1]
        lines.append((" " * len(stem) + ("└" if is_last else "├") if lines else stem + "┬") + first)
        lines += [" " * len(stem) + (" " if is_last else "│") + line for line in rest]
    return lines
