"""The sets and assumptions of a NEXUS file: `charset`, `charpartition`, `exset`, `typeset` and their kin."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from vbpinf.data.faults import Fault, listed, on_line, shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.partitions.model_names import is_model, model_and_datatype
from vbpinf.data.partitions.scheme import Scheme, Subset
from vbpinf.data.site_lists import parse_list
from vbpinf.data.tokens import Command, unmask

_HEAD = re.compile(r"\s*+(\*?)\s*+([^=(]*+)(?:\(([^()]*+)\))?\s*+=(.*)", re.DOTALL)
_OUTSIDE_BRACES = re.compile(r",(?![^{}]*+\})")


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


class CharacterSets:
    """The `charset`s so far, and the lists of sites that may name them."""

    def __init__(self, n_sites: int) -> None:
        self.n_sites = n_sites
        self.defined: dict[str, Subset] = {}

    def sites(self, masked: str) -> list[int]:
        return parse_list(masked, self.n_sites, lambda name: getattr(self.named(name), "sites", None))

    def named(self, name: str) -> Subset | None:
        return self.defined.get(nexus_key(name))

    def define(self, command: Command) -> None:
        name, _, _, body = required_definition(command)
        if ":" in body:
            file = shown(unmask(body.partition(":")[0].strip()))
            raise Fault(f"the set {shown(name)} is of another file, {file}. Join the alignments in one.")
        datatype = None
        if typed := re.match(r"(?i)\s*+(DNA|AA|BIN|MORPH|CODON[0-9]*)\s*+,", body):
            datatype, body = model_and_datatype(typed[1])[1], body[typed.end() :]
        self.defined[nexus_key(name)] = Subset(name, self.sites(body), None, command.line, datatype)

    def mrbayes_partition(self, command: Command) -> list[Subset]:
        """`partition name = 2: first, second`."""
        count, _, lists = required_definition(command).body.rpartition(":")
        subsets = [self._subset(one, f"part{n}", command.line) for n, one in enumerate(lists.split(","), 1)]
        if count.strip() != str(len(subsets)):
            raise Fault(f"the partition declares {shown(count.strip())} subsets, and lists {len(subsets)}.")
        return subsets

    def labelled(self, command: Command) -> list[Subset]:
        """`label: sites, label: sites`. IQ-TREE writes a set's model as its label."""
        entries: list[list[str]] = []
        for piece in _OUTSIDE_BRACES.split(required_definition(command).body):
            label, colon, sites = piece.rpartition(":")
            if colon or not entries:
                entries.append([unmask(label.strip()), sites])
            else:
                entries[-1][1] += " " + sites
        subsets = []
        for number, (label, sites) in enumerate(entries, 1):
            # IQ-TREE's own output gives each set's estimated rate in braces.
            subset = self._subset(re.sub(r"\{[^{}]*+\}", "", sites), label or f"part{number}", command.line)
            if command.name == "charpartition" and is_model(label) and not self.named(label):
                name = subset.name if subset.name != label else f"part{number}"
                subset = subset._replace(name=name, model=model_and_datatype("".join(label.split()))[0])
            elif command.name != "charpartition" or (label and not label.isdigit()):
                subset = subset._replace(name=label)
            subsets.append(subset)
        return subsets

    def _subset(self, masked: str, name: str, line: int) -> Subset:
        return self.named(unmask(masked.strip())) or Subset(name, self.sites(masked), None, line)


def nexus_scheme(commands: Iterable[Command], n_sites: int, wanted: str | None = None) -> Scheme:
    """The partition that is `wanted` or in force, or else the sets, with the assumptions in force."""
    sets, scheme = CharacterSets(n_sites), Scheme()
    partitions: dict[str, list[Subset]] = {}
    in_force, codons = None, []
    for command in commands:
        with on_line(command.line):
            starred = (found := definition(command)) is not None and found.starred
            if command.name == "charset":
                sets.define(command)
            elif command.name in ("charpartition", "partition"):
                name = required_definition(command).name
                read = sets.labelled if command.name == "charpartition" else sets.mrbayes_partition
                partitions[name], in_force = read(command), name if starred else in_force
            elif command.name == "set" and (chosen := re.search(r"(?i)\bpar\w*\s*=\s*(\S+)", command.body)):
                in_force = unmask(chosen[1])
            elif command.name == "codonposset":
                codons = codon_subsets(sets, command)
            elif command.block != "mrbayes":
                _assume(scheme, sets, command, starred)
    scheme.subsets = (
        _chosen_partition(partitions, wanted, in_force, scheme) or _finest_sets(sets, scheme) or codons
    )
    return scheme


def codon_subsets(sets: CharacterSets, command: Command) -> list[Subset]:
    """None for the set that Mesquite writes unasked, in which no site has a position."""
    names = {"1": "pos1", "2": "pos2", "3": "pos3", "N": "noncoding", "?": "unspecified"}
    subsets = [one._replace(name=names.get(one.name.upper(), one.name)) for one in sets.labelled(command)]
    return subsets if len(subsets) > 1 else []


def _assume(scheme: Scheme, sets: CharacterSets, command: Command, starred: bool) -> None:
    if command.name == "exset" and starred:
        scheme.excluded.update(sets.sites(required_definition(command).body))
    elif command.name in ("eliminate", "exclude"):
        scheme.excluded.update(sets.sites(command.body))
    elif command.name == "include":
        scheme.excluded.difference_update(sets.sites(command.body))
    elif command.name == "options" and (default := re.search(r"(?i)deftype\s*=\s*(\S+)", command.body)):
        _set_type(scheme, default[1], range(sets.n_sites))
    elif (command.name == "typeset" and starred) or command.name == "ctype":
        named = command._replace(name="typeset", body=command.body if starred else f"={command.body}")
        for subset in sets.labelled(named):
            _set_type(scheme, subset.name, subset.sites)


def _set_type(scheme: Scheme, name: str, sites: Iterable[int]) -> None:
    if name.lower() in ("ord", "ordered"):
        scheme.ordered.update(sites)
    elif name.lower() in ("unord", "unordered"):
        scheme.ordered.difference_update(sites)
    elif list(sites):
        raise Fault(f"characters of the type {shown(name)} are not built, only `unord` and `ord`.")


def _chosen_partition(
    partitions: dict[str, list[Subset]], wanted: str | None, in_force: str | None, scheme: Scheme
) -> list[Subset]:
    names = {nexus_key(name): name for name in partitions}
    if wanted and nexus_key(wanted) not in names:
        raise Fault(f"it has no partition {shown(wanted)}. It has {listed(list(partitions)) or 'none'}.")
    name = names.get(nexus_key(wanted or in_force or ""))
    if name is None and len(partitions) > 1:
        first = next(iter(partitions))
        raise Fault(
            f"it defines the partitions {listed(list(partitions))}, and none is in force. Name one after a "
            f"colon, as in partitions=own:{first} or partitions=FILE:{first}."
        )
    if name is not None and len(partitions) > 1:
        scheme.notes.append(f"Of the file's {len(partitions)} ways to partition, {shown(name)} is used.")
    return partitions[name] if name is not None else next(iter(partitions.values()), [])


def _finest_sets(sets: CharacterSets, scheme: Scheme) -> list[Subset]:
    """Without those that smaller ones make up, as its codon positions do a gene."""
    members = {one.name: set(one.sites) - scheme.excluded for one in sets.defined.values()}
    unions = [
        name
        for name, sites in members.items()
        if sites and sites == set().union(*(other for other in members.values() if other < sites))
    ]
    if unions:
        scheme.notes.append(f"No partition is made of {listed(unions)}, which smaller sets make up.")
    return [one for one in sets.defined.values() if members[one.name] and one.name not in unions]
