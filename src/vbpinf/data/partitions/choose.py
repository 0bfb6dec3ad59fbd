"""From the value of `partitions=` to a scheme."""

import os
import re
from collections.abc import Iterator

from vbpinf.data.alignment import Alignment
from vbpinf.data.declarations import Declarations
from vbpinf.data.faults import Fault, faults_in, on_line
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.layout import Layout
from vbpinf.data.partitions.nexus_sets import CharacterSets, codon_subsets, nexus_scheme
from vbpinf.data.partitions.raxml import raxml_scheme
from vbpinf.data.partitions.scheme import Scheme, Subset, checked_layout, default_subsets
from vbpinf.data.text import local_path, read_text
from vbpinf.data.tokens import Command, commands, mask, unmask
from vbpinf.data.unapplied import unapplied
from vbpinf.errors import VbpinfError

_NEXUS = re.compile(r"#\s?nexus|\bbegin\s+\w+\s*;|^\s*charset\s[^;]*+;", re.IGNORECASE | re.MULTILINE)
_LINKED_MATRIX = re.compile(r"(?i)\bcharacters\s*=\s*([^\s()]+)")


def is_own(choice: str | None) -> bool:
    return (choice or "").partition(":")[0].lower() == "own"


def read_layout(alignment: Alignment, choice: str | os.PathLike[str] | None) -> Layout:
    """The layout that a partitions file, "codon", "own" or None gives."""
    if choice is None:
        return Layout.of(alignment)
    scheme, source = scheme_of(os.fspath(choice), alignment)
    with faults_in(source):
        return checked_layout(scheme, alignment)


def scheme_of(choice: str | None, alignment: Alignment) -> tuple[Scheme, str]:
    """With the name that a message gives to where it came from."""
    source = alignment.declarations.source if alignment.declarations else "The alignment"
    if choice is None:
        return Scheme(), source
    if is_own(choice) or choice.lower() == "codon":
        with faults_in(source):
            return (_own(alignment, choice[4:] or None) if is_own(choice) else _codons(alignment)), source
    path, _, wanted = choice.rpartition(":")
    if not path or local_path(choice).exists() or not local_path(path).is_file():
        path, wanted = choice, ""
    with faults_in(path):
        return _from_file(path, wanted or None, alignment.n_sites), path


def _from_file(path: str, wanted: str | None, n_sites: int) -> Scheme:
    if not local_path(path).exists():
        raise Fault("there is no such file. partitions= takes a file, codon or own.")
    text = read_text(path).content
    if not _NEXUS.search(text):
        return raxml_scheme(text, n_sites)
    found = list(commands(mask(text)))
    scheme = nexus_scheme(found, n_sites, wanted)
    if not (scheme.subsets or scheme.excluded or scheme.ordered):
        raise Fault("it has no `charset`, `charpartition`, `exset *` or `typeset *`.")
    scheme.warnings += unapplied(Declarations(path, tuple(found)), sets_applied=True, is_alignment=False)[0]
    return scheme


def _own(alignment: Alignment, wanted: str | None) -> Scheme:
    declarations = alignment.declarations or Declarations("", ())
    if len(declarations.matrices) < 2:
        scheme = nexus_scheme(declarations.commands, alignment.n_sites, wanted)
        if scheme.subsets or scheme.excluded or scheme.ordered or alignment.datatype == "mixed":
            return scheme
        raise Fault("it defines no character sets for partitions=own. Give a partitions file, or codon.")
    joined, defaults = Scheme(), default_subsets(alignment)
    for (title, sites, _), own in zip(declarations.matrices, _by_matrix(declarations), strict=True):
        defines_it = any(nexus_key(wanted or "") in nexus_key(unmask(command.body)) for command in own)
        scheme = nexus_scheme(own, len(sites), wanted if defines_it else None)
        joined.subsets += [
            one._replace(name=f"{title} {one.name}", sites=[sites[site] for site in one.sites])
            for one in scheme.subsets
        ] or [one for one in defaults if one.sites[0] in sites]
        joined.excluded.update(sites[site] for site in scheme.excluded)
        joined.ordered.update(sites[site] for site in scheme.ordered)
        joined.notes += scheme.notes
    return joined


def _by_matrix(declarations: Declarations) -> list[list[Command]]:
    """A command counts the sites of the matrix that it or its block names, or else of the last before it."""
    matrices = declarations.matrices
    titles = {nexus_key(matrix.title): index for index, matrix in enumerate(matrices)}
    owned: list[list[Command]] = [[] for _ in matrices]
    linked = None
    for command in declarations.commands:
        found = _LINKED_MATRIX.search(command.body)
        named = found and nexus_key(unmask(found[1]))
        if command.name in ("begin", "link"):
            linked = named
        elif title := named or linked:
            if title in titles:
                owned[titles[title]].append(command)
        else:
            owned[max(sum(matrix.line <= command.line for matrix in matrices) - 1, 0)].append(command)
    return owned


def _codons(alignment: Alignment) -> Scheme:
    """By the file's `codonposset`, or else counted from the start of each matrix or stretch of DNA."""
    declarations = alignment.declarations
    if declarations and len(declarations.matrices) == 1 and not declarations.unused_matrices:
        for command in declarations.commands:
            with on_line(command.line):
                is_set = command.name == "codonposset"
                if is_set and (subsets := codon_subsets(CharacterSets(alignment.n_sites), command)):
                    return Scheme(subsets)
    if not (stretches := list(_stretches_of_dna(alignment))):
        raise VbpinfError(f"partitions=codon is for DNA, and the alignment is {alignment.datatype} data.")
    scheme = Scheme()
    for offset in range(3):
        sites = [site for stretch in stretches for site in stretch[offset::3]]
        scheme.subsets.append(Subset(f"pos{offset + 1}", sites))
    others = [one for one in Layout.of(alignment).partitions if one.datatype != "dna"]
    scheme.subsets += [Subset(one.name, one.sites) for one in others]
    if broken := [stretch for stretch in stretches if len(stretch) % 3]:
        scheme.notes.append(
            f"partitions=codon counts from site {broken[0].start + 1}, and the {len(broken[0]):,} sites from "
            "there are no multiple of three. Check that they are in one reading frame."
        )
    return scheme


def _stretches_of_dna(alignment: Alignment) -> Iterator[range]:
    matrices = alignment.declarations.matrices if alignment.declarations else ()
    for within in [matrix.sites for matrix in matrices] or [range(alignment.n_sites)]:
        for datatype, start, stop in alignment.regions:
            if datatype == "dna" and (stretch := range(max(start, within.start), min(stop, within.stop))):
                yield stretch
