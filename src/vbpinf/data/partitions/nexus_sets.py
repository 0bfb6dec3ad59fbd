"""How NEXUS writes sets of sites: `charset`, and the lists of `charpartition` and its kin."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from vbpinf.data.faults import Fault, shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.partitions.model_words import is_model, read_word
from vbpinf.data.partitions.scheme import Subset
from vbpinf.data.site_lists import parse_list
from vbpinf.data.tokens import Command, unmask

_HEAD = re.compile(r"\s*+(\*?)\s*+([^=(]*+)(?:\(([^()]*+)\))?\s*+=(.*)", re.DOTALL)
_OUTSIDE_BRACES = re.compile(r",(?![^{}]*+\})")
_BRACES = re.compile(r"\{[^{}]*+\}")
_TYPE = re.compile(r"(?i)\s*+(DNA|NT|AA|PROT|BIN|MORPH(?:\{[0-9]+\})?|MULTI|CODON[0-9]*)\s*+(?:,|$)")
_LONE_FILE = re.compile(r"(?i)\S+\.(?:fa|faa|fna|fas|fasta|phy|phylip|nex|nexus|aln)")

GIVEN_ALIGNMENT = "alignment"


class Definition(NamedTuple):
    """A command of the form `charset * name (options) = body`. The star makes it the one in force."""

    name: str
    starred: bool
    options: str
    body: str


def definition(command: Command) -> Definition | None:
    found = _HEAD.fullmatch(command.body)
    return found and Definition(unmask(found[2].strip()), bool(found[1]), found[3] or "", found[4])


def required_definition(command: Command) -> Definition:
    if not (found := definition(command)):
        raise Fault(f"`{command.name}` needs a name and `=`.", command.line)
    if "vector" in found.options.lower():
        raise Fault(f"`{command.name}` in the vector form is not read. List the sites.", command.line)
    return found


def named_files(commands: Iterable[Command]) -> dict[str, tuple[int, str | None]]:
    """The alignments that sets are of, each with its first line, and its data type if they agree on one."""
    lines: dict[str, int] = {}
    types: dict[str, set[str | None]] = {}
    for command in commands:
        if command.name == "charset" and (found := definition(command)):
            files, word, sites = _set_parts(found.body)
            for file in files or [GIVEN_ALIGNMENT] * bool(re.search(r"(?<![\w.])[0-9]", sites)):
                lines.setdefault(file, command.line)
                is_known = word and not word.upper().startswith("CODON")
                types.setdefault(file, set()).add(read_word(word).datatype if is_known else None)
    return {
        file: (line, types[file].pop() if len(types[file]) == 1 else None) for file, line in lines.items()
    }


def _set_parts(body: str) -> tuple[list[str], str, str]:
    """IQ-TREE's `genes.phy: DNA, 1-99`, as the files, the type and the sites. It may name only a file."""
    files, _, rest = ("", "", body) if "=" in body else body.rpartition(":")
    if not files and _LONE_FILE.fullmatch(unmask(body).strip()):
        files, rest = body, ""
    typed = _TYPE.match(rest) if files or "," in rest else None
    names = [unmask(name.strip()) for name in files.split(",") if name.strip()]
    return names, typed[1] if typed else "", rest[typed.end() :] if typed else rest


class CharacterSets:
    """The `charset`s so far, and the lists of sites that may name them.

    `files` are the columns of each file in a joined alignment. A set of a file counts from its first.
    """

    def __init__(self, n_sites: int, files: Mapping[str, range] | None = None) -> None:
        self.n_sites, self.files = n_sites, files or {}
        self.defined: dict[str, Subset] = {}

    def sites(self, masked: str) -> list[int]:
        if "=" in masked:
            raise Fault("this command runs into the next. Is its semicolon missing?")
        return parse_list(masked, self.n_sites, lambda name: getattr(self.named(name), "sites", None))

    def named(self, name: str) -> Subset | None:
        return self.defined.get(nexus_key(name))

    def define(self, command: Command) -> None:
        name, _, _, body = required_definition(command)
        files, word, listing = _set_parts(body)
        if not files and GIVEN_ALIGNMENT in self.files and not re.search("[A-Za-z]", listing):
            files = [GIVEN_ALIGNMENT]
        if absent := [file for file in files if file not in self.files]:
            cure = "Put the sets in a file of their own, and give that as partitions=."
            raise Fault(f"the set {shown(name)} is of another file, {shown(absent[0])}. {cure}")
        sites = [site for file in files for site in self.files[file]] if files else self.sites(listing)
        if files and listing.strip(" \t\n,*"):
            sites = [sites[site] for site in parse_list(listing, len(sites))]
        datatype = read_word(word).datatype if word else None
        self.defined[nexus_key(name)] = Subset(name, sorted(sites), None, command.line, datatype)

    def mrbayes_partition(self, command: Command) -> list[Subset]:
        """`partition name = 2: first, second`."""
        count, _, lists = required_definition(command).body.rpartition(":")
        subsets = [self._subset(one, f"part{n}", command.line) for n, one in enumerate(lists.split(","), 1)]
        if count.strip() != str(len(subsets)):
            raise Fault(f"the partition declares {shown(count.strip())} subsets, and lists {len(subsets)}.")
        return subsets

    def labelled(self, command: Command) -> list[Subset]:
        """`label: sites, label: sites`. IQ-TREE writes a set's model as its label."""
        entries: list[tuple[str, str, int]] = []
        body = required_definition(command).body
        line = command.line + command.body.count("\n") - body.count("\n")
        for piece in _OUTSIDE_BRACES.split(body):
            label, colon, sites = piece.rpartition(":")
            if re.search(r":\s*+\S+\s", label):
                words = " ".join(unmask(piece).split())
                raise Fault(f"a comma or a semicolon is missing in {shown(words)}.", line)
            if colon or not entries:
                own_line = line + piece.count("\n", 0, -len(piece.lstrip()))
                entries.append((unmask(label.strip()), sites, own_line))
            else:
                entries[-1] = (entries[-1][0], f"{entries[-1][1]} {sites}", entries[-1][2])
            line += piece.count("\n")
        subsets = []
        for number, (label, sites, line) in enumerate(entries, 1):
            # IQ-TREE's own output gives each set's estimated rate in braces.
            subset = self._subset(_BRACES.sub("", sites), label or f"part{number}", line)
            if command.name == "charpartition" and is_model(label) and not self._is_own_name(label, subset):
                name = subset.name if subset.name != label else f"part{number}"
                subset = subset._replace(name=name, word=label, line=line)
            elif command.name != "charpartition" or (label and not label.isdigit()):
                subset = subset._replace(name=label, line=line)
            subsets.append(subset)
        return subsets

    def _is_own_name(self, label: str, subset: Subset) -> bool:
        return getattr(self.named(label), "sites", None) == subset.sites

    def _subset(self, masked: str, name: str, line: int) -> Subset:
        return self.named(unmask(masked.strip())) or Subset(name, self.sites(masked), None, line)
