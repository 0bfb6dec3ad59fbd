"""How an analysis treats the sites and taxa of its alignment."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from vbpinf.data.alignment import Alignment


@dataclass(frozen=True)
class Partition:
    """Sites of one data type, counted from 0 and rising, without those that are excluded.

    `model`, in IQ-TREE's spelling, and `coding` are those that a file names. None leaves them to the keys.
    """

    name: str
    sites: tuple[int, ...] = field(repr=False)
    datatype: str
    model: str | None = None
    coding: str | None = None


@dataclass(frozen=True)
class Layout:
    """Each site is in one of the `partitions` or is `excluded`. `ordered` are standard characters.

    The `deleted` taxa are no longer in the alignment. Each of the `constraints` is a split, given as the rows
    on the side without taxon 0. `warnings` and the lesser `notes` say what a file asked for in vain.
    """

    partitions: tuple[Partition, ...]
    ordered: tuple[int, ...] = ()
    excluded: tuple[int, ...] = ()
    deleted: tuple[str, ...] = ()
    constraints: tuple[tuple[int, ...], ...] = ()
    notes: tuple[str, ...] = field(default=(), compare=False)
    warnings: tuple[str, ...] = field(default=(), compare=False)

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

    @classmethod
    def from_plain(cls, plain: dict[str, Any]) -> "Layout":
        partitions = tuple(Partition(**partition) for partition in plain["partitions"])
        return replace(cls(**plain), partitions=partitions)

    def as_plain(self) -> dict[str, Any]:
        """Strings, numbers and tuples, for a checkpoint."""
        return vars(self) | {"partitions": tuple(dict(vars(partition)) for partition in self.partitions)}

    def is_plain(self, alignment: "Alignment") -> bool:
        return self == Layout.of(alignment)

    @property
    def checksum(self) -> str:
        content = {key: value for key, value in self.as_plain().items() if key not in ("notes", "warnings")}
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()
