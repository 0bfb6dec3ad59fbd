"""One partition's model, from its `lset` and `prset` values and MrBayes's defaults."""

from dataclasses import dataclass, field

from vbpinf.data.faults import Fault
from vbpinf.data.mrbayes.block import RATES, Division
from vbpinf.data.mrbayes.words import Value, completed

_BY_NST = {"1": ("f81", "jc69"), "2": ("hky", "k80"), "6": ("gtr", "sym")}  # With free and equal frequencies.
_MATRICES = {"poisson": "poisson", "jones": "jtt", "blosum": "blosum62", "equalin": "poisson", "gtr": ""}
_MATRICES |= {name: name for name in ("dayhoff", "mtrev", "mtmam", "wag", "rtrev", "cprev", "vt", "lg")}
_RATE_NAMES = {"equal": "equal", "gamma": "gamma", "propinv": "invariant", "invgamma": "invgamma"}
_CODINGS = "all variable informative nosingletons noabsencesites nopresencesites"


@dataclass
class Model:
    """In the words of our keys. `priors` maps a key to its numbers, and the value that gave them."""

    name: str = "mk"
    frequencies: str | None = None
    rates: str = "equal"
    categories: int | None = None
    coding: str | None = None
    priors: dict[str, tuple[list[float], Value]] = field(default_factory=dict)
    links: dict[str, str] = field(default_factory=dict)  # MrBayes's name for each block that it estimates.


def model_of(division: Division) -> Model:
    model = Model()
    _require(division.value("parsmodel", "no"), "no yes", "the parsimony model")
    if division.datatype == "standard":
        _standard(division, model)
    else:
        _require(division.value("covarion", "no"), "no yes", "a covarion model")
        (_dna if division.datatype == "dna" else _protein)(division, model)
    _rates(division, model)
    return model


def _require(value: Value, choices: str, what: str) -> list[str]:
    """The arguments of the first of `choices`. The others ask for `what`, in which {} is the one chosen."""
    kind, arguments = value.call(choices)
    if kind != choices.split()[0]:
        raise value.not_built(what.format(kind))
    return arguments


def _dna(division: Division, model: Model) -> None:
    _require(division.value("nucmodel", "4by4"), "4by4 doublet codon protein", "a {} model")
    value = division.value("nst", "1")
    nst = value.call("1 2 6 mixed")[0]
    if nst == "mixed":
        raise value.not_built("averaging over the submodels of GTR")
    _frequencies(division, model, 4)
    model.name = _BY_NST[nst][model.frequencies == "equal"]
    model.frequencies = model.frequencies if model.frequencies == "empirical" else None
    if nst != "1":
        name, kind, count = ("tratio", "beta", 2) if nst == "2" else ("revmat", "dirichlet", 6)
        prior = division.value(f"{name}pr", f"{kind}({','.join('1' * count)})")
        numbers = _dirichlet(prior, _require(prior, f"{kind} fixed", "fixed rates"), count)
        model.priors["model.exchange_prior"], model.links["exchangeabilities"] = (numbers, prior), name


def _protein(division: Division, model: Model) -> None:
    prior = division.value("aamodelpr", "fixed(poisson)")
    kind, arguments = prior.call("fixed mixed")
    if kind == "mixed":
        if arguments:
            raise prior.not_built("unequal weights on the matrices")
        model.name = "mixed"
        return
    name = completed("".join(arguments).lower().removesuffix("62"), _MATRICES, "amino-acid model", prior.line)
    if not _MATRICES[name]:
        raise prior.not_built("estimated rates between amino acids")
    model.name = _MATRICES[name]
    if name == "equalin":  # Under any other, MrBayes ignores statefreqpr.
        _frequencies(division, model, 20)


def _frequencies(division: Division, model: Model, n_states: int) -> None:
    prior = division.value("statefreqpr", f"dirichlet({','.join('1' * n_states)})")
    kind, arguments = prior.call("dirichlet fixed")
    if kind == "dirichlet":
        model.frequencies, model.links["frequencies"] = "estimated", "statefreq"
        model.priors["model.frequency_prior"] = _dirichlet(prior, arguments, n_states), prior
    elif len(arguments) == 1:
        model.frequencies = completed(
            arguments[0], ("equal", "empirical"), "value of statefreqpr", prior.line
        )
    elif len(set(prior.numbers(arguments, n_states))) == 1:
        model.frequencies = "equal"
    else:
        raise prior.not_built("frequencies fixed at given values")


def _dirichlet(prior: Value, arguments: list[str], count: int) -> list[float]:
    """A single number is the sum of `count` equal ones."""
    numbers = prior.numbers(arguments, 1, count)
    return numbers if len(numbers) > 1 else [numbers[0] / count] * count


def _standard(division: Division, model: Model) -> None:
    prior = division.value("symdirihyperpr", "fixed(infinity)")
    unequal = "unequal frequencies of standard states"
    fixed_at = "".join(_require(prior, "fixed uniform exponential", unequal)).lower()
    if not fixed_at or not "infinity".startswith(fixed_at):
        raise prior.not_built(unequal)
    coding = division.value("coding", "variable")
    model.coding = coding.call(_CODINGS)[0]
    if model.coding not in _CODINGS.split()[:3]:
        raise coding.not_built("a coding other than all, variable or informative")


def _rates(division: Division, model: Model) -> None:
    value = division.value("rates", "equal")
    if (kind := value.call(RATES)[0]) not in _RATE_NAMES:
        raise value.not_built("rates among sites other than gamma and invariant")
    model.rates = _RATE_NAMES[kind]
    if "gamma" in model.rates:
        count = division.value("ngammacat", "4")
        if not (count.text.isascii() and count.text.isdigit() and len(count.text) < 4):
            raise Fault(f"{count} is not a number of categories.", count.line)
        prior = division.value("shapepr", "exponential(1)")
        arguments = _require(prior, "exponential uniform fixed", "a {} prior on the gamma shape")
        model.categories, model.links["alpha"] = int(count.text), "shape"
        model.priors["rates.alpha_prior"] = [1.0, *prior.numbers(arguments, 1)], prior
    if "inv" in model.rates:
        prior = division.value("pinvarpr", "uniform(0,1)")
        if prior.numbers(_require(prior, "uniform fixed", "a fixed share of invariant sites"), 2) != [0, 1]:
            raise prior.not_built("bounds on the share of invariant sites")
        model.links["pinvar"] = "pinvar"
