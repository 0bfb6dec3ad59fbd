"""A block's clock, tree prior and calibrations, where they mean one of ours."""

import math
from collections.abc import Container
from typing import Any, NamedTuple

from vbpinf.data.faults import shown
from vbpinf.data.formats.nexus_matrix import nexus_key
from vbpinf.data.mrbayes.block import MrBayesBlock
from vbpinf.data.mrbayes.topology import enforced
from vbpinf.data.mrbayes.words import Unusable, Value
from vbpinf.data.timing import AgePrior, Calibration

UNROOTED = ", or branch_prior=gammadir for an unrooted tree"
_AGES = "unconstrained fixed uniform truncatednormal lognormal gamma"
_AGES += " offsetexponential offsetlognormal offsetgamma"
# Two lineages meet at the rate 1 / (this times MrBayes's population size).
_COPIES = {"haploid": 1, "diploid": 2, "zlinked": 1.5}
# A normal density has under 1e-4 of its mass further than this many sds below its mean.
_NEGLIGIBLE_TAIL = 3.75


class BlockDating(NamedTuple):
    """Each taxon's least and greatest age, or none if all are 0. `clades` are monophyletic.

    Rows are counted without the deleted taxa.
    """

    ages: tuple[tuple[float, float], ...] = ()
    calibrations: tuple[Calibration, ...] = ()
    clades: tuple[tuple[int, ...], ...] = ()


class BlockClock:
    """`keys` are ours. `differences` name the defaults of MrBayes in whose place ours are used."""

    def __init__(self, block: MrBayesBlock, process: str, typed: Container[str]) -> None:
        self.keys: dict[str, Any] = {}
        self.differences: list[str] = []
        self._block, self._typed = block, typed
        self._clock()
        self._rate()
        if process != "uniform" and "tree_prior" not in typed:
            (self._coalescent if process == "coalescence" else self._birth_death)()
        self.dating = self._dating(has_root_prior=process != "coalescence")

    def _clock(self) -> None:
        value = self._block.shared_value("clockvarpr", "strict")
        kind = value.call("strict cpp tk02 wn igr iln mixed bm ibr")[0]
        if kind not in ("strict", "iln"):
            what = "a relaxed clock other than the uncorrelated lognormal"
            raise value.not_built(what, "clock=relaxed", UNROOTED)
        self.keys["clock"] = "strict" if kind == "strict" else "relaxed"
        if kind == "iln":
            self._ours("ilnvarpr", "a prior on the variance of the branches' rates", "clock=relaxed")

    def _rate(self) -> None:
        prior = self._block.shared_value("clockratepr", "fixed(1)")
        if not prior.origin and any(key in self._typed for key in ("clock.rate", "dates", "calibrations")):
            return  # These bring another unit of time than MrBayes's default.
        self._lognormal(prior, "clock.rate", "fixed lognormal normal exponential gamma", "the clock's rate")

    def _coalescent(self) -> None:
        growth = self._block.shared_value("growthpr", "fixed(0)")
        kind, arguments = growth.call("fixed uniform exponential normal")
        if kind != "fixed" or growth.numbers(arguments, 1, least=-math.inf) != [0]:
            raise growth.not_built("that prior on growth", "tree_prior=exponential")
        self.keys["tree_prior"] = "constant"
        self._ours("thetapr", "a prior on theta", "tree_prior=constant", has_default=False)
        prior = self._block.shared_value("popsizepr", "")
        if not prior.origin:
            self.differences.append("popsizepr")
            return
        ploidy = self._block.shared_value("ploidy", "diploid")
        kinds, copies = "fixed lognormal uniform gamma normal", _COPIES[ploidy.call(" ".join(_COPIES))[0]]
        self._lognormal(prior, "tree_prior.size", kinds, "the population's size", "tree_prior=constant")
        self.keys["tree_prior.size"] *= copies

    def _birth_death(self) -> None:
        block, ours = self._block, "tree_prior=birth_death"
        strategy = block.shared_value("samplestrat", "random")
        if not "random".startswith(strategy.text.lower()):
            raise strategy.not_built("taxa that are not sampled at random", ours)
        share = block.shared_value("sampleprob", "1")
        (sampled,) = share.positive([share.text], 1)
        death = block.shared_value("extinctionpr", "beta(1,1)")
        kind, arguments = death.call("beta fixed exponential")
        is_yule = kind == "fixed" and death.numbers(arguments, 1) == [0] and sampled == 1
        if not is_yule and (kind != "beta" or death.numbers(arguments, 2) != [1, 1]):
            raise death.not_built("that prior on extinction", ours)
        self.keys["tree_prior"] = "yule" if is_yule else "birth_death"
        if sampled != 1:
            self.keys["tree_prior.sampled"] = sampled
        birth = block.shared_value("speciationpr", "")
        if birth.origin:
            ours = f"tree_prior={self.keys['tree_prior']}"
            self._lognormal(birth, "tree_prior.birth", "fixed uniform exponential", "speciation", ours)
        else:
            self.differences.append("speciationpr")

    def _ours(self, name: str, what: str, key: str, has_default: bool = True) -> None:
        """For a setting of which no value means ours."""
        if (value := self._block.shared_value(name, "")).origin:
            raise value.not_built(what, key)
        self.differences += [name] * has_default

    def _lognormal(self, prior: Value, key: str, kinds: str, of: str, cure: str | None = None) -> None:
        kind, arguments = prior.call(kinds)
        if kind == "fixed":
            median, spread = prior.positive(arguments, 1)[0], 0.0
        elif kind == "lognormal":
            mean, spread = prior.numbers(arguments, 2, least=-math.inf)
            if abs(mean) > 100 or spread <= 0:
                raise Unusable(prior, f"{prior} has a number that is out of range.")
            median = math.exp(mean)
        else:
            raise prior.not_built(f"a prior on {of} that is neither fixed nor lognormal", cure)
        self.keys |= {key: median, f"{key}_spread": spread}

    def _dating(self, has_root_prior: bool) -> BlockDating:
        block = self._block
        prior, constraints = enforced(block, is_rooted=True)
        if loose := [one.kind for one in constraints if one.kind != "hard"]:
            raise prior.not_built(f"a {loose[0]} constraint under a clock")
        everyone = tuple(range(len(block.kept)))
        clades = {nexus_key(one.name): tuple(one.taxa) for one in constraints if len(one.taxa) > 1}
        rows = {nexus_key(block.taxa[row]): new for new, row in enumerate(block.kept)}
        names = {*map(nexus_key, block.taxa), *block.defined.constraints}
        ages, calibrations = [(0.0, 0.0)] * len(rows), []
        is_calibrated = block.shared_value("nodeagepr", "unconstrained").call("unconstrained calibrated")[0]
        for key, value in block.calibrations.items() if is_calibrated == "calibrated" else ():
            if key not in names and not block.defined.needs_a_refused_one(key):
                raise Unusable(value, f"{shown(value.name)} is neither a taxon nor a constraint.")
            if key in rows and "dates" not in self._typed:
                ages[rows[key]] = _tip_age(value)
            elif key in clades and "calibrations" not in self._typed:
                calibrations += [Calibration(value.name, clades[key], age) for age in _node_age(value)]
            else:
                continue
            block.fates.used.add(value)
        if has_root_prior and all(one.taxa != everyone for one in calibrations):
            self._ours("treeheightpr", "that prior on the root", "calibrations", has_default=False)
            root = block.shared_value("treeagepr", "")
            if root.origin and "calibrations" not in self._typed:
                calibrations += [Calibration("root", everyone, age) for age in _node_age(root)]
            elif not root.origin:
                self.differences.append("treeagepr")
        inner = tuple(sorted(set(clades.values()) - {everyone}))
        return BlockDating(tuple(ages) if any(map(any, ages)) else (), tuple(calibrations), inner)


def _tip_age(value: Value) -> tuple[float, float]:
    kind, arguments = value.call(_AGES)
    if kind == "unconstrained":
        return 0.0, 0.0
    if kind not in ("fixed", "uniform"):
        raise value.not_built("a tip's age that is neither fixed nor uniform", "dates")
    numbers = value.numbers(arguments, 1 if kind == "fixed" else 2)
    if numbers[0] > numbers[-1]:
        raise Unusable(value, f"the bounds of {value} are out of order.")
    return numbers[0], numbers[-1]


def _node_age(value: Value) -> list[AgePrior]:
    """One, or none. MrBayes gives each density by the offset, mean and sd of the age itself."""
    kind, arguments = value.call(_AGES)
    if kind == "unconstrained":
        return []
    if kind == "fixed":
        raise value.not_built("a node of exactly known age", "calibrations", ", with a narrow uniform")
    has_three = kind in ("truncatednormal", "offsetlognormal", "offsetgamma")
    numbers = value.numbers(arguments, 3 if has_three else 2)
    offset, mean, *rest = [0.0, *numbers] if kind in ("lognormal", "gamma") else numbers
    if mean <= offset or rest == [0]:
        raise Unusable(value, f"the numbers of {value} are out of order or of range.")
    if kind == "uniform":
        return [AgePrior("uniform", (offset, mean))]
    if kind == "offsetexponential" or ("gamma" in kind and math.isclose(mean - offset, rest[0])):
        return [AgePrior("exponential", (mean - offset, offset))]
    if "lognormal" in kind:
        variance = math.log1p((rest[0] / (mean - offset)) ** 2)
        return [AgePrior("lognormal", (math.log(mean - offset) - variance / 2, math.sqrt(variance), offset))]
    if kind == "truncatednormal" and (offset == 0 or mean - offset >= _NEGLIGIBLE_TAIL * rest[0]):
        return [AgePrior("normal", (mean, rest[0]))]
    raise value.not_built(f"a {'gamma' if 'gamma' in kind else 'truncated normal'} age", "calibrations")
