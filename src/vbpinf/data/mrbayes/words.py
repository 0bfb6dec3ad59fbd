"""MrBayes's vocabulary. Any word may be cut short while only one begins that way."""

# ruff: noqa: SIM905

import math
import re
from collections.abc import Iterable, Iterator
from difflib import get_close_matches
from typing import NamedTuple

from vbpinf.data.faults import Fault, shown
from vbpinf.data.statements import Origin
from vbpinf.data.tokens import Command, unmask

MODEL_COMMANDS = (
    "calibrate charset constraint ctype delete exclude include link lset outgroup partition propset prset "
    "restore startvals taxset unlink"
).split()
CHAIN_COMMANDS = ["mcmc", "mcmcp", "ss", "ssp"]
# These define what only a refused model would use.
IDLE_COMMANDS = ["databreaks", "pairs", "speciespartition"]
# After these MrBayes sets up its parameters and moves anew.
RESETTING_COMMANDS = (
    "calibrate delete exclude include link lset prset report restore showparams unlink".split()
)
_OTHER_COMMANDS = (
    "about acknowledgments begin charstat citations compareref comparetree disclaimer execute help log "
    "manual plot props quit report set showbeagle showmatrix showmcmctrees showmodel showmoves showparams "
    "showusertrees sump sumss sumt taxastat usertree version"
).split()
COMMANDS = [*MODEL_COMMANDS, *CHAIN_COMMANDS, *IDLE_COMMANDS, *_OTHER_COMMANDS]

LSET = (
    "applyto nucmodel nst code ploidy rates ngammacat nlnormcat nmixtcat nbetacat omegavar covarion "
    "coding parsmodel usegibbs gibbsfreq augment statefreqmodel statefrmod"
).split()
PRSET = (
    "applyto tratiopr revmatpr revratepr aamodelpr aarevmatpr omegapr ny98omega1pr ny98omega3pr m3omegapr "
    "codoncatfreqs statefreqpr rootfreqpr shapepr ratecorrpr pinvarpr covswitchpr symdirihyperpr "
    "topologypr brlenspr treeagepr treeheightpr speciationpr extinctionpr fossilizationpr samplestrat "
    "sampleprob popsizepr popvarpr thetapr growthpr nodeagepr clockratepr clockvarpr cppratepr "
    "cppmultdevpr tk02varpr igrvarpr ibrvarpr ilnvarpr wnvarpr mixedvarpr ratepr generatepr browncorrpr "
    "brownscalepr"
).split()
LINK = (
    "tratio revmat omega statefreq shape pinvar correlation ratemultiplier switchrates topology brlens "
    "speciationrate extinctionrate fossilizationrate popsize growthrate aamodel cpprate cppmultdev "
    "cppevents tk02var tk02branchrates igrvar igrbranchrates ilnvar ilnbranchlens wnvar wnbranchrates "
    "mixedvar mixedbrchrates"
).split()
SET = (
    "autoclose partition nowarnings quitonerror autoreplace npthreads userlevel seed swapseed scientific dir "
    "usebeagle beagledevice beagleprecision beaglesse beagleopenmp beaglethreads beaglescaling beaglefreq "
    "beagleresource beaglethreadcount beaglefloattips speciespartition precision mode"
).split()

# What to type in place of a setting that is not built. Any value of that key replaces the setting.
_REPLACED_BY = {
    "model": "nst nucmodel covarion parsmodel revmatpr revratepr tratiopr statefreqpr aamodelpr aarevmatpr "
    "symdirihyperpr statefreqmodel statefrmod",
    "rates": "rates ngammacat shapepr pinvarpr",
    "coding": "coding",
    "constraints": "topologypr",
    "branch_prior": "brlenspr",
    "link": "ratepr brlens topology ratemultiplier",
    "clock": "clockvarpr ilnvarpr",
    "clock.rate": "clockratepr",
    "tree_prior": "speciationpr extinctionpr samplestrat sampleprob popsizepr thetapr growthpr",
    "calibrations": "treeagepr treeheightpr",
}
_REPLACING_KEYS = {name: key for key, names in _REPLACED_BY.items() for name in names.split()}

_NAME = re.compile(r"\([^()]*+\)|(?<![\w.])(\w++)\s*+=")
_CALL = re.compile(r"([^()]*+)(?:\((.*)\))?", re.DOTALL)
_SWALLOWED = re.compile(
    rf"(?i)[^\s=]\s++({'|'.join([*MODEL_COMMANDS, 'execute', 'set'])})\s++(?!=)\S", re.DOTALL
)


class Value(NamedTuple):
    """The right side of `name=value`, still masked. One of MrBayes's defaults has no `origin`."""

    name: str
    text: str
    origin: Origin | None = None
    command: str = ""

    def __str__(self) -> str:
        name = f"{self.command} {self.name}" if self.command.endswith(("link", "calibrate")) else self.name
        return f"{name}={shown(''.join(unmask(self.text).split()))[1:-1]}"

    def call(self, choices: str) -> tuple[str, list[str]]:
        """`exp(10)` as ("exponential", ["10"])."""
        if not (found := _CALL.fullmatch(self.text.strip())):
            raise Unusable(self, f"{self} is not understood.")
        return self.word(found[1].strip(), choices.split()), re.findall(r"[^\s,]+", found[2] or "")

    def word(self, word: str, choices: Iterable[str]) -> str:
        try:
            return completed(word, choices, f"value of {self.name}")
        except Fault as fault:
            raise Unusable(self, str(fault)) from None

    def numbers(self, arguments: list[str], *counts: int, least: float = 0) -> list[float]:
        try:
            numbers = list(map(float, arguments))
        except ValueError:
            numbers = []
        if len(numbers) not in counts:
            needed = " or ".join(map(str, dict.fromkeys(counts)))
            raise Unusable(self, f"{self} needs {needed} number{'s' * (needed != '1')}.")
        if not all(math.isfinite(number) and number >= least for number in numbers):
            raise Unusable(self, f"{self} has a number that is out of range.")
        return numbers

    def positive(self, arguments: list[str], *counts: int) -> list[float]:
        return self.numbers(arguments, *counts, least=math.ulp(0))

    def not_built(self, what: str, key: str | None = None, otherwise: str = "") -> "Unusable":
        """`key` may have the nearest value that we have, as in "clock=relaxed"."""
        key = key or _REPLACING_KEYS.get(self.name)
        typed = key if key and "=" in key else f"{key}="
        cure = f"Give {typed} in its place{otherwise}." if key else "Remove it from the block."
        return Unusable(self, f"{self} asks for {what}, which vbpinf does not have. {cure}", key)


class Unusable(Fault):
    """A setting that is faulty or not built. Typing `key` would replace it."""

    def __init__(self, value: Value, cause: str, key: str | None = None) -> None:
        super().__init__(cause)
        self.value, self.key = value, (key or _REPLACING_KEYS.get(value.name, "")).partition("=")[0]


def completed(word: str, known: Iterable[str], kind: str) -> str:
    known = list(known)
    fits = [name for name in known if name.startswith(word.lower())]
    if word.lower() in fits:
        return word.lower()
    if len(fits) == 1:
        return fits[0]
    if word and fits:
        raise Fault(f"{shown(unmask(word))} could be {' or '.join(fits)}.")
    guess = "".join(f" Is {near} meant?" for near in get_close_matches(word.lower(), known, 1, 0.7))
    raise Fault(f"{shown(unmask(word))} is not a known {kind}.{guess}")


def origin_of(command: Command, position: int = 0) -> Origin:
    return Origin(command.source, command.line + command.body.count("\n", 0, position))


def assignments(command: Command, is_strict: bool = True) -> Iterator[Value]:
    """Each `name=value` of a command, with the name as it is written. A value runs up to the next name."""
    body = command.body
    names = [found for found in _NAME.finditer(body) if found[1]]
    starts = [*(found.start() for found in names), len(body)]
    if is_strict and body[: starts[0]].strip():
        raise Fault(f"expected name=value, and found {shown(unmask(body[: starts[0]].strip()))}.")
    for found, end in zip(names, starts[1:], strict=True):
        text = body[found.end() : end].strip().removesuffix(",")
        yield Value(found[1].lower(), text, origin_of(command, found.start()), command.name)


def entries(command: Command, pattern: re.Pattern[str], otherwise: str) -> Iterator[re.Match[str]]:
    """The matches that make up its body. `otherwise` begins the message on what does not match."""
    position = 0
    while rest := command.body[position:].strip():
        if not (found := pattern.match(command.body, position)):
            raise Fault(f"{otherwise} {shown(unmask(rest))}.")
        position = found.end()
        yield found


def given(command: Command, name: str) -> list[Value]:
    """The values of one setting, of a command whose others do not concern us."""
    found = assignments(command, is_strict=False)
    return [value for value in found if len(value.name) > 1 and name.startswith(value.name)]


def check_ended(command: Command) -> None:
    """Without its semicolon, a command that we pass over would take the next one with it."""
    if command.name != "help" and (found := _SWALLOWED.search(f"x{command.body}")):
        raise Fault(
            f"`{found[1]}` stands within `{command.name}`. Put a ; before it.",
            origin_of(command, found.start(1) - 1).line,
        )
