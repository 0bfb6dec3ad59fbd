"""Subsets of sites as a file gives them, and the checks that make a layout of them."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from vbpinf.data.alignment import Alignment
from vbpinf.data.datatypes import NAMES
from vbpinf.data.faults import Fault, shown
from vbpinf.data.layout import Layout, Partition
from vbpinf.data.site_lists import spelt_sites


class Subset(NamedTuple):
    """A partition before any check. `datatype` is what the file takes it for, if it says."""

    name: str
    sites: Sequence[int]
    model: str | None = None
    line: int | None = None
    datatype: str | None = None


@dataclass
class Scheme:
    """Without `subsets`, the alignment keeps its default partitions."""

    subsets: list[Subset] = field(default_factory=list)
    excluded: set[int] = field(default_factory=set)
    ordered: set[int] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def checked_layout(scheme: Scheme, alignment: Alignment) -> Layout:
    """Every site that is not excluded must be in one subset, and each subset of one data type."""
    subsets = scheme.subsets or default_subsets(alignment)
    kept = [one._replace(sites=[s for s in one.sites if s not in scheme.excluded]) for one in subsets]
    kept = [subset for subset in kept if subset.sites]
    _check_cover(kept, set(range(alignment.n_sites)) - scheme.excluded)
    datatypes, uses = alignment.site_datatypes(), Counter(subset.name for subset in kept)
    partitions = tuple(
        Partition(
            subset.name if uses[subset.name] == 1 else f"{subset.name} ({number})",
            tuple(subset.sites),
            _datatype(subset, datatypes),
            subset.model,
        )
        for number, subset in enumerate(kept, 1)
    )
    ordered = sorted(site for site in scheme.ordered - scheme.excluded if datatypes[site] == "standard")
    return Layout(
        partitions,
        tuple(ordered),
        tuple(sorted(scheme.excluded)),
        notes=tuple(dict.fromkeys(scheme.notes)),
        warnings=tuple(scheme.warnings),
    )


def default_subsets(alignment: Alignment) -> list[Subset]:
    return [Subset(partition.name, partition.sites) for partition in Layout.of(alignment).partitions]


def _check_cover(subsets: list[Subset], included: set[int]) -> None:
    if not included:
        raise Fault("every site is excluded.")
    seen: set[int] = set()
    for subset in subsets:
        if not seen.isdisjoint(subset.sites):
            own = set(subset.sites)
            other = next(earlier for earlier in subsets if not own.isdisjoint(earlier.sites))
            raise Fault(
                f"the partitions {shown(other.name)} and {shown(subset.name)} overlap, at "
                f"{spelt_sites(own.intersection(other.sites))}. Put each site in one.",
                subset.line,
            )
        seen.update(subset.sites)
    if missing := included - seen:
        raise Fault(
            f"no partition holds {spelt_sites(missing)}. Put each site in one, or leave it out with "
            "`exset * unused = ...;` in a NEXUS sets block."
        )


def _datatype(subset: Subset, datatypes: list[str]) -> str:
    datatype, name = datatypes[subset.sites[0]], shown(subset.name)
    if others := [site for site in subset.sites if datatypes[site] != datatype]:
        raise Fault(
            f"the partition {name} begins with {NAMES[datatype]} data, but has another type at "
            f"{spelt_sites(others)}. Give each type its own partition.",
            subset.line,
        )
    if subset.datatype not in (None, datatype):
        declared = NAMES[str(subset.datatype)]
        raise Fault(
            f"the partition {name} is declared as {declared}, but its sites are read as {NAMES[datatype]}. "
            "Give datatype=, or for mixed data a NEXUS matrix with datatype=mixed(...).",
            subset.line,
        )
    return datatype
