"""MrBayes's vocabulary. Any word may be cut short while only one begins that way."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from vbpinf.data.faults import Fault, shown
from vbpinf.data.tokens import unmask

APPLIED_COMMANDS = (
    "charset partition set lset prset link unlink ctype outgroup constraint taxset exclude include delete "
    "restore"
)
# These run or report on a chain, or define what only a refused model would use.
IGNORED_COMMANDS = (
    "about acknowledgments begin calibrate charstat citations comparetree databreaks disclaimer help log "
    "manual mcmc mcmcp pairs plot propset props quit report showbeagle showmatrix showmcmctrees showmodel "
    "showmoves showparams showusertrees speciespartition ss ssp startvals sump sumss sumt taxastat "
    "usertree version"
)
LSET = (
    "applyto nucmodel nst code ploidy rates ngammacat nlnormcat nmixtcat nbetacat omegavar covarion "
    "coding parsmodel usegibbs gibbsfreq"
)
PRSET = (
    "applyto tratiopr revmatpr revratepr aamodelpr aarevmatpr omegapr ny98omega1pr ny98omega3pr m3omegapr "
    "codoncatfreqs statefreqpr shapepr ratecorrpr pinvarpr covswitchpr symdirihyperpr "
    "topologypr brlenspr treeagepr treeheightpr speciationpr extinctionpr fossilizationpr samplestrat "
    "sampleprob popsizepr popvarpr thetapr growthpr nodeagepr clockratepr clockvarpr cppratepr "
    "cppmultdevpr tk02varpr igrvarpr ibrvarpr ilnvarpr wnvarpr mixedvarpr ratepr generatepr"
)
LINK = (
    "tratio revmat omega statefreq shape pinvar correlation ratemultiplier switchrates topology brlens "
    "speciationrate extinctionrate fossilizationrate popsize growthrate aamodel cpprate cppmultdev "
    "cppevents tk02var tk02branchrates igrvar igrbranchrates mixedvar mixedbrchrates"
)

_REPLACING_KEYS = dict.fromkeys(("nst", "revmatpr", "tratiopr", "statefreqpr", "aamodelpr"), "model")
_REPLACING_KEYS |= dict.fromkeys(("rates", "shapepr", "pinvarpr"), "rates")
_REPLACING_KEYS |= {"brlenspr": "branch_prior", "coding": "coding", "topologypr": "constraints"}

_BRACKETS = r"\((?:[^()]|\([^()]*+\))*+\)"
_ASSIGNMENT = re.compile(rf"\s*+(\w++)\s*+=\s*+((?:[^\s=():]++|\s*+:\s*+|\s*+{_BRACKETS})++)")
_CALL = re.compile(r"([^()]*+)(?:\((.*)\))?", re.DOTALL)


class Value(NamedTuple):
    """The right side of `name=value`, still masked, with its line."""

    name: str
    text: str
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.name}={shown(''.join(unmask(self.text).split()))[1:-1]}"

    def call(self, choices: str) -> tuple[str, list[str]]:
        """`exp(10)` as ("exponential", ["10"])."""
        if not (found := _CALL.fullmatch(self.text.strip())):
            raise Fault(f"{self} is not understood.", self.line)
        arguments = [word for word in re.split(r"[\s,]+", found[2] or "") if word]
        return completed(found[1].strip(), choices.split(), f"value of {self.name}", self.line), arguments

    def numbers(self, arguments: list[str], *counts: int) -> list[float]:
        try:
            if len(arguments) in counts:
                return list(map(float, arguments))
        except ValueError:
            pass
        raise Fault(f"{self} needs {' or '.join(map(str, counts))} numbers in its brackets.", self.line)

    def not_built(self, what: str) -> "NotBuilt":
        return NotBuilt(self, what)


class NotBuilt(Fault):
    """A setting that would change the model in a way that vbpinf lacks. Typing `key` would replace it."""

    def __init__(self, value: Value, what: str) -> None:
        self.value, self.key = value, _REPLACING_KEYS.get(value.name)
        cure = f"Give {self.key}= in its place." if self.key else "Remove it from the block."
        super().__init__(f"{value} asks for {what}, which vbpinf does not have. {cure}", value.line)


def completed(word: str, known: Iterable[str], kind: str, line: int | None = None) -> str:
    fits = [name for name in known if name.startswith(word.lower())]
    if word.lower() in fits:
        return word.lower()
    if len(fits) != 1:
        cause = f"could be {' or '.join(fits)}" if word and fits else f"is not a known {kind}"
        raise Fault(f"{shown(unmask(word))} {cause}.", line)
    return fits[0]


def assignments(body: str, line: int) -> Iterator[Value]:
    """Each `name=value` of a command, with the name as it is written."""
    position = 0
    while body[position:].strip():
        if not (found := _ASSIGNMENT.match(body, position)):
            raise Fault(f"expected name=value, and found {shown(unmask(body[position:].strip()))}.", line)
        yield Value(found[1].lower(), found[2], line + body.count("\n", 0, found.start(1)))
        position = found.end()
