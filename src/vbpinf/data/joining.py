"""Several alignments as one, side by side and matched by the taxa's names."""

import difflib
import itertools
import re
from collections.abc import Iterator, Mapping, Sequence

from vbpinf.data.alignment import Alignment, Region
from vbpinf.data.alphabet import ALPHABETS
from vbpinf.data.declarations import Declarations, Matrix
from vbpinf.data.faults import Fault, abridged, listed, shown
from vbpinf.data.statements import Origin, Statement

_SHOWN = 10
_LIKENESS = 0.9
# Commands that would change the analysis of a file on its own. Editors write empty ones unasked.
_ASKS_FOR_MORE = re.compile(
    r"(?is)(?:charset|exset|charpartition) .*=.*\d|(?:typeset|ctype) .*\bord|ccode .*[+\]]"
)


def side_by_side(tables: Sequence[Mapping[str, str]], widths: Sequence[int]) -> dict[str, str]:
    """Each name's pieces in a row, with ? where a table lacks it. Names keep the order of their first use."""
    return {
        name: "".join(table.get(name, "?" * width) for table, width in zip(tables, widths, strict=True))
        for name in dict.fromkeys(itertools.chain(*tables))
    }


def join_alignments(parts: Mapping[str, Alignment], source: str, remarks: Sequence[str] = ()) -> Alignment:
    """Each part is a matrix under its title, and so a partition. `source` names the whole in messages."""
    _check_connected(parts)
    tables = [dict(zip(part.taxa, part.sequences, strict=True)) for part in parts.values()]
    joined = side_by_side(tables, [part.n_sites for part in parts.values()])
    taxa, rows = tuple(joined), {name: row for row, name in enumerate(joined)}
    regions, polymorphisms, matrices, notes, offset = [], [], [], list(remarks), 0
    for title, part in parts.items():
        regions += [Region(datatype, offset + start, offset + stop) for datatype, start, stop in part.regions]
        polymorphisms += [(rows[part.taxa[row]], offset + site, of) for row, site, of in part.polymorphisms]
        matrices.append(Matrix(title, range(offset, offset := offset + part.n_sites), 0))
        notes += [f"{title}: {note}" for note in (*part.notes, *_left_behind(part))]
    declarations = Declarations(source, (), taxa, tuple(matrices))
    sequences = tuple(joined.values())
    return Alignment(
        taxa, sequences, tuple(notes), "mixed", tuple(regions), tuple(polymorphisms), declarations
    )


def _check_connected(parts: Mapping[str, Alignment]) -> None:
    """Nothing could relate the taxa of one file to those of the others."""
    (first, one), *others = parts.items()
    reached, apart = set(one.taxa), dict(others)
    while near := [title for title, part in apart.items() if not reached.isdisjoint(part.taxa)]:
        reached.update(*(apart.pop(title).taxa for title in near))
    for title, part in apart.items():
        raise Fault(
            f"{title} shares no taxon with {first}: it has {shown(part.taxa[0])} where that has "
            f"{shown(one.taxa[0])}. Give each taxon one name in all the files."
        )


def _left_behind(part: Alignment) -> list[str]:
    lines = [
        command.line
        for command in (part.declarations.commands if part.declarations else ())
        if command.block == "mrbayes" or _ASKS_FOR_MORE.match(f"{command.name} {command.body}")
    ]
    return [
        f"Only its matrix is joined. The commands from line {line} are not applied." for line in lines[:1]
    ]


def taxa_lacking(alignment: Alignment, sites: Sequence[int]) -> list[str]:
    """Those that have no data at any of these sites."""
    datatypes, polymorphic = alignment.site_datatypes(), {cell[:2] for cell in alignment.polymorphisms}
    return [
        name
        for row, (name, sequence) in enumerate(zip(alignment.taxa, alignment.sequences, strict=True))
        if all(sequence[s] in ALPHABETS[datatypes[s]].no_data and (row, s) not in polymorphic for s in sites)
    ]


def remarks_on_joining(alignment: Alignment) -> Iterator[Statement]:
    """Of the taxa that are left. Most studies lack some genes, so that is only a note."""
    matrices = alignment.declarations.matrices if alignment.declarations else ()
    if len(files := [one for one in matrices if not one.line]) < 2:
        return
    lacking = {one.title: taxa_lacking(alignment, one.sites) for one in files}
    if lacks := [f"{title} lacks {listed(names)}" for title, names in lacking.items() if names]:
        remark = f"A taxon that a file lacks has missing data there: {abridged(lacks, _SHOWN, '; ')}."
        yield Statement(Origin(""), "alignment", "noted", remark)
    if pairs := _near_matches(lacking):
        remark = f"These names nearly match, and count as different taxa: {abridged(pairs, _SHOWN, '; ')}. "
        remark += "If they are one taxon, spell them alike."
        yield Statement(Origin(""), "alignment", "warned", remark)


def _near_matches(lacking: Mapping[str, list[str]]) -> list[str]:
    """Two names that share a file are two taxa, however alike."""
    files: dict[str, set[str]] = {}
    for title, names in lacking.items():
        for name in names:
            files.setdefault(name, set(lacking)).remove(title)
    words = {name: re.findall(r"[^\W_]+", name.casefold()) for name in sorted(files) if files[name]}
    return [
        f"{shown(one)} in {min(files[one])} and {shown(other)} in {min(files[other])}"
        for one, other in itertools.combinations(words, 2)
        if files[one].isdisjoint(files[other]) and _are_alike(words[one], words[other])
    ]


def _are_alike(one: list[str], other: list[str]) -> bool:
    """One has words added, such as its gene's, or a slip in its letters. Other digits are another sample."""
    if one[: len(other)] == other or other[: len(one)] == one:
        return True
    first, second = "".join(one), "".join(other)
    if re.sub(r"\D", "", first) != re.sub(r"\D", "", second):
        return False
    return bool(difflib.get_close_matches(first, [second], cutoff=_LIKENESS))
