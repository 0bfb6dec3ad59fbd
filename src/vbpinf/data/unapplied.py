"""Words for what a NEXUS file says about the analysis and the run does not do."""

import re

from vbpinf.data.declarations import Declarations
from vbpinf.data.faults import listed
from vbpinf.data.partitions.nexus_sets import definition
from vbpinf.data.tokens import Command

_OTHER_PROGRAMS = ("paup", "garli", "beast", "phycas", "poy", "tnt")
_COMMANDS_SHOWN = 8


def unapplied(
    declarations: Declarations,
    sets_applied: bool = False,
    block_applied: bool = False,
    is_alignment: bool = True,
) -> tuple[list[str], list[str]]:
    """Warnings, for what asks for another analysis, and notes, for what only offers one."""
    found = declarations.commands
    warnings, notes = [], []
    block = [command for command in found if command.block == "mrbayes"]
    if block and not block_applied:
        warnings += _block(block, sets_applied, None if is_alignment else declarations.source)
    others = [command for command in found if command.block != "mrbayes"]
    if not sets_applied:
        cure = (
            "Write it in the mrbayes block, as `exclude` or `ctype`."
            if block_applied
            else "Give partitions=own to apply it."
        )
        warnings += [
            f"`{command.name}` on line {command.line} is not applied, so {effect}. {cure}"
            for command in others
            if (effect := _effect_of_skipping(command))
        ]
        if names := set_names(others if block_applied else list(found)):
            cure = "Copy them into the mrbayes block" if block_applied else "Give partitions=own"
            notes.append(f"The character sets {listed(names)} are not used. {cure} to partition by them.")
    warnings += [
        f"`{command.name}` on line {command.line} is not applied: {reason}"
        for command in others
        if (reason := _never_applied(command))
    ]
    for command in others:
        if command.name == "begin" and command.block in _OTHER_PROGRAMS:
            notes.append(
                f"The model and search settings of the `{command.block}` block on line {command.line} are "
                "not applied. Give model=, rates=, outgroup= and constraints=."
            )
    if trees := [command.line for command in others if command.name in ("tree", "utree")]:
        notes.append(
            f"The trees from line {trees[0]} of the file are not used. To hold the analysis to one, give "
            "constraints=."
        )
    return warnings, notes


def _block(block: list[Command], sets_applied: bool, other_file: str | None) -> list[str]:
    taken = {"begin", "charset", "partition", "set"} if sets_applied else {"begin"}
    names = list(dict.fromkeys(command.name[:20] for command in block if command.name not in taken))
    if not names:
        return []
    commands = ", ".join(names[:_COMMANDS_SHOWN]) + ", ..." * (len(names) > _COMMANDS_SHOWN)
    place = f"on line {block[0].line}" + (f" of {other_file}" if other_file else "")
    cure = "Copy it into the alignment's file and give" if other_file else "Give"
    but = ", but for its character sets" if sets_applied else ""
    return [
        f"The mrbayes block {place} ({commands}) is not applied{but}. {cure} mrbayes_block=true to apply it."
    ]


def _in_force(command: Command) -> str:
    """The body of a starred definition. Mesquite writes such ones that say nothing."""
    found = definition(command)
    return found.body.strip() if found and found.starred else ""


def _effect_of_skipping(command: Command) -> str | None:
    if command.name in ("exclude", "eliminate") or (command.name == "exset" and _in_force(command)):
        return "its sites are used"
    types = {"typeset": _in_force(command), "ctype": command.body}.get(command.name, "")
    names = re.findall(r"([^\s,:]++)\s*+:\s*+[^\s,]", types)
    if command.name == "options":
        names = re.findall(r"(?i)deftype\s*=\s*(\S+)", command.body)
    return (
        "its characters are unordered"
        if any(not name.lower().startswith("unord") for name in names)
        else None
    )


def _never_applied(command: Command) -> str | None:
    if command.name == "delete":
        return "every taxon is used. Remove those from the matrix, or delete them in a mrbayes block."
    weights = {"wtset": _in_force(command), "weights": command.body}.get(command.name, "")
    if set(re.findall(r"([^\s,:]++)\s*+:", weights)) - {"1", "1.0", "1.00"}:
        return "every site has the weight 1. Remove those that should not count."
    if command.name in ("options", "pset") and re.search(r"(?i)gapmode\s*=\s*new", command.body):
        return "a gap counts as missing data. Code gaps as standard characters to use them."
    return None


def set_names(commands: list[Command]) -> list[str]:
    definitions = [(command.name, found) for command in commands if (found := definition(command))]
    sets = [found.name for kind, found in definitions if kind == "charset"]
    divided = ("charpartition", "partition", "codonposset")
    return sets or [found.name for kind, found in definitions if kind in divided and "," in found.body]
