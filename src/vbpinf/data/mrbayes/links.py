"""Which partitions share a parameter, as entries of the key `link`."""

from collections import defaultdict
from collections.abc import Hashable

from vbpinf.data.mrbayes.block import Division
from vbpinf.data.mrbayes.models import WITH_SHAPE
from vbpinf.data.site_model import Prior, SiteModel

_USUAL_NAMES = {
    "exchangeabilities": "revmat",
    "frequencies": "statefreq",
    "alpha": "shape",
    "pinvar": "pinvar",
}
_EXCHANGE_NAMES = {"hky": "tratio", "k80": "tratio", "mixed": "aamodel"}
_EXCHANGE_NAMES |= dict.fromkeys(("gtr", "sym", "gtr_mixed"), "revmat")
_ONE_TREE = ", for one tree and one set of lengths"


def link_entries(divisions: list[Division], models: list[SiteModel]) -> list[str]:
    for name in ("topology", "brlens"):
        if len({division.label(name) for division in divisions}) > 1:
            last = max(one.links[name] for one in divisions if name in one.links)[1]
            raise last.not_built("a tree or lengths for each partition", otherwise=_ONE_TREE)
    entries = [entry for parameter in _USUAL_NAMES for entry in _entries(parameter, divisions, models)]
    divisions[0].used.update(value for division in divisions for _, value in division.links.values())
    return entries + ["rate"] * _share_one_rate(divisions)


def _share_one_rate(divisions: list[Division]) -> bool:
    """The rates of a group average 1, so a partition that varies alone keeps the rate 1."""
    groups = defaultdict(list)
    for division in divisions:
        prior = division.value("ratepr", "fixed")
        kind, arguments = prior.call("fixed variable dirichlet")
        if arguments and set(prior.positive(arguments, len(arguments))) != {1.0}:
            raise prior.not_built("a prior on the partitions' rates that is not flat")
        if kind != "fixed":
            groups[division.label("ratemultiplier")].append(prior)
    largest = max(groups.values(), key=len, default=[])
    if 1 < len(largest) < len(divisions):
        linked = [one.links["ratemultiplier"] for one in divisions if "ratemultiplier" in one.links]
        raise (max(linked)[1] if len(groups) > 1 else largest[-1]).not_built("rates for only some partitions")
    return len(largest) < 2


def _entries(parameter: str, divisions: list[Division], models: list[SiteModel]) -> list[str]:
    """MrBayes shares a parameter among partitions with one label, data type, model and prior for it."""
    groups, alike = defaultdict(list), set()
    for number, (division, model) in enumerate(zip(divisions, models, strict=True), 1):
        if found := _shared(parameter, model):
            name, prior, _ = found
            # An average over matrices brings its frequencies, so unlinking either unlinks both.
            labels = division.label(name), name == "aamodel" and division.label("statefreq")
            groups[division.datatype, found, labels].append(number)
            alike.add((division.datatype.replace("restriction", "standard"), name, prior))
    shared = [numbers for numbers in groups.values() if len(numbers) > 1]
    never_unlinked = len({division.label(_USUAL_NAMES[parameter]) for division in divisions}) == 1
    if len(groups) == len(alike) and (shared or never_unlinked):
        return [parameter]
    return [f"{parameter}{{{','.join(map(str, numbers))}}}" for numbers in shared]


def _shared(parameter: str, model: SiteModel) -> tuple[str, Hashable, Hashable] | None:
    """MrBayes's name for it, its prior, and what else must agree. None if the model has none to share."""
    prior: Prior | None = getattr(model, parameter)
    if prior and prior.kind == "fixed":
        return None
    if parameter == "exchangeabilities":
        name = _EXCHANGE_NAMES.get(model.name or "")
        return (name, (prior, model.name == "gtr_mixed", model.candidates), None) if name else None
    if parameter == "frequencies":
        rule = model.frequency_rule or ("estimated" if model.name in ("f81", "hky", "gtr") else None)
        matrix = model.name if model.name in ("poisson", "paml") else None
        return ("statefreq", (prior, rule), matrix) if rule in ("estimated", "empirical") else None
    if parameter == "pinvar":
        return ("pinvar", prior, None) if "inv" in str(model.rates) else None
    return (
        ("shape", (prior, model.rates == "lognormal"), model.categories)
        if model.rates in WITH_SHAPE
        else None
    )
