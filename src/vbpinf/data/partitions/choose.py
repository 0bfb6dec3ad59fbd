"""From the value of `partitions=` to a scheme."""

import os
import re
from collections.abc import Container, Iterator

from vbpinf.data.alignment import Alignment
from vbpinf.data.declarations import Declarations
from vbpinf.data.faults import Fault, faults_in, on_line
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.layout import Layout
from vbpinf.data.partitions.files import PartitionFile
from vbpinf.data.partitions.nexus_scheme import codon_subsets, nexus_scheme
from vbpinf.data.partitions.nexus_sets import CharacterSets
from vbpinf.data.partitions.scheme import Scheme, Subset, checked_layout, default_subsets
from vbpinf.data.partitions.site_models import Speller, give_models
from vbpinf.data.partitions.tnt_codes import apply_tnt_codes
from vbpinf.data.spelling import read_spelling
from vbpinf.data.tokens import Command, unmask
from vbpinf.data.unread import Ways, unread
from vbpinf.errors import VbpinfError

_LINKED_MATRIX = re.compile(r"(?i)\bcharacters\s*=\s*([^\s()]+)")


def is_own(choice: str | None) -> bool:
    return (choice or "").partition(":")[0].lower() == "own"


def is_file_choice(choice: str) -> bool:
    return not is_own(choice) and choice.lower() != "codon"


def read_layout(
    alignment: Alignment,
    choice: str | os.PathLike[str] | None,
    typed: Container[str] = (),
    spell: Speller = read_spelling,
) -> Layout:
    """The layout that a partitions file, "codon", "own" or None gives. The `typed` keys overrule it.

    `spell` reads a model's spelling. The package `model` has one that knows added models too.
    """
    scheme = scheme_of(choice if choice is None else os.fspath(choice), alignment, typed, spell)
    return checked_layout(scheme, alignment)


def scheme_of(choice: str | None, alignment: Alignment, typed: Container[str], spell: Speller) -> Scheme:
    scheme = Scheme(source=alignment.declarations.source if alignment.declarations else "The alignment")
    if choice is not None and is_file_choice(choice):
        scheme = _from_file(PartitionFile(choice), alignment)
    elif choice is not None:
        with faults_in(scheme.source):
            scheme = _own(alignment, choice[4:] or None) if is_own(choice) else _codons(alignment, scheme)
    lacks_sites = scheme.is_refused
    give_models(scheme, typed, spell)
    apply_tnt_codes(scheme, alignment)
    if lacks_sites:  # The checks of the cover would only repeat that.
        scheme.ledger.refuse_if_needed()
    return scheme


def _from_file(file: PartitionFile, alignment: Alignment) -> Scheme:
    declarations = alignment.declarations
    joined = declarations.matrices if declarations and declarations.source == file.path else ()
    scheme = file.scheme(alignment.n_sites, {one.title: one.sites for one in joined if not one.line})
    ways = Ways(
        f"To choose one of the file's partitions, give partitions={file.path}:NAME.",
        "Write it as `exset *` or `typeset *`.",
        f"Give mrbayes_block={file.path} in place of partitions= to apply it.",
    )
    scheme.ledger.statements += unread(Declarations(file.path, file.commands), scheme.ledger.statements, ways)
    return scheme


def _own(alignment: Alignment, wanted: str | None) -> Scheme:
    declarations = alignment.declarations or Declarations("The alignment", ())
    if len(declarations.matrices) < 2:
        scheme = nexus_scheme(declarations.commands, alignment.n_sites, wanted, declarations.source)
        if scheme.says_something or alignment.datatype == "mixed":
            return scheme
        raise Fault("it defines no character sets for partitions=own. Give a partitions file, or codon.")
    joined, defaults = Scheme(source=declarations.source), default_subsets(alignment)
    for (title, sites, _), own in zip(declarations.matrices, _by_matrix(declarations), strict=True):
        defines_it = any(nexus_key(wanted or "") in nexus_key(unmask(command.body)) for command in own)
        scheme = nexus_scheme(own, len(sites), wanted if defines_it else None, declarations.source)
        joined.subsets += [
            one._replace(name=f"{title} {one.name}", sites=[sites[site] for site in one.sites])
            for one in scheme.subsets
        ] or [one for one in defaults if one.sites[0] in sites]
        joined.excluded.update(sites[site] for site in scheme.excluded)
        joined.ordered.update(sites[site] for site in scheme.ordered)
        joined.ledger.statements += scheme.ledger.statements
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


def _codons(alignment: Alignment, scheme: Scheme) -> Scheme:
    """By the file's `codonposset`, or else counted from the start of each matrix or stretch of DNA."""
    declarations = alignment.declarations
    if declarations and len(declarations.matrices) == 1 and not declarations.unused_matrices:
        for command in declarations.commands:
            with on_line(command.line):
                is_set = command.name == "codonposset"
                if is_set and (subsets := codon_subsets(CharacterSets(alignment.n_sites), command)):
                    scheme.subsets = subsets
                    scheme.report(command.line, command.name)
                    return scheme
    if not (stretches := list(_stretches_of_dna(alignment))):
        raise VbpinfError(f"partitions=codon is for DNA, and the alignment is {alignment.datatype} data.")
    for offset in range(3):
        sites = [site for stretch in stretches for site in stretch[offset::3]]
        scheme.subsets.append(Subset(f"pos{offset + 1}", sites))
    others = [one for one in Layout.of(alignment).partitions if one.datatype != "dna"]
    scheme.subsets += [Subset(one.name, one.sites) for one in others]
    if broken := [stretch for stretch in stretches if len(stretch) % 3]:
        remark = (
            f"partitions=codon counts from site {broken[0].start + 1}, and the {len(broken[0]):,} sites from "
            "there are no multiple of three. Check that they are in one reading frame."
        )
        scheme.report(None, "partitions=codon", "noted", remark)
    return scheme


def _stretches_of_dna(alignment: Alignment) -> Iterator[range]:
    matrices = alignment.declarations.matrices if alignment.declarations else ()
    for within in [matrix.sites for matrix in matrices] or [range(alignment.n_sites)]:
        for datatype, start, stop in alignment.regions:
            if datatype == "dna" and (stretch := range(max(start, within.start), min(stop, within.stop))):
                yield stretch
