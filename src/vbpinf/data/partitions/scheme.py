"""Subsets of sites as a file gives them, and the checks that make a layout of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from vbpinf.data.alignment import Alignment
from vbpinf.data.alphabet import ALPHABETS
from vbpinf.data.datatypes import NAMES
from vbpinf.data.faults import Fault, shown
from vbpinf.data.layout import Layout, Partition
from vbpinf.data.site_lists import spelt_sites
from vbpinf.data.site_model import SiteModel
from vbpinf.data.statements import Fate, Ledger, Origin


class Subset(NamedTuple):
    """A partition before any check. `datatype` is what the file takes it for, if it says.

    `word` is the file's spelling of the `model` and `coding`.
    """

    name: str
    sites: Sequence[int]
    model: SiteModel | None = None
    line: int | None = None
    datatype: str | None = None
    coding: str | None = None
    word: str | None = None


@dataclass
class Scheme:
    """Without `subsets`, the alignment keeps its default partitions. `source` names the file."""

    subsets: list[Subset] = field(default_factory=list)
    excluded: set[int] = field(default_factory=set)
    ordered: set[int] = field(default_factory=set)
    source: str = ""
    dialect: Literal["nexus", "raxml", "partitionfinder"] = "nexus"
    ledger: Ledger = field(default_factory=Ledger)

    @property
    def is_refused(self) -> bool:
        return any(one.fate == "refused" for one in self.ledger.statements)

    @property
    def says_something(self) -> bool:
        return bool(self.subsets or self.excluded or self.ordered or self.is_refused)

    def covered_sites(self) -> set[int]:
        return self.excluded.union(*(one.sites for one in self.subsets))

    def applying(self, line: int | None, text: str) -> AbstractContextManager[None]:
        return self.ledger.applying(Origin(self.source, line), text)

    def report(self, line: int | None, text: str, fate: Fate = "applied", remark: str = "") -> None:
        self.ledger.record(Origin(self.source, line), text, fate, remark)


def checked_layout(scheme: Scheme, alignment: Alignment) -> Layout:
    """Every site with data must be excluded or in one subset, and each subset of one data type."""
    ledger, datatypes = Ledger(list(scheme.ledger.statements)), alignment.site_datatypes()
    subsets = scheme.subsets or default_subsets(alignment)
    kept = [one._replace(sites=[s for s in one.sites if s not in scheme.excluded]) for one in subsets]
    kept = [subset for subset in kept if subset.sites]
    unlisted = set(range(alignment.n_sites)).difference(scheme.excluded, *(one.sites for one in kept))
    empty = {site for site in unlisted if not _has_data(alignment, site, datatypes[site])}
    if empty:
        remark = (
            f"{spelt_sites(empty)}, in no partition and without data, {'are' if len(empty) > 1 else 'is'}"
        )
        ledger.record(Origin(scheme.source), "partitions", "noted", f"{remark} left out.")
    faults = [*_faults_of_cover(kept, unlisted - empty), *_faults_of_types(kept, datatypes)]
    if faults and not scheme.source:
        raise faults[0]
    for fault in faults:
        ledger.record(Origin(scheme.source, fault.line), "partitions", "refused", str(fault))
    ledger.refuse_if_needed()
    uses, excluded = Counter(subset.name for subset in kept), scheme.excluded | empty
    partitions = tuple(
        Partition(
            subset.name if uses[subset.name] == 1 else f"{subset.name} ({number})",
            tuple(subset.sites),
            datatypes[subset.sites[0]],
            subset.model,
            subset.coding,
            Origin(scheme.source, subset.line) if scheme.source and subset.line else None,
        )
        for number, subset in enumerate(kept, 1)
    )
    ordered = sorted(site for site in scheme.ordered - excluded if datatypes[site] == "standard")
    return Layout(partitions, tuple(ordered), tuple(sorted(excluded)), statements=tuple(ledger.statements))


def default_subsets(alignment: Alignment) -> list[Subset]:
    return [Subset(partition.name, partition.sites) for partition in Layout.of(alignment).partitions]


def _has_data(alignment: Alignment, site: int, datatype: str) -> bool:
    no_data = ALPHABETS[datatype].no_data
    return any(sequence[site] not in no_data for sequence in alignment.sequences) or any(
        at == site for _, at, _ in alignment.polymorphisms
    )


def _faults_of_cover(subsets: list[Subset], missing: set[int]) -> Iterator[Fault]:
    if not subsets and not missing:
        yield Fault("every site is excluded.")
    seen: set[int] = set()
    for subset in subsets:
        if not seen.isdisjoint(subset.sites):
            own = set(subset.sites)
            other = next(earlier for earlier in subsets if not own.isdisjoint(earlier.sites))
            yield Fault(
                f"the partitions {shown(other.name)} and {shown(subset.name)} overlap, at "
                f"{spelt_sites(own.intersection(other.sites))}. Put each site in one.",
                subset.line,
            )
            break  # Two ways to divide the sites would overlap everywhere.
        seen.update(subset.sites)
    if missing:
        yield Fault(
            f"no partition holds {spelt_sites(missing)}. Put each site in one, or leave it out with "
            "exclude_sites=."
        )


def _faults_of_types(subsets: list[Subset], datatypes: list[str]) -> Iterator[Fault]:
    mistaken = set()
    for subset in subsets:
        datatype, name = datatypes[subset.sites[0]], shown(subset.name)
        if others := [site for site in subset.sites if datatypes[site] != datatype]:
            yield Fault(
                f"the partition {name} begins with {NAMES[datatype]} data, but has another type at "
                f"{spelt_sites(others)}. Give each type its own partition.",
                subset.line,
            )
        elif subset.datatype not in (None, datatype) and subset.datatype not in mistaken:
            mistaken.add(subset.datatype)
            yield Fault(
                f"the partition {name} is declared as {NAMES[str(subset.datatype)]}, but its sites are read "
                f"as {NAMES[datatype]}. Correct the line, or give datatype={subset.datatype}.",
                subset.line,
            )
