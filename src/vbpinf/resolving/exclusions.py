"""The taxa of `exclude_taxa=` and the sites of `exclude_sites=`."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.data.faults import Fault, faults_in, shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.layout import Layout, Partition
from vbpinf.data.partitions.choose import is_file_choice
from vbpinf.data.partitions.files import PartitionFile
from vbpinf.data.partitions.nexus_sets import CharacterSets
from vbpinf.data.partitions.scheme import Subset
from vbpinf.data.site_lists import parse_list
from vbpinf.data.tokens import mask
from vbpinf.errors import VbpinfError
from vbpinf.settings.mistakes import suggestion
from vbpinf.settings.typed_text import names_in


def excluded_taxa(entries: Sequence[str] | None, deleted: Sequence[str]) -> list[str]:
    """In one spelling and order, so that equal choices compare equal."""
    return sorted(names_in(entries, deleted))


def check_excluded_taxa(entries: Sequence[str] | None, taxa: Sequence[str]) -> None:
    for name in sorted(names_in(entries, taxa).difference(taxa)):
        raise VbpinfError(
            f"exclude_taxa= names {shown(name)}, which is neither a taxon of the alignment nor a file."
            f"{suggestion(name, taxa, 'taxa')}"
        )


def excluded_sites(
    config: dict[str, Any], alignment: Alignment, partitions: Iterable[Subset | Partition]
) -> list[int]:
    """A name is that of a partition, of a joined file, or of a `charset`."""
    if not config["exclude_sites"]:
        return []
    declarations, choice = alignment.declarations, config["partitions"]
    matrices = declarations.matrices if declarations else ()
    commands = [*(declarations.commands if declarations and len(matrices) < 2 else ())]
    commands += PartitionFile(choice).commands if choice and is_file_choice(choice) else ()
    sets = CharacterSets(alignment.n_sites, {one.title: one.sites for one in matrices})
    for command in commands:
        if command.name == "charset":
            with suppress(Fault):  # Whoever reads it for the partitions reports that.
                sets.define(command)
    known = {nexus_key(one.title): list(one.sites) for one in matrices if one.title}
    known |= {nexus_key(one.name): list(one.sites) for one in (*sets.defined.values(), *partitions)}
    with faults_in("exclude_sites="):
        # Without the semicolon, an open quote would pass for the end of a file that is being written.
        text = mask(" ".join([*config["exclude_sites"], ";"])).removesuffix(";")
        return parse_list(text, alignment.n_sites, lambda name: known.get(nexus_key(name)))


def without_sites(layout: Layout, sites: Iterable[int], links: Sequence[str]) -> Layout:
    """For a block's layout, whose `links` may count its partitions."""
    gone = set(sites)
    left = [replace(one, sites=tuple(s for s in one.sites if s not in gone)) for one in layout.partitions]
    emptied = [one.name for one in left if not one.sites]
    if len(emptied) == len(left):
        raise VbpinfError("exclude_sites= leaves no site.")
    if emptied and any("{" in entry for entry in links):
        raise VbpinfError(
            f"exclude_sites= leaves nothing of the partition {shown(emptied[0])}, and the links count the "
            "partitions by number. Write `exclude` in the mrbayes block, or give link=[]."
        )
    return replace(
        layout,
        partitions=tuple(one for one in left if one.sites),
        excluded=tuple(sorted(gone.union(layout.excluded))),
        ordered=tuple(site for site in layout.ordered if site not in gone),
    )
