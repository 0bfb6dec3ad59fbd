"""How an analysis treats the sites and taxa of its alignment."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

from vbpinf.data.site_model import SiteModel
from vbpinf.data.statements import Origin, Statement

if TYPE_CHECKING:
    from vbpinf.data.alignment import Alignment

Rows = tuple[int, ...]


@dataclass(frozen=True)
class Partition:
    """Sites of one data type, counted from 0 and rising, without those that are excluded.

    `model` and `coding` are those that a file names, at `origin`. None leaves them to the keys.
    """

    name: str
    sites: tuple[int, ...] = field(repr=False)
    datatype: str
    model: SiteModel | None = None
    coding: str | None = None
    origin: Origin | None = field(default=None, compare=False)


@dataclass(frozen=True)
class Layout:
    """Each site is in one of the `partitions` or is `excluded`. `ordered` are standard characters.

    The `deleted` taxa are no longer in the alignment. Each of the `constraints` is a split, given as the rows
    on the side without taxon 0, and so is each of the `negative` ones, which no tree may hold. Some edge must
    part the two sets of each `partial` constraint. `statements` have the fate of all that the files said.
    Once `model=auto` has chosen for each partition, and maybe merged some, `unmerged` has them as given.
    """

    partitions: tuple[Partition, ...]
    ordered: tuple[int, ...] = ()
    excluded: tuple[int, ...] = ()
    deleted: tuple[str, ...] = ()
    constraints: tuple[Rows, ...] = ()
    partial: tuple[tuple[Rows, Rows], ...] = ()
    negative: tuple[Rows, ...] = ()
    statements: tuple[Statement, ...] = field(default=(), compare=False)
    unmerged: tuple[Partition, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, alignment: "Alignment") -> "Layout":
        """One partition, or one for each matrix of the file and each type of data."""
        matrices = alignment.declarations.matrices if alignment.declarations else ()
        if len(matrices) < 2 and alignment.datatype != "mixed":
            return cls((Partition("all", tuple(range(alignment.n_sites)), alignment.datatype),))
        datatypes, partitions = alignment.site_datatypes(), []
        for title, sites, _ in matrices if len(matrices) > 1 else [("", range(alignment.n_sites), 0)]:
            kinds = dict.fromkeys(datatypes[site] for site in sites)
            for kind in kinds:
                name = title if len(kinds) == 1 else f"{title} {kind}".strip()
                partitions.append(Partition(name, tuple(s for s in sites if datatypes[s] == kind), kind))
        return cls(tuple(partitions))

    def saying(self, *statements: Statement) -> "Layout":
        return replace(self, statements=(*self.statements, *statements))

    def merged(self, members: Sequence[int], model: SiteModel | None = None) -> Partition:
        """Those partitions as one. They have one type of data and one coding."""
        parts = [self.partitions[index] for index in members]
        sites = tuple(sorted(site for one in parts for site in one.sites))
        return replace(parts[0], name="+".join(one.name for one in parts), sites=sites, model=model)

    def is_plain(self, alignment: "Alignment") -> bool:
        return self == Layout.of(alignment)
