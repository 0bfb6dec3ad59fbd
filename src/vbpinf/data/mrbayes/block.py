"""Carry out a block's commands, up to its first chain, and keep the state that they leave."""

import re
from dataclasses import dataclass, field

from vbpinf.data.alignment import Alignment
from vbpinf.data.constraints import Splits, as_splits
from vbpinf.data.faults import Fault, listed, on_line, shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.mrbayes import words
from vbpinf.data.mrbayes.words import Value, assignments, completed
from vbpinf.data.partitions.nexus_sets import CharacterSets, required_definition
from vbpinf.data.partitions.scheme import Scheme, Subset, default_subsets
from vbpinf.data.site_lists import parse_list
from vbpinf.data.tokens import Command, unmask

RATES = "equal gamma lnorm propinv invgamma adgamma kmixture"
_APPLIED = words.APPLIED_COMMANDS.split()
_COMMANDS = [*_APPLIED, *words.IGNORED_COMMANDS.split(), "execute"]


@dataclass
class Division:
    """A partition's last `lset` and `prset` values. Those with one label in `links` share that parameter."""

    subset: Subset
    datatype: str
    values: dict[str, Value] = field(default_factory=dict)
    links: dict[str, int] = field(default_factory=dict)

    def value(self, name: str, default: str) -> Value:
        return self.values.get(name, Value(name, default))


class Block:
    """All of a file's `mrbayes` blocks, as one. Taxa are counted as in the file."""

    def __init__(self, alignment: Alignment) -> None:
        declarations = alignment.declarations
        found = [one for one in (declarations.commands if declarations else ()) if one.block == "mrbayes"]
        if not declarations or not found:
            raise Fault("it has no mrbayes block outside [comments]. Leave out mrbayes_block=true.")
        if len(declarations.matrices) + declarations.unused_matrices > 1:
            raise Fault("a mrbayes block is for one matrix, and the file has several. Give partitions=own.")
        self.taxa = declarations.taxa
        self.scheme = Scheme()
        self.deleted: set[int] = set()
        self.outgroup: int | None = None
        self.sets_a_partition = False
        self._datatypes = alignment.site_datatypes()
        self._sets = CharacterSets(alignment.n_sites)
        self._taxon_sets = {nexus_key(name): [row] for row, name in enumerate(self.taxa)}
        self._constraints: dict[str, Command] = {}
        self._last_label = 0
        default = [
            Subset(self._datatypes[sites[0]], sites) for sites in declarations.divisions if sites
        ] or default_subsets(alignment)
        self._partitions = {"default": default}
        self.divisions = self._fresh_divisions(default)
        self._carry_out(found)

    def included(self) -> list[Division]:
        """Without the divisions whose every site is excluded."""
        return [one for one in self.divisions if not self.scheme.excluded.issuperset(one.subset.sites)]

    def forget(self, value: Value) -> bool:
        """Go back to MrBayes's default wherever this value was set. False if it was set nowhere."""
        having = [division for division in self.divisions if division.values.get(value.name) == value]
        for division in having:
            del division.values[value.name]
        return bool(having)

    def splits(self) -> Splits:
        """Those that `topologypr` enforces, over the taxa that are not deleted."""
        prior = self.shared_value("topologypr", "uniform")
        kind, names = prior.call("uniform constraints fixed speciestree")
        if kind in ("fixed", "speciestree"):
            raise prior.not_built("a species tree" if kind == "speciestree" else "a fixed tree")
        if kind == "uniform":
            if self._constraints:
                self.scheme.notes.append(
                    "The block's constraints are not enforced, as in MrBayes without "
                    "`prset topologypr=constraints(...)`."
                )
            return ()
        kept = [row for row in range(len(self.taxa)) if row not in self.deleted]
        groups = dict(self._constrained_group(unmask(name), prior) for name in names)
        with on_line(prior.line):
            rows = {name: [new for new, row in enumerate(kept) if row in of] for name, of in groups.items()}
            return as_splits(rows, len(kept))

    def shared_value(self, name: str, default: str) -> Value:
        values = [division.value(name, default) for division in self.included() or self.divisions]
        if len({str(value).lower() for value in values}) > 1:
            raise max(values, key=lambda value: value.line or 0).not_built("a tree for only some partitions")
        return values[0]

    def _carry_out(self, commands: list[Command]) -> None:
        first_chain = None
        for command in commands:
            with on_line(command.line):
                name = completed(command.name, _COMMANDS, "command of MrBayes")
                if first_chain and name in _APPLIED and name != "set":
                    self.scheme.warnings.append(
                        f"The mrbayes block runs several analyses. Only the first is made, up to line "
                        f"{first_chain}. Remove it from the block to make the next."
                    )
                    return
                if name in ("mcmc", "mcmcp") and re.search(r"(?i)\bdata\s*=\s*n", command.body):
                    raise Value("data", "no", command.line).not_built("a run without the data")
                if name in ("mcmc", "ss"):
                    first_chain = first_chain or command.line
                elif name == "execute":
                    raise Fault("`execute` reads another file. Copy that file's commands into this block.")
                elif name in _APPLIED and not first_chain:
                    self._apply(command._replace(name=name))

    def _apply(self, command: Command) -> None:
        match command.name:
            case "charset":
                self._sets.define(command)
            case "partition":
                name = nexus_key(required_definition(command).name)
                self._partitions[name] = self._sets.mrbayes_partition(command)
            case "set":
                for setting, name in re.findall(r"(\w++)\s*+=\s*+(\S++)", command.body):
                    if len(setting) > 1 and "partition".startswith(setting.lower()):
                        self._set_partition(unmask(name), command.line)
            case "lset" | "prset":
                self._assign(command)
            case "link" | "unlink":
                self._link(command)
            case "ctype":
                self._set_type(command)
            case "exclude":
                self.scheme.excluded.update(self._sets.sites(command.body))
            case "include":
                self.scheme.excluded.difference_update(self._sets.sites(command.body))
            case _:
                self._apply_to_taxa(command)

    def _apply_to_taxa(self, command: Command) -> None:
        match command.name:
            case "taxset":
                found = required_definition(command)
                self._taxon_sets[nexus_key(found.name)] = self._taxa_in(found.body)
            case "constraint":
                name = "".join(required_definition(command).name.split()[:1])
                self._constraints[nexus_key(name)] = command
            case "delete":
                self.deleted.update(self._taxa_in(command.body))
            case "restore":
                self.deleted.difference_update(self._taxa_in(command.body))
            case "outgroup":
                if len(rows := self._taxa_in(command.body)) != 1:
                    raise Fault("`outgroup` takes one taxon. For several, give the key outgroup=.")
                self.outgroup = rows[0]

    def _taxa_in(self, masked: str) -> list[int]:
        def named(name: str) -> list[int] | None:
            return [self.taxa.index(name)] if name in self.taxa else self._taxon_sets.get(nexus_key(name))

        return parse_list(masked, len(self.taxa), named, "taxon")

    def _constrained_group(self, name: str, prior: Value) -> tuple[str, list[int]]:
        numbered = {str(number): key for number, key in enumerate(self._constraints, 1)}
        command = self._constraints.get(nexus_key(name)) or self._constraints.get(numbered.get(name, ""))
        if command is None:
            raise Fault(f"{prior} names {shown(name)}, which no `constraint` defines.", prior.line)
        found = required_definition(command)
        with on_line(command.line):
            # Older blocks have a probability, always -1, where the kind now stands.
            for word in filter(str.isalpha, found.name.split()[1:]):
                if (kind := completed(word, ("hard", "negative", "partial"), "kind of constraint")) != "hard":
                    raise prior.not_built(f"a {kind} constraint")
            return found.name.split()[0], self._taxa_in(found.body)

    def _fresh_divisions(self, subsets: list[Subset]) -> list[Division]:
        return [Division(one, self._datatypes[one.sites[0]] if one.sites else "") for one in subsets]

    def _set_partition(self, name: str, line: int) -> None:
        numbered = {str(number): key for number, key in enumerate(self._partitions, 1)}
        key = nexus_key(name) if nexus_key(name) in self._partitions else numbered.get(name)
        if key is None:
            raise Fault(f"there is no partition {shown(name)}, only {listed(list(self._partitions))}.")
        if any(division.values or division.links for division in self.divisions):
            self.scheme.warnings.append(
                f"`set partition` on line {line} undoes the lset, prset and link commands before it, as it "
                "does in MrBayes. Move it above them to keep them."
            )
        self.divisions, self.sets_a_partition = self._fresh_divisions(self._partitions[key]), True

    def _divisions_in(self, value: Value) -> list[Division]:
        with on_line(value.line):
            numbers = parse_list(value.text.strip().strip("()"), len(self.divisions), kind="partition")
        return [self.divisions[number] for number in numbers]

    def _assign(self, command: Command) -> None:
        known, divisions = (words.LSET if command.name == "lset" else words.PRSET).split(), self.divisions
        for value in assignments(command.body, command.line):
            value = value._replace(
                name=completed(value.name, known, f"setting of {command.name}", value.line)
            )
            if value.name == "applyto":
                divisions = self._divisions_in(value)
                continue
            # MrBayes leaves standard characters as they were when asked for invariant sites.
            is_invariant = value.name == "rates" and value.call(RATES)[0] in ("propinv", "invgamma")
            for division in divisions:
                if is_invariant and division.datatype == "standard":
                    name = shown(division.subset.name)
                    self.scheme.notes.append(f"As in MrBayes, {value} leaves the partition {name} as it was.")
                else:
                    division.values[value.name] = value

    def _link(self, command: Command) -> None:
        for value in assignments(command.body, command.line):
            name = completed(value.name, words.LINK.split(), "parameter to link", value.line)
            self._last_label += 1
            for division in self._divisions_in(value):
                self._last_label += command.name == "unlink"
                division.links[name] = self._last_label
                division.values[f"link {name}"] = value._replace(name=f"{command.name} {name}")

    def _set_type(self, command: Command) -> None:
        word, _, sites = command.body.partition(":")
        kind = completed(word.strip(), ("ordered", "unordered", "irreversible"), "type of character")
        if kind == "irreversible":
            raise Value("ctype", kind, command.line).not_built("irreversible characters")
        change = self.scheme.ordered.update if kind == "ordered" else self.scheme.ordered.difference_update
        change(self._sets.sites(sites))
