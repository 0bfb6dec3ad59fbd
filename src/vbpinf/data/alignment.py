"""An alignment of DNA, protein or standard characters, or of several of them, checked when it is made."""

import hashlib
import itertools
import json
import re
import statistics
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, reduce
from operator import or_
from typing import TYPE_CHECKING, Any, NamedTuple

from vbpinf.data import limits
from vbpinf.data.alphabet import ALPHABETS, CODE_OF_SET, DNA, STANDARD
from vbpinf.data.datatypes import guess_datatype, is_surely_dna, why_foreign
from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.skipped_states import skipping_characters

if TYPE_CHECKING:
    import numpy as np
    from numpy.typing import NDArray

    from vbpinf.data.declarations import Declarations

_UNWRITABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff]")
_STATE_SET = re.compile(r"[{(][\s,/]*+([0-9A-Za-z?-][0-9A-Za-z?\s,/-]*+)[})]")


class TaxonFault(Fault):
    """A fault in one row, whose line only a reader knows."""

    def __init__(self, cause: str, row: int) -> None:
        super().__init__(cause)
        self.row = row


class Region(NamedTuple):
    """The columns from `start` up to `stop`, counted from 0, hold one type of data."""

    datatype: str
    start: int
    stop: int


@dataclass(frozen=True, repr=False)
class Alignment:
    """Distinct names, and upper-case sequences of one length, with one symbol for each site.

    `datatype` is "dna", "protein" or "standard", and is told from the symbols if given as "auto". It is
    "mixed" if `regions` differ. A cell may be given as a set of states, {01} or (01). If no code stands for
    that set, `sequences` shows ? and `polymorphisms` holds (row, site, state set).
    `notes` are a reader's doubts, and `declarations` are what else a NEXUS file said. If there are `weights`,
    each column stands for so many equal sites of a longer alignment, the first of which is in `first_sites`.

    >>> vbpinf.Alignment(("a", "b", "c"), ("ACGT", "ACGA", "AC-T")).datatype
    'dna'
    """

    taxa: tuple[str, ...]
    sequences: tuple[str, ...]
    notes: tuple[str, ...] = field(default=(), compare=False)
    datatype: str = "auto"
    regions: tuple[Region, ...] = ()
    polymorphisms: tuple[tuple[int, int, int], ...] = ()
    declarations: "Declarations | None" = field(default=None, compare=False)
    weights: tuple[int, ...] = ()
    first_sites: tuple[int, ...] = field(default=(), compare=False)

    def __post_init__(self) -> None:
        taxa, written = tuple(self.taxa), tuple(self.sequences)
        if len(taxa) != len(written):
            raise Fault(f"there are {len(taxa)} names for {len(written)} sequences.")
        sequences, sets = without_sets(written)
        check_size(len(taxa), max(map(len, sequences), default=0))
        _check_names(taxa)
        regions = _regions(self.regions, self.datatype, sequences)
        for region in regions:
            _check_symbols(taxa, sequences, region)
        _check_lengths(taxa, sequences)
        if self.datatype == "auto" and regions[0].datatype == "protein":
            _check_no_dna(taxa, sequences)
        if regions[-1].stop != len(sequences[0]):
            raise Fault(f"the regions cover {regions[-1].stop} sites of {len(sequences[0])}.")
        coded, polymorphisms = _coded(taxa, sequences, sets, regions)
        checked = {
            "taxa": taxa,
            "sequences": coded,
            "notes": tuple(self.notes),
            "datatype": regions[0].datatype if len(regions) == 1 else "mixed",
            "regions": regions,
            "polymorphisms": tuple(sorted([*map(tuple, self.polymorphisms), *polymorphisms])),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        return f"<Alignment of {self.n_taxa} taxa and {self.n_sites} sites>"

    @property
    def n_taxa(self) -> int:
        return len(self.taxa)

    @property
    def n_sites(self) -> int:
        return len(self.sequences[0])

    @property
    def total_sites(self) -> int:
        """That the columns stand for."""
        return sum(self.weights) or self.n_sites

    def site_weights(self) -> "NDArray[np.int64]":
        import numpy as np

        return np.array(self.weights) if self.weights else np.ones(self.n_sites, np.int64)

    @cached_property
    def checksum(self) -> str:
        """SHA-256 of the names and states in order, so the same for every format and encoding."""
        digest = hashlib.sha256(json.dumps(self.taxa).encode())
        for sequence in self.sequences:
            digest.update(sequence.encode())
        if self.datatype != "dna":
            digest.update(json.dumps([self.regions, self.polymorphisms]).encode())
        if self.weights:
            digest.update(json.dumps(self.weights).encode())
        return digest.hexdigest()

    def as_plain(self) -> dict[str, Any]:
        """Strings, numbers and tuples, which `Alignment(**plain)` takes."""
        names = ("taxa", "sequences", "notes", "datatype", "polymorphisms", "weights", "first_sites")
        return {name: getattr(self, name) for name in names} | {"regions": tuple(map(tuple, self.regions))}

    def site_datatypes(self) -> list[str]:
        return [region.datatype for region in self.regions for _ in range(region.start, region.stop)]

    def state_sets(self) -> "NDArray[Any]":
        """`[taxa, sites]`: bit i is set where state i is allowed. A gap allows all the states of its site.

        uint8 for DNA, and uint32 for any other alignment.
        """
        import numpy as np  # Refusing a file needs no NumPy.

        if self.datatype == "dna":
            table = bytes.maketrans("".join(DNA.set_of_code).encode(), bytes(DNA.set_of_code.values()))
            sets = bytearray("".join(self.sequences), "ascii").translate(table)
            return np.frombuffer(sets, np.uint8).reshape(self.n_taxa, self.n_sites)
        return self._written_sets() & ((1 << self.state_counts()) - 1).astype(np.uint32)

    def state_counts(self) -> "NDArray[np.int64]":
        """`[sites]`: 4, 20, or for a standard character its highest state plus one, and at least 2."""
        import numpy as np

        counts = np.empty(self.n_sites, np.int64)
        for datatype, start, stop in self.regions:
            counts[start:stop] = len(ALPHABETS[datatype].states)
        if (standard := counts == len(STANDARD.states)).any():
            sets = self._written_sets()[:, standard]
            seen = np.bitwise_or.reduce(np.where(sets == STANDARD.set_of_code["?"], 0, sets))
            counts[standard] = np.frexp(seen | 0b11)[1]
        return counts

    def subset(self, rows: Iterable[int] | None = None, sites: Iterable[int] | None = None) -> "Alignment":
        """Some taxa and sites, in the order given. Declarations stay while the sites keep their numbers."""
        kept_rows = list(range(self.n_taxa) if rows is None else rows)
        sequences = [self.sequences[row] for row in kept_rows]
        cells = {(row, site): states for row, site, states in self.polymorphisms}
        columns, regions = list(range(self.n_sites) if sites is None else sites), self.regions
        if sites is not None:
            sequences = ["".join(map(sequence.__getitem__, columns)) for sequence in sequences]
            regions = regions_of(map(self.site_datatypes().__getitem__, columns))
        polymorphisms = tuple(
            (new_row, new_site, cells[row, site])
            for new_row, row in enumerate(kept_rows if cells else ())
            for new_site, site in enumerate(columns)
            if (row, site) in cells
        )
        taxa = tuple(self.taxa[row] for row in kept_rows)
        declarations = self.declarations if sites is None else None
        counted = (of and tuple(map(of.__getitem__, columns)) for of in (self.weights, self.first_sites))
        return Alignment(
            taxa, tuple(sequences), self.notes, self.datatype, regions, polymorphisms, declarations, *counted
        )

    def rows_without_data(self) -> list[int]:
        polymorphic = {row for row, _, _ in self.polymorphisms}
        return [
            row
            for row, sequence in enumerate(self.sequences)
            if row not in polymorphic
            and not any(sequence[start:stop].strip(ALPHABETS[of].no_data) for of, start, stop in self.regions)
        ]

    def warnings(self) -> list[str]:
        """What is allowed but probably not meant, each with what to do about it."""
        warnings = list(self.notes)
        if empty := [self.taxa[row] for row in self.rows_without_data()]:
            unknown = "gaps, ? or N" if self.datatype == "dna" else "gaps and unknown states"
            warnings.append(
                f"There is no data for {listed(empty)}: only {unknown}. Such a taxon can attach anywhere, "
                "which lowers the support of every split. Leave it out with exclude_taxa=."
            )
        return warnings + skipping_characters(self)

    def _written_sets(self) -> "NDArray[np.uint32]":
        import numpy as np

        codes = np.frombuffer("".join(self.sequences).encode(), np.uint8).reshape(self.n_taxa, self.n_sites)
        sets = np.empty(codes.shape, np.uint32)
        for datatype, start, stop in self.regions:
            meanings = ALPHABETS[datatype].set_of_code
            table = np.array([meanings.get(chr(code), 0) for code in range(128)], np.uint32)
            sets[:, start:stop] = table[codes[:, start:stop]]
        for row, site, states in self.polymorphisms:
            sets[row, site] = states
        return sets


def check_size(n_taxa: int, n_sites: int) -> None:
    if n_taxa < limits.MIN_TAXA:
        raise Fault(f"a tree needs at least {limits.MIN_TAXA} taxa, and the alignment has {n_taxa}.")
    if n_taxa > limits.MAX_TAXA:
        raise Fault(f"the alignment has more than the limit of {limits.MAX_TAXA:,} taxa.")
    if n_sites > limits.MAX_SITES:
        raise Fault(f"the alignment has more than the limit of {limits.MAX_SITES:,} sites.")
    if n_sites == 0:
        raise Fault("the alignment has no sites.")


def regions_of(site_datatypes: Iterable[str]) -> tuple[Region, ...]:
    return _merged(Region(datatype, site, site + 1) for site, datatype in enumerate(site_datatypes))


def _merged(regions: Iterable[Region]) -> tuple[Region, ...]:
    runs = (list(run) for _, run in itertools.groupby(regions, lambda region: region.datatype))
    return tuple(run[0]._replace(stop=run[-1].stop) for run in runs)


def _regions(given: Sequence[Region], datatype: str, sequences: Sequence[str]) -> tuple[Region, ...]:
    regions = [Region(*region) for region in given] or [
        Region(guess_datatype(sequences) if datatype == "auto" else datatype, 0, max(map(len, sequences)))
    ]
    for region, start in zip(regions, [0, *(region.stop for region in regions)], strict=False):
        if region.datatype not in ALPHABETS:
            raise Fault(f"the datatype is {shown(str(region.datatype))}, not auto, {', '.join(ALPHABETS)}.")
        if not start == region.start < region.stop:
            raise Fault("the regions must follow each other from site 0, with no gap.")
    return _merged(regions)


def without_sets(sequences: Sequence[str]) -> tuple[list[str], dict[tuple[int, int], str]]:
    """The sequences with ? for each set of states, and the symbols of the set at each (row, site)."""
    plain, sets = list(sequences), {}
    for row, sequence in enumerate(sequences):
        if "{" in sequence or "(" in sequence:
            pieces, site = _STATE_SET.split(sequence), -1
            for before, symbols in zip(pieces[::2], pieces[1::2], strict=False):
                site += len(before) + 1
                sets[row, site] = re.sub(r"[\s,/]", "", symbols)
            plain[row] = "?".join(pieces[::2])
    return plain, sets


def _coded(
    taxa: Sequence[str], sequences: list[str], sets: dict[tuple[int, int], str], regions: Sequence[Region]
) -> tuple[tuple[str, ...], list[tuple[int, int, int]]]:
    """A tip is scored alike whether it is uncertain or polymorphic, so {AG} and (AG) both become R."""
    coded = [
        "".join(ALPHABETS[datatype].to_codes(sequence[start:stop]) for datatype, start, stop in regions)
        for sequence in sequences
    ]
    polymorphisms, edited = [], {row: list(coded[row]) for row in {row for row, _ in sets}}
    for (row, site), symbols in sets.items():
        alphabet = next(ALPHABETS[region.datatype] for region in regions if site < region.stop)
        if foreign := alphabet.foreign_symbols(symbols):
            found = f"taxon {shown(taxa[row])} has {foreign[0]!r} at column {site + 1}"
            raise TaxonFault(why_foreign(found, foreign[0], sequences[row], alphabet.name), row)
        states = reduce(or_, (alphabet.set_of_code[code] for code in alphabet.to_codes(symbols)))
        codes = [code for code, meaning in alphabet.set_of_code.items() if meaning == states]
        if codes:
            edited[row][site] = CODE_OF_SET[states] if alphabet is DNA else codes[-1]
        else:
            polymorphisms.append((row, site, states))
    for row, cells in edited.items():
        coded[row] = "".join(cells)
    return tuple(coded), polymorphisms


def _check_names(taxa: tuple[str, ...]) -> None:
    first_row: dict[str, int] = {}
    for row, name in enumerate(taxa):
        if not name.strip():
            raise TaxonFault(f"sequence {row + 1} has no name.", row)
        if _UNWRITABLE.search(name):
            raise TaxonFault(f"the name {shown(name)} holds a control character. Remove it.", row)
        if first_row.setdefault(name, row) != row:
            rows = f"sequences {first_row[name] + 1} and {row + 1}"
            raise TaxonFault(f"duplicate name {shown(name)} ({rows}). Give each taxon its own name.", row)


def _check_symbols(taxa: Sequence[str], sequences: Sequence[str], region: Region) -> None:
    for row, sequence in enumerate(sequences):
        part = sequence[region.start : region.stop]
        if foreign := ALPHABETS[region.datatype].foreign_symbols(part):
            column = region.start + part.index(foreign[0]) + 1
            found = f"taxon {shown(taxa[row])} has {foreign[0]!r} at column {column}"
            raise TaxonFault(why_foreign(found, foreign[0], part, region.datatype), row)


def _check_no_dna(taxa: Sequence[str], sequences: Sequence[str]) -> None:
    """Every base is also an amino acid's letter, so DNA would pass unseen among proteins."""
    for row, sequence in enumerate(sequences):
        if is_surely_dna(sequence):
            raise TaxonFault(
                f"taxon {shown(taxa[row])} looks like DNA, and most of the others like protein. Translate or "
                "remove it, or give datatype=protein.",
                row,
            )


def _check_lengths(taxa: Sequence[str], sequences: Sequence[str]) -> None:
    lengths = [len(sequence) for sequence in sequences]
    usual = statistics.mode(filter(None, lengths))
    for row, length in enumerate(lengths):
        if length != usual:
            raise TaxonFault(
                f"the sequences are not aligned: taxon {shown(taxa[row])} has length {length}, but "
                f"{shown(taxa[lengths.index(usual)])} has length {usual}. Align them first.",
                row,
            )
