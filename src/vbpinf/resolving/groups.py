"""Taxa and groups of them, as they are typed or listed in a file."""

import re
from collections.abc import Iterable, Iterator, Sequence

from vbpinf.data.text import read_text
from vbpinf.errors import VbpinfError
from vbpinf.settings.mistakes import suggestion
from vbpinf.settings.typed_text import names_a_file, names_in, split_known

_BETWEEN_GROUPS = re.compile(r";|(?<=\])\s*,\s*(?=\[)")


def groups_of(entries: Sequence[str] | None, taxa: Sequence[str], is_rooted: bool) -> list[tuple[str, ...]]:
    """An entry is `a,b`, `a,b;c,d`, `[[a,b],[c,d]]`, or a file with one of these on each line."""
    known, texts = set(taxa), list[str]()
    for line in lines_of(entries or (), taxa):
        is_one = known.issuperset(split_known(line, known.__contains__))
        texts += [line] if is_one else _BETWEEN_GROUPS.split(line[1:-1] if line.startswith("[[") else line)
    if not (groups := [group_of([text.strip()], taxa, is_rooted) for text in texts if text.strip()]):
        raise VbpinfError("Name a group, as in taxa=Cow,Whale.")
    return list(dict.fromkeys(groups))


def lines_of(entries: Iterable[str], taxa: Sequence[str]) -> Iterator[str]:
    """Each entry, or if it is a file its lines, without comments and with commas for tabs."""
    for entry in entries:
        if entry in taxa or not names_a_file(entry):
            yield entry
            continue
        for line in read_text(entry).content.splitlines():
            if line in taxa or not line.startswith("#"):
                yield line.replace("\t", ",").strip(" ,")


def group_of(entries: Iterable[str], taxa: Sequence[str], is_rooted: bool) -> tuple[str, ...]:
    """In the alignment's order."""
    group = named_taxa(entries, taxa)
    if len(group) < 2 or len(taxa) - len(group) < 2 - is_rooted:
        outside = "one outside it" if is_rooted else "two outside it, since the tree is unrooted"
        raise VbpinfError(
            f"Every tree holds a group of {len(group)} of the {len(taxa)} taxa. "
            f"Name at least two, separated by commas, and leave {outside}."
        )
    return group


def named_taxa(entries: Iterable[str], taxa: Sequence[str], noun: str = "taxon") -> tuple[str, ...]:
    """In the alignment's order. An entry is a name, or names and commas."""
    names = names_in(entries, taxa)
    for name in sorted(names.difference(taxa)):
        raise VbpinfError(f"The {noun} {name!r} is not in the alignment.{suggestion(name, taxa, 'taxa')}")
    return tuple(taxon for taxon in taxa if taxon in names)


def outgroup_names(
    entries: Sequence[str] | None, taxa: Sequence[str], excluded: Sequence[str] = ()
) -> list[str]:
    """The taxa that `outgroup=` names, in the alignment's order. It may name `excluded` ones too."""
    named = named_taxa(entries or (), [*taxa, *excluded], "outgroup")
    if len(names := [name for name in named if name not in excluded]) == len(taxa):
        raise VbpinfError("The outgroup holds every taxon. Leave at least one outside it.")
    return names
