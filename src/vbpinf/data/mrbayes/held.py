"""`propset` can switch off every move of a parameter, which then stays where `startvals` put it."""

import re
from collections import defaultdict

from vbpinf.data.faults import Fault
from vbpinf.data.mrbayes.block import MrBayesBlock
from vbpinf.data.mrbayes.words import Value, entries, origin_of
from vbpinf.data.tokens import Command

# The moves that MrBayes 3.2 makes unasked, and the setting that would fix each parameter.
_TOPOLOGY_MOVES = {"extspr", "exttbr", "nni", "parsspr"}
_CLOCK_MOVES = {"extsprclock", "nniclock", "parssprclock"}
_MOVES = {
    "tau": (_TOPOLOGY_MOVES, "topologypr"),
    "revmat": ({"dirichlet", "slider"}, "revmatpr"),
    "pi": ({"dirichlet", "slider"}, "statefreqpr"),
    "tratio": ({"dirichlet"}, "tratiopr"),
    "alpha": ({"multiplier"}, "shapepr"),
    "pinvar": ({"slider"}, "pinvarpr"),
    "ratemultiplier": ({"dirichlet", "slider"}, None),
    "v": ({"multiplier", "nodeslider", "tlmultiplier"}, None),
}
_OTHER_MOVES = {"tau": {"extss", "local", "localclock", "extssclock", "parsspr1", "parsspr2", "parstbr"}}
_OTHER_MOVES["v"] = {"nodesliderclock", "treestretch"}

_PARAMETER = r"(?P<parameter>\w++)\s*+(?:\{(?P<parts>[^{}]*+)\})?"
_CHAINS = r"\s*+(?P<chains>\([\s0-9,]*+\))?\s*+="
_PROPSET = re.compile(
    rf"\s*+(?P<move>\w++)\s*+(?:\(\s*+{_PARAMETER}[^()$]*+\)?)?\s*+\$\s*+(?P<setting>\w++){_CHAINS}"
    r"\s*+(?P<value>[-+.0-9eE]++)"
)
_STARTVALS = re.compile(rf"\s*+{_PARAMETER}{_CHAINS}\s*+(?P<value>\([^()]*+\)|[^\s()]++)")

_Parameter = tuple[str, str]  # Its name, and the partitions in its braces.


def hold_parameters(block: MrBayesBlock) -> None:
    """Give the block the fixed priors that its `propset` and `startvals` amount to."""
    starts: dict[_Parameter, tuple[Value, bool]] = {}
    stopped: dict[_Parameter, dict[str, tuple[Value, bool]]] = defaultdict(dict)
    moving: dict[_Parameter, set[str]] = defaultdict(set)
    written: dict[Value, Command] = {}
    for command in block.tuning:
        pattern = _PROPSET if command.name == "propset" else _STARTVALS
        try:
            found = list(entries(command, pattern, f"`{command.name}` is not understood from"))
        except Fault as fault:
            block.fates.record(command, "refused", str(fault))
            continue
        for entry in found:
            name = "".join(entry[0].rpartition("=")[0].split())
            value = Value(name, entry["value"], origin_of(command, entry.start("value")), command.name)
            parameter, move = _parameter_and_move(entry)
            written[value] = command
            if command.name == "startvals":
                starts[parameter] = value, bool(entry["chains"])
            elif "prob".startswith(entry["setting"].lower()):
                if re.search("[1-9]", entry["value"].lower().partition("e")[0]):
                    stopped[parameter].pop(move, None)
                    moving[parameter].add(move)
                else:
                    stopped[parameter][move] = value, bool(entry["chains"])
                    moving[parameter].discard(move)
    for parameter, moves in stopped.items():
        if moves and not moving[parameter] and _are_all(parameter[0], set(moves), len(block.kept)):
            _hold(block, parameter, list(moves.values()), starts.get(parameter))
    for value, command in written.items():
        if not block.fates.is_settled(value):
            block.fates.settle(value, "noted")
            block.fates.pass_over(command)


def _parameter_and_move(entry: re.Match[str]) -> tuple[_Parameter, str]:
    """Both may be cut short, and a move that only one parameter has needs no more."""
    name, move = (entry["parameter"] or "").lower(), (entry.groupdict().get("move") or "").lower()
    known = {one: usual | _OTHER_MOVES.get(one, set()) for one, (usual, _) in _MOVES.items()}
    known["tau"] = known["tau"] | _CLOCK_MOVES
    if not name:
        fits = sorted(
            (len(one), one, of) for of, moves in known.items() for one in moves if one.startswith(move)
        )
        if len({of for _, _, of in fits}) == 1 or (
            fits and fits[0][2] in ("tau", "v") and fits[0][1] == move
        ):
            _, move, name = fits[0]
    elif name not in known and len(names := [one for one in known if one.startswith(name)]) == 1:
        name = names[0]
    parts = "".join((entry["parts"] or "").split()).lower()
    return (name, "" if parts == "all" else parts), move


def _are_all(name: str, moves: set[str], n_taxa: int) -> bool:
    """Of a parameter whose moves we do not know, we must assume so."""
    if name not in _MOVES or moves - _MOVES[name][0] - _OTHER_MOVES.get(name, set()) - _CLOCK_MOVES:
        return name != "tau" or moves >= _TOPOLOGY_MOVES
    usual = _MOVES[name][0] - ({"exttbr"} if n_taxa < 5 else set())
    return moves >= usual or moves >= _CLOCK_MOVES or "nodesliderclock" in moves


def _hold(
    block: MrBayesBlock,
    parameter: _Parameter,
    moves: list[tuple[Value, bool]],
    start: tuple[Value, bool] | None,
) -> None:
    (name, parts), last = parameter, moves[-1][0]
    setting = _MOVES[name][1] if name in _MOVES else None
    is_shaken = name == "tau" and _leaves_start(block)
    numbers = re.findall("[0-9]{1,9}", parts)
    if any(not 1 <= int(number) <= len(block.divisions) for number in numbers):
        cause = "names a partition that does not exist. Correct it."
    elif not setting:
        cause = "can hold a parameter fixed that vbpinf cannot fix. Remove it."
    elif not start or start[1] or is_shaken or any(is_partial for _, is_partial in moves):
        cause = f"holds a parameter at no one given value. Remove it, and write prset {setting}=fixed(...)."
    else:
        fixed = Value(setting, f"fixed({start[0].text.strip('()')})", start[0].origin, "startvals")
        for division in [block.divisions[int(number) - 1] for number in numbers] or block.divisions:
            division.values[setting] = fixed
        block.fates.written(fixed)
        for value, _ in [*moves, start]:
            block.fates.settle(value, "applied")
        return
    block.fates.settle(last, "refused", f"propset {last} {cause}")


def _leaves_start(block: MrBayesBlock) -> bool:
    """Whether the chain's settings replace or perturb the starting tree."""
    changes, start = block.chain_setting("nperts"), block.chain_setting("starttree")
    return bool(changes and changes.text.strip("0")) or bool(start and start.text[:1].lower() not in "cu")
