"""Carry out a block's commands, up to its first chain, and keep the state that they leave."""

import re
from collections.abc import Container
from dataclasses import dataclass, field
from difflib import get_close_matches

from vbpinf.data.alignment import Alignment
from vbpinf.data.faults import Fault, listed, shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.mrbayes import words
from vbpinf.data.mrbayes.definitions import Definitions
from vbpinf.data.mrbayes.fates import Fates
from vbpinf.data.mrbayes.script import Step
from vbpinf.data.mrbayes.words import Unusable, Value, assignments, completed, origin_of
from vbpinf.data.partitions.scheme import Subset
from vbpinf.data.site_lists import parse_list
from vbpinf.data.statements import Origin
from vbpinf.data.tokens import Command, unmask

RATES = "equal gamma lnorm propinv invgamma adgamma kmixture"
_REPORTS = {"ancstates": "ancestral states", "possel": "sites under selection", "siteomega": "sites' omegas"}
_CALIBRATION = re.compile(r"\s*+([^\s=]++)\s*+=\s*+(\w++\s*+(?:\([^()]*+\))?)\s*+,?")


@dataclass
class Division:
    """A partition's last `lset` and `prset` values. Those with one label in `links` share that parameter.

    `datatype` is MrBayes's, and so may be "restriction".
    """

    subset: Subset
    datatype: str
    used: set[Value]
    values: dict[str, Value] = field(default_factory=dict)
    links: dict[str, tuple[int, Value]] = field(default_factory=dict)

    def value(self, name: str, default: str) -> Value:
        self.used.add(value := self.values.get(name, Value(name, default)))
        return value

    def label(self, name: str) -> int:
        return self.links[name][0] if name in self.links else 0


class MrBayesBlock:
    """All the `mrbayes` blocks that MrBayes would read, as one. Taxa are counted as in the file."""

    def __init__(self, alignment: Alignment, steps: list[Step], typed: Container[str]) -> None:
        assert alignment.declarations
        self.source, self.taxa = alignment.declarations.source, alignment.declarations.taxa
        self.fates, self.defined = Fates(), Definitions(alignment)
        self.excluded: set[int] = set()
        self.ordered: set[int] = set()
        self.deleted: set[int] = set()
        self.outgroup: tuple[int, Value] | None = None
        self.partition: Origin | None = None
        self.fixed_tree: Command | None = None
        self.chains: list[Command] = []
        self.calibrations: dict[str, Value] = {}
        self.tuning: list[Command] = []
        self._typed = typed
        self._restriction = alignment.declarations.restriction_sites
        self._datatypes = alignment.site_datatypes()
        self._last_label = 0
        self._knows_divisions = True
        self.divisions = self._fresh_divisions(self.defined.partitions["default"])
        self._carry_out(steps)

    @property
    def kept(self) -> list[int]:
        return [row for row in range(len(self.taxa)) if row not in self.deleted]

    def included(self) -> list[Division]:
        """Without the divisions whose every site is excluded."""
        return [one for one in self.divisions if not self.excluded.issuperset(one.subset.sites)]

    def shared_value(self, name: str, default: str) -> Value:
        values = [division.value(name, default) for division in self.included() or self.divisions]
        if len({"".join(value.text.lower().split()) for value in values}) > 1:
            last = max(values, key=lambda value: value.origin or Origin(""))
            raise last.not_built("a prior on the tree for only some partitions")
        return values[0]

    def chain_setting(self, name: str) -> Value | None:
        values = [value for command in self.chains for value in words.given(command, name)]
        return values[-1] if values else None

    def give_up(self, unusable: Unusable) -> None:
        """Refuse a setting, unless a typed key replaces it, and go back to MrBayes's default."""
        value = unusable.value
        if self.fates.is_settled(value) or not value.origin:
            raise unusable
        if unusable.key and unusable.key in self._typed:
            self.fates.settle(value, "noted", f"The block's {value} gives way to the typed {unusable.key}=.")
        else:
            self.fates.settle(value, "refused", str(unusable))
        for division in self.divisions:
            division.values = {name: one for name, one in division.values.items() if one != value}
            division.links = {name: link for name, link in division.links.items() if link[1] != value}
        self.calibrations = {name: one for name, one in self.calibrations.items() if one != value}

    def _carry_out(self, steps: list[Step]) -> None:
        names = [_name_of(step.command) for step in steps]
        shaping = [index for index, name in enumerate(names) if _shapes_an_analysis(steps[index], name)]
        # The data's own chain is not the one meant, if another file goes on to change the model.
        last = max((index for index in shaping if steps[index].command.source != self.source), default=-1)
        ends = [
            index
            for index, name in enumerate(names)
            if name in ("mcmc", "ss", "quit")
            and not (steps[index].command.source == self.source and index < last)
        ]
        end = min(ends, default=len(steps))
        second = next((index for index in shaping if index > end), None)
        for index, (step, name) in enumerate(zip(steps, names, strict=True)):
            command = step.command
            if command.block not in ("mrbayes", ""):
                self._outside(command)
            elif index <= end:
                with self.fates.applying(command):
                    self._obey(step, name)
            elif index == second:
                where = origin_of(steps[end].command)
                place = f"line {where.line}" if where.source == command.source else str(where)
                remark = f"The mrbayes block runs several analyses. Only the first is made, up to {place}."
                self.fates.record(command, "warned", f"{remark} Remove it from the block to make the next.")
            elif second is not None and index > second:
                self.fates.record(command, "warned")
            elif name is None:
                self.fates.record(command, "warned", f"{_unknown(command)} It is not applied.")
            else:
                self.fates.pass_over(command)

    def _outside(self, command: Command) -> None:
        """The other blocks of the file with the matrix are reported with the alignment."""
        if command.name == "begin" and get_close_matches(command.block, ["mrbayes"], cutoff=0.75):
            self.fates.record(
                command, "refused", f"{shown(command.block)} is no known block. Is mrbayes meant?"
            )
            return
        if command.block == "trees":
            self.defined.define_tree(command)
        if command.source == self.source or command.name in ("tree", "utree"):
            return
        if command.block == "trees":
            self.fates.record(command)
        else:
            remark = f"The {shown(command.block)} block is not applied, here as in MrBayes."
            self.fates.record(command, "warned", remark * (command.name == "begin"))

    def _obey(self, step: Step, name: str | None) -> None:
        command = step.command
        if step.fault:
            raise Fault(step.fault)
        if name is None and (command.block or command.source != self.source):
            raise Fault(_unknown(command))
        if name is None or step.warning:
            self.fates.record(command, "warned", step.warning or f"{_unknown(command)} It is not applied.")
            return
        if name in words.RESETTING_COMMANDS:
            self._undo_tuning(command)
        if name in ("charset", "partition", "taxset", "constraint"):
            if not self.defined.define(command._replace(name=name)):
                self.fates.record(command, "noted")
        elif name in ("exclude", "include", "ctype", "delete", "restore", "outgroup"):
            if self.defined.needs_a_refused_one(command.body):
                self.fates.record(command, "noted")
            else:
                self._choose(name, command)
        elif name not in ("begin", "execute"):
            words.check_ended(command)
            self._set(name, command)

    def _set(self, name: str, command: Command) -> None:
        match name:
            case "lset" | "prset":
                self._assign(command._replace(name=name))
            case "link" | "unlink":
                self._link(command._replace(name=name))
            case "calibrate":
                self._calibrate(command._replace(name=name))
            case "startvals" | "propset":
                self.tuning.append(command._replace(name=name))
                self.fates.record(command, "noted")
            case "report":
                self._report(command)
            case "set":
                known = [completed(one.name, words.SET, "setting of set") for one in assignments(command)]
                for value in words.given(command, "partition"):
                    self._set_partition(unmask(value.text), command)
                if set(known) != {"partition"}:
                    self.fates.pass_over(command)
            case _ if name in words.IDLE_COMMANDS:
                self.fates.record(command, "noted", f"`{name}` has no effect on the models that are built.")
            case _:
                if name in words.CHAIN_COMMANDS:
                    self.chains.append(command)
                self.fates.pass_over(command)

    def _choose(self, name: str, command: Command) -> None:
        match name:
            case "exclude":
                self.excluded.update(self.defined.sites(command.body))
            case "include":
                self.excluded.difference_update(self.defined.sites(command.body))
            case "ctype":
                word, _, sites = command.body.partition(":")
                kind = completed(word.strip(), ("ordered", "unordered", "irreversible"), "type of character")
                if kind == "irreversible":
                    raise Value("ctype", kind).not_built("irreversible characters")
                change = self.ordered.update if kind == "ordered" else self.ordered.difference_update
                change(set(self.defined.sites(sites)) - self._restriction)
            case "delete":
                self.deleted.update(self.defined.taxa_in(command.body))
            case "restore":
                self.deleted.difference_update(self.defined.taxa_in(command.body))
            case "outgroup":
                if len(rows := self.defined.taxa_in(command.body)) != 1:
                    raise Fault("`outgroup` takes one taxon. For several, give the key outgroup=.")
                self.outgroup = rows[0], Value("outgroup", command.body, origin_of(command), command.name)
                self.fates.written(self.outgroup[1])

    def _fresh_divisions(self, subsets: list[Subset]) -> list[Division]:
        divisions = []
        for subset in subsets:
            sites = set(subset.sites)
            if sites & self._restriction and sites - self._restriction:
                raise Fault(f"the partition {shown(subset.name)} mixes restriction data with another type.")
            datatype = "restriction" if sites & self._restriction else self._datatypes[min(sites, default=0)]
            divisions.append(Division(subset, datatype, self.fates.used))
        return divisions

    def _set_partition(self, name: str, command: Command) -> None:
        self._knows_divisions = False
        if self.defined.needs_a_refused_one(name):
            return
        partitions = self.defined.partitions
        numbered = {str(number): key for number, key in enumerate(partitions, 1)}
        key = nexus_key(name) if nexus_key(name) in partitions else numbered.get(name)
        if key is None:
            raise Fault(f"there is no partition {shown(name)}, only {listed(list(partitions))}.")
        undone = {value for one in self.divisions for value in one.values.values()}
        undone |= {value for one in self.divisions for _, value in one.links.values()}
        self.divisions, self._knows_divisions = self._fresh_divisions(partitions[key]), True
        self.partition = origin_of(command)
        self._undo_tuning(command)
        for value in undone:
            self.fates.settle(value, "warned")
        remark = (
            "`set partition` undoes the lset, prset and link commands before it, as it does in MrBayes. Move "
            "it above them to keep them."
        )
        self.fates.record(command, "warned" if undone else "applied", remark * bool(undone))

    def _undo_tuning(self, command: Command) -> None:
        if self.tuning:
            remark = f"`{command.name}` undoes the startvals and propset before it, as it does in MrBayes."
            self.fates.record(command, "warned", f"{remark} Move it above them to keep them.")
            self.tuning = []

    def _divisions_in(self, value: Value) -> list[Division]:
        """All of them once `set partition` is refused, so that the faults of later settings still show."""
        if not self._knows_divisions:
            return self.divisions
        numbers = parse_list(value.text.strip().strip("()"), len(self.divisions), kind="partition")
        if not numbers:
            raise Fault(f"{value} names no partition.")
        return [self.divisions[number] for number in numbers]

    def _assign(self, command: Command) -> None:
        known, divisions = words.LSET if command.name == "lset" else words.PRSET, self.divisions
        for value in assignments(command):
            try:
                value = value._replace(name=completed(value.name, known, f"setting of {command.name}"))
                self.fates.written(value)
                if value.name == "applyto":
                    divisions = self._divisions_in(value)
                    self.fates.settle(value, "applied")
                else:
                    self._assign_one(value, divisions)
            except Fault as fault:
                self.fates.settle(value, "refused", str(fault))

    def _assign_one(self, value: Value, divisions: list[Division]) -> None:
        is_invariant = value.name == "rates" and value.call(RATES)[0] in ("propinv", "invgamma")
        unmoved = [one for one in divisions if is_invariant and one.datatype in ("standard", "restriction")]
        for division in divisions:
            if not any(division is one for one in unmoved):
                division.values[value.name] = value
        if unmoved:
            names = listed([one.subset.name for one in unmoved])
            self.fates.remark(
                value, "noted", f"As in MrBayes, {value} leaves the partition {names} as it was."
            )

    def _link(self, command: Command) -> None:
        for value in assignments(command):
            try:
                value = value._replace(name=completed(value.name, words.LINK, "parameter to link"))
                self._last_label += 1
                for division in self._divisions_in(value):
                    self._last_label += command.name == "unlink"
                    division.links[value.name] = self._last_label, value
                self.fates.written(value)
            except Fault as fault:
                self.fates.settle(value, "refused", str(fault))

    def _calibrate(self, command: Command) -> None:
        for found in words.entries(command, _CALIBRATION, "expected name=age, and found"):
            value = Value(unmask(found[1]), found[2], origin_of(command, found.start(1)), command.name)
            self.calibrations[nexus_key(value.name)] = value
            self.fates.written(value)

    def _report(self, command: Command) -> None:
        asked = [
            what
            for value in assignments(command)
            for name, what in _REPORTS.items()
            if name.startswith(value.name) and value.text.lower().startswith("y")
        ]
        if asked:
            remark = (
                f"`report` asks for {' and '.join(asked)}, which are not reported. The trees are as asked."
            )
            cure = (
                " For chosen characters, put them in a table and run `vbpinf ancestors run=... traits=...`."
            )
            self.fates.record(command, "warned", remark + cure * (_REPORTS["ancstates"] in asked))
        else:
            self.fates.pass_over(command)


def _shapes_an_analysis(step: Step, name: str | None) -> bool:
    if name in words.CHAIN_COMMANDS:
        return bool(words.given(step.command, "data"))
    return name in words.MODEL_COMMANDS or bool(
        step.fault or (name == "set" and words.given(step.command, "partition"))
    )


def _name_of(command: Command) -> str | None:
    try:
        return completed(command.name, words.COMMANDS, "") if command.block in ("mrbayes", "") else ""
    except Fault:
        return None


def _unknown(command: Command) -> str:
    try:
        return completed(command.name, words.COMMANDS, "command of MrBayes")
    except Fault as fault:
        return str(fault)
