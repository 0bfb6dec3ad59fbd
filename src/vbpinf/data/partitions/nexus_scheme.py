"""The partitions and assumptions that a NEXUS file's commands put in force."""

import difflib
import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.partitions.model_words import is_model
from vbpinf.data.partitions.nexus_sets import CharacterSets, definition, required_definition
from vbpinf.data.partitions.scheme import Scheme, Subset
from vbpinf.data.site_lists import spelt_sites
from vbpinf.data.tokens import Command, unmask

_DEFINING = ("charset", "charpartition", "partition", "codonposset", "exset", "typeset")
# Real commands that look like misspellings of those.
_LOOKALIKES = ("taxpartition", "treepartition", "treeset", "changeset", "charlabels")
# Labels that say nothing: PartitionFinder's, and numbers.
_NO_LABEL = re.compile(r"(?i)(?:group|subset|part|p)?[0-9]*")


class _Partitioning(NamedTuple):
    """One of a file's ways to partition."""

    name: str
    subsets: list[Subset]
    command: Command


def nexus_scheme(
    commands: Iterable[Command],
    n_sites: int,
    wanted: str | None = None,
    source: str = "",
    files: Mapping[str, range] | None = None,
) -> Scheme:
    """The partition that is `wanted` or in force, or else the sets, with the assumptions in force.

    The ledger has the commands that it used or refused. The caller reports the others.
    """
    sets, scheme = CharacterSets(n_sites, files), Scheme(source=source)
    partitionings: dict[str, _Partitioning] = {}
    in_force, codons, replaced = None, [], []
    for command in commands:
        starred = (found := definition(command)) is not None and found.starred
        chosen = command.name == "set" and re.search(r"(?i)\bpar\w*\s*=\s*(\S+)", command.body)
        if not (chosen or _is_ours(command, starred)):
            _check_spelling(command, scheme)
            continue
        with scheme.applying(command.line, command.name):
            if chosen:
                in_force = unmask(chosen[1])
            elif command.name == "charset":
                replaced += _define_set(sets, command)
            elif command.name in ("charpartition", "partition"):
                name = _define_partitioning(partitionings, sets, command, scheme)
                in_force = name if starred else in_force
            elif command.name == "codonposset":
                codons = codon_subsets(sets, command)
            else:
                _assume(scheme, sets, command, starred)
    if scheme.is_refused:
        return scheme
    if partitioning := _chosen_partitioning(partitionings, wanted, in_force, scheme):
        scheme.subsets = partitioning.subsets
        _check_labels(partitioning, sets, scheme)
        _leave_out_unlisted(partitioning, sets, scheme)
    else:
        scheme.subsets = _finest_sets(sets, scheme) or codons
    _report_replaced(replaced, scheme)
    for file, columns in sets.files.items():
        if unused := set(columns) - scheme.covered_sites():
            scheme.excluded |= unused
            sites = spelt_sites(site - columns.start for site in unused)
            scheme.report(None, "charset", "warned", f"no set holds {sites} of {file}, so they are left out.")
    return scheme


def _is_ours(command: Command, starred: bool) -> bool:
    if command.name in ("charset", "charpartition", "partition", "codonposset"):
        return True
    if command.name == "options":
        return "deftype" in command.body.lower()
    assumes = command.name in ("eliminate", "exclude", "include", "ctype")
    return command.block != "mrbayes" and (assumes or (starred and command.name in ("exset", "typeset")))


def _check_spelling(command: Command, scheme: Scheme) -> None:
    """A misspelt command, or one that a missing semicolon hides in another, would lose its sets or models."""
    name, cause = unmask(command.name), ""
    if command.block in ("trees", "notes", "mesquite") or "=" not in command.name + command.body:
        return
    if hidden := re.search(r"(?i)(?<!\S)(charset|charpartition)\s++[^\s=]++\s*+=", command.body):
        cause = f"a semicolon is missing before `{hidden[1]}`, or a comment is not in [brackets]."
    elif name not in (*_DEFINING, *_LOOKALIKES):
        whole = name + "".join(command.body.lower().split()[:1])  # As in `char set`.
        close = difflib.get_close_matches(whole if whole in _DEFINING else name, _DEFINING, 1, 0.8)
        if close:
            cause = f"{shown(name)} is no command. Is it `{close[0]}`?"
        elif command.block in ("sets", "") and any(
            map(is_model, re.findall(r"([^\s=,]+)\s*:", command.body))
        ):
            cause = f"{shown(name)} is no command. Models go in a `charpartition`."
    if cause:
        scheme.report(command.line, command.name, "refused", cause)


def _define_set(sets: CharacterSets, command: Command) -> list[tuple[Subset, int]]:
    """The set that it replaces, if that had other sites, with the line on which it does."""
    earlier = sets.named(name := required_definition(command).name)
    try:
        sets.define(command)
    except Fault:
        sets.defined[nexus_key(name)] = Subset(name, ())  # So that its uses are not refused as well.
        raise
    is_replaced = earlier and earlier.sites != sets.defined[nexus_key(name)].sites
    return [(earlier, command.line)] if earlier and is_replaced else []


def _report_replaced(replaced: list[tuple[Subset, int]], scheme: Scheme) -> None:
    held = scheme.covered_sites()
    for subset, line in replaced:
        cause = f"the set {shown(subset.name)} is defined again, with other sites than on line {subset.line}."
        if held.issuperset(subset.sites):
            scheme.report(line, "charset", "warned", f"{cause} From here on it has these.")
        else:
            scheme.report(line, "charset", "refused", f"{cause} Give each its own name.")


def _define_partitioning(
    partitionings: dict[str, _Partitioning], sets: CharacterSets, command: Command, scheme: Scheme
) -> str:
    """A second definition under one name takes the first's place, unless that would lose its models."""
    name = required_definition(command).name
    subsets = (sets.labelled if command.name == "charpartition" else sets.mrbayes_partition)(command)
    if earlier := partitionings.get(nexus_key(name)):
        before, now = ({tuple(one.sites): one.word for one in of} for of in (earlier.subsets, subsets))
        differs = f"the partition {shown(name)} differs from its namesake on line {earlier.command.line}"
        if any(before.values()):
            if before.keys() != now.keys() or (any(now.values()) and before != now):
                raise Fault(f"{differs}. Keep one, or rename one and choose with partitions=FILE:NAME.")
            return name
        if before.keys() != now.keys():
            scheme.report(command.line, command.name, "warned", f"{differs}, and takes its place.")
    partitionings[nexus_key(name)] = _Partitioning(name, subsets, command)
    return name


def _check_labels(partitioning: _Partitioning, sets: CharacterSets, scheme: Scheme) -> None:
    """Before a set's name, a label that is neither a model nor that name may be a misspelt model."""
    command, names = partitioning.command, {tuple(one.sites): one.name for one in sets.defined.values()}
    odd = [
        one
        for one in partitioning.subsets
        if not (one.word or sets.named(one.name) or _NO_LABEL.fullmatch(one.name))
    ]
    if any(one.word for one in partitioning.subsets):
        for one in odd:
            cause = f"{shown(one.name)} is no model, as the other labels are. Correct it, or write a number."
            scheme.report(one.line, command.name, "refused", cause)
    elif odd := [one for one in odd if tuple(one.sites) in names]:
        labels = listed(list(dict.fromkeys(one.name for one in odd)))
        scheme.report(
            odd[0].line, command.name, "warned", f"no model is called {labels}, so those are names."
        )
    if re.search(r":[^,:{}]*+\{", command.body):
        remark = "the partitions' rates, in braces after their names, are estimated anew."
        scheme.report(command.line, command.name, "noted", remark)


def _leave_out_unlisted(partitioning: _Partitioning, sets: CharacterSets, scheme: Scheme) -> None:
    """IQ-TREE analyses only the sets that are given a model."""
    if not all(one.word for one in partitioning.subsets):
        return
    held = scheme.covered_sites()
    if unlisted := [one for one in sets.defined.values() if one.sites and held.isdisjoint(one.sites)]:
        scheme.excluded.update(*(one.sites for one in unlisted))
        names = listed([one.name for one in unlisted])
        remark = f"the partition does not list {names}. As in IQ-TREE, those sites are left out."
        scheme.report(partitioning.command.line, partitioning.command.name, "warned", remark)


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
        if re.search(r"(?i)gapmode\s*=\s*new", command.body):
            remark = "`gapmode=newstate` is not applied: a gap counts as missing data."
            scheme.report(command.line, command.name, "warned", remark)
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


def _chosen_partitioning(
    partitionings: dict[str, _Partitioning], wanted: str | None, in_force: str | None, scheme: Scheme
) -> _Partitioning | None:
    names = [one.name for one in partitionings.values()]
    if wanted and nexus_key(wanted) not in partitionings:
        raise Fault(f"it has no partition {shown(wanted)}. It has {listed(names) or 'none'}.")
    chosen = partitionings.get(nexus_key(wanted or in_force or ""))
    if chosen is None and len(partitionings) > 1:
        raise Fault(
            f"it defines the partitions {listed(names)}, and none is in force. Name one after a "
            f"colon, as in partitions=own:{names[0]} or partitions=FILE:{names[0]}."
        )
    if chosen and len(partitionings) > 1:
        remark = f"of the file's {len(partitionings)} ways to partition, {shown(chosen.name)} is used."
        scheme.report(chosen.command.line, chosen.command.name, "noted", remark)
    for name, subsets, command in partitionings.values():
        if chosen and not wanted and name != chosen.name and any(one.word for one in subsets):
            remark = f"the models of {shown(name)} are not applied. To use them, add :{name} to partitions=."
            scheme.report(command.line, command.name, "warned", remark)
    return chosen or next(iter(partitionings.values()), None)


def _finest_sets(sets: CharacterSets, scheme: Scheme) -> list[Subset]:
    """Without those that smaller ones make up, as its codon positions do a gene."""
    members = {one.name: set(one.sites) - scheme.excluded for one in sets.defined.values()}
    unions = [
        name
        for name, sites in members.items()
        if sites and sites == set().union(*(other for other in members.values() if other < sites))
    ]
    if unions:
        remark = f"no partition is made of {listed(unions)}, which smaller sets make up."
        scheme.report(None, "charset", "noted", remark)
    return [one for one in sets.defined.values() if members[one.name] and one.name not in unions]
