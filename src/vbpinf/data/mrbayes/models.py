"""One partition's model, from its `lset` and `prset` values and MrBayes's defaults."""

import itertools
import math
import re
from dataclasses import replace
from typing import NamedTuple

from vbpinf.data.mrbayes.block import RATES, Division
from vbpinf.data.mrbayes.words import Unusable, Value
from vbpinf.data.site_model import Prior, SiteModel

_BY_NST = {"1": ("f81", "jc69"), "2": ("hky", "k80"), "6": ("gtr", "sym")}  # With free and equal frequencies.
# In the order of the weights of aamodelpr=mixed(...).
_MIXED = {"poisson": "poisson", "jones": "jtt"}
_MIXED |= {name: name for name in ("dayhoff", "mtrev", "mtmam", "wag", "rtrev", "cprev", "vt")}
_MIXED |= {"blosum": "blosum62"}
_MATRICES = _MIXED | {"lg": "lg", "equalin": "poisson", "gtr": "paml"}
_RATE_NAMES = {"equal": "equal", "gamma": "gamma", "propinv": "invariant", "invgamma": "invgamma"}
_RATE_NAMES["lnorm"] = "lognormal"
# Each bit rules out a kind of site: all 0, all 1, a single 1, a single 0. MrBayes lets | join them.
_CODINGS = {"all": 0, "noabsencesites": 1, "nopresencesites": 2, "variable": 3, "nosingletonpresence": 4}
_CODINGS |= {"nosingletonabsence": 8, "nosingletons": 12, "informative": 15}
_BUILT_CODINGS = {
    "standard": ("all", "variable", "informative", "nosingletons"),
    "restriction": ("all", "variable", "informative", "nosingletons", "noabsencesites", "nopresencesites"),
}
_USUAL_CATEGORIES = 4
_SUM_TOLERANCE = 0.001


WITH_SHAPE = ("gamma", "invgamma", "lognormal")


class DivisionModel(NamedTuple):
    site_model: SiteModel
    coding: str | None


def model_of(division: Division) -> DivisionModel:
    """Flat priors and four categories, which are our defaults too, are left out of it."""
    _require(division.value("parsmodel", "no"), "no yes", "the parsimony model")
    if division.datatype in ("dna", "protein"):
        _require(division.value("covarion", "no"), "no yes", "a covarion model")
    for name in ("statefreqmodel", "statefrmod"):
        _require(division.value(name, "stationary"), "stationary directional mixed", "a {} model")
    readers = {"dna": _dna, "protein": _protein, "standard": _standard, "restriction": _restriction}
    return DivisionModel(_rates(division).over(readers[division.datatype](division)), _coding(division))


def _require(value: Value, choices: str, what: str) -> list[str]:
    """The arguments of the first of `choices`. The others ask for `what`, in which {} is the one chosen."""
    kind, arguments = value.call(choices)
    if kind != choices.split()[0]:
        raise value.not_built(what.format(kind))
    return arguments


def _dna(division: Division) -> SiteModel:
    _require(division.value("nucmodel", "4by4"), "4by4 doublet codon protein", "a {} model")
    nst, model = division.value("nst", "1").call("1 2 6 mixed")[0], _frequencies(division, 4)
    if nst == "mixed":
        prior = division.value("revratepr", "symdir(1)")
        counts = prior.positive(prior.call("symdir")[1], 1) * 6
        return replace(model, name="gtr_mixed", exchangeabilities=_unless_flat(counts))
    name = _BY_NST[nst][model.frequency_rule == "equal"]
    model = replace(
        model, name=name, frequency_rule="empirical" if model.frequency_rule == "empirical" else None
    )
    if nst == "1":
        return model
    setting, family, count = ("tratiopr", "beta", 2) if nst == "2" else ("revmatpr", "dirichlet", 6)
    prior = division.value(setting, f"{family}({count})")
    kind, arguments = prior.call(f"{family} fixed")
    if kind == "fixed":
        rates = prior.positive(arguments, 1 if nst == "2" else 6)
        return replace(model, exchangeabilities=Prior("fixed", tuple(rates)))
    return replace(model, exchangeabilities=_dirichlet(prior, arguments, count))


def _protein(division: Division) -> SiteModel:
    prior = division.value("aamodelpr", "fixed(poisson)")
    kind, arguments = prior.call("fixed mixed")
    if kind == "mixed":
        return SiteModel("mixed", candidates=_candidates(prior, " ".join(arguments)) if arguments else None)
    name = prior.word("".join(arguments).lower().removesuffix("62").replace("bloss", "blos"), _MATRICES)
    if name not in ("equalin", "gtr"):  # MrBayes then ignores statefreqpr.
        return SiteModel(_MATRICES[name])
    model = replace(_frequencies(division, 20), name=_MATRICES[name])
    if name == "equalin":
        return model
    rates = division.value("aarevmatpr", "dirichlet")
    kind, arguments = rates.call("dirichlet fixed")
    if kind == "dirichlet":
        raise prior.not_built("estimated rates between amino acids")
    # MrBayes lists the rates above the diagonal, and PAML those below it.
    pairs = dict(zip(itertools.combinations(range(20), 2), rates.numbers(arguments, 190), strict=True))
    below = [pairs[column, row] for row in range(20) for column in range(row)]
    return replace(model, matrix=(*below, *[1 / 20] * 20))


def _candidates(prior: Value, arguments: str) -> tuple[tuple[str, float], ...] | None:
    """Each weight is a number, or exp(its logarithm)."""
    entries = re.findall(r"(?i)(e[a-z]*\s*\()?\s*([^\s()]+)\s*\)?", arguments)
    numbers = prior.numbers([number for _, number in entries], len(_MIXED), least=-math.inf)
    if any(number < 0 and not is_log for (is_log, _), number in zip(entries, numbers, strict=True)):
        raise Unusable(prior, f"{prior} has a negative weight.")
    logs = {
        name: number if is_log else math.log(number)
        for name, (is_log, _), number in zip(_MIXED.values(), entries, numbers, strict=True)
        if is_log or number
    }
    if not logs:
        raise Unusable(prior, f"{prior} gives no matrix any weight.")
    weights = {name: math.exp(log - max(logs.values())) for name, log in logs.items()}
    if list(weights.values()) == [1] * len(_MIXED):
        return None
    return tuple((name, weight / sum(weights.values())) for name, weight in weights.items() if weight)


def _standard(division: Division) -> SiteModel:
    prior = division.value("symdirihyperpr", "fixed(infinity)")
    unequal = "unequal frequencies of standard states"
    fixed_at = "".join(_require(prior, "fixed uniform exponential", unequal)).lower()
    if not fixed_at or not "infinity".startswith(fixed_at):
        raise prior.not_built(unequal)
    return SiteModel("mk")


def _restriction(division: Division) -> SiteModel:
    return replace(_frequencies(division, 2), name="binary")


def _frequencies(division: Division, n_states: int) -> SiteModel:
    prior = division.value("statefreqpr", f"dirichlet({n_states})")
    kind, arguments = prior.call("dirichlet fixed")
    if kind == "dirichlet":
        return SiteModel(frequency_rule="estimated", frequencies=_dirichlet(prior, arguments, n_states))
    if len(arguments) == 1:
        return SiteModel(frequency_rule=prior.word(arguments[0], ("equal", "empirical")))
    shares = prior.positive(arguments, n_states)
    if len(set(shares)) == 1:
        return SiteModel(frequency_rule="equal")
    if abs(sum(shares) - 1) > _SUM_TOLERANCE + 1e-9:
        raise Unusable(prior, f"the frequencies of {prior} sum to {sum(shares):g}, not 1.")
    return SiteModel(frequencies=Prior("fixed", tuple(shares)))


def _dirichlet(prior: Value, arguments: list[str], count: int) -> Prior | None:
    """A single number is the sum of `count` equal ones."""
    numbers = prior.positive(arguments, 1, count)
    return _unless_flat(numbers if len(numbers) > 1 else [numbers[0] / count] * count)


def _unless_flat(counts: list[float]) -> Prior | None:
    return None if set(counts) == {1} else Prior("dirichlet", tuple(counts))


def _coding(division: Division) -> str | None:
    if not (built := _BUILT_CODINGS.get(division.datatype)):
        return None
    value = division.value("coding", "variable" if division.datatype == "standard" else "noabsencesites")
    bits = 0
    for word in value.text.split("|"):
        bits |= _CODINGS[value.word(word.strip(), _CODINGS)]
    for name in built:
        if _CODINGS[name] == bits:
            return name
    raise value.not_built(f"a coding of {division.datatype} data other than {', '.join(built)}")


def _rates(division: Division) -> SiteModel:
    value = division.value("rates", "equal")
    if (kind := value.call(RATES)[0]) not in _RATE_NAMES:
        raise value.not_built("rates among sites other than gamma, lognormal and invariant")
    model = SiteModel(rates=_RATE_NAMES[kind])
    if kind in ("propinv", "invgamma"):
        model = replace(model, pinvar=_pinvar(division.value("pinvarpr", "uniform(0,1)")))
    if kind in ("equal", "propinv"):
        return model
    # Lognormal rates take this number too: MrBayes 3.2.7 ignores nlnormcat.
    count = division.value("ngammacat", str(_USUAL_CATEGORIES))
    if not re.fullmatch("0?[1-9][0-9]?", count.text):
        raise Unusable(count, f"{count} is not a number of categories.")
    if int(count.text) == 1:
        return replace(model, rates="invariant" if kind == "invgamma" else "equal")
    categories = int(count.text) if int(count.text) != _USUAL_CATEGORIES else None
    return replace(model, categories=categories, alpha=_alpha(division.value("shapepr", "exp(1)")))


def _alpha(prior: Value) -> Prior | None:
    kind, arguments = prior.call("exponential uniform fixed")
    if kind == "uniform":
        return _uniform(prior, arguments, math.inf)
    (number,) = prior.positive(arguments, 1)
    if kind == "fixed":
        return Prior("fixed", (number,))
    return None if number == 1 else Prior("gamma", (1.0, number))


def _pinvar(prior: Value) -> Prior | None:
    kind, arguments = prior.call("uniform fixed")
    if kind == "uniform":
        bounds = _uniform(prior, arguments, 1)
        return None if bounds.values == (0, 1) else bounds
    if (share := prior.numbers(arguments, 1)[0]) >= 1:
        raise Unusable(prior, f"{prior} leaves no site that can vary.")
    return Prior("fixed", (share,))


def _uniform(prior: Value, arguments: list[str], greatest: float) -> Prior:
    low, high = prior.numbers(arguments, 2)
    if not low < high <= greatest:
        raise Unusable(prior, f"the bounds of {prior} are out of order or of range.")
    return Prior("uniform", (low, high))
