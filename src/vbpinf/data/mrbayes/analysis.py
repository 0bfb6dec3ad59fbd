"""What a block asks for, as configuration keys and a layout."""

from collections import defaultdict
from collections.abc import Container
from dataclasses import replace
from typing import Any, NamedTuple

from vbpinf.data.alignment import Alignment
from vbpinf.data.faults import faults_in
from vbpinf.data.layout import Layout
from vbpinf.data.mrbayes.block import Block, Division
from vbpinf.data.mrbayes.models import Model, model_of
from vbpinf.data.mrbayes.words import NotBuilt, completed
from vbpinf.data.partitions.scheme import checked_layout
from vbpinf.data.read_alignment import as_alignment

_RATE_PARTS = {"equal": "+E", "gamma": "+G", "invariant": "+I", "invgamma": "+I+G"}
_FREQUENCY_PARTS = {"empirical": "+F", "estimated": "+FO"}
_LINKED = {"exchangeabilities": "revmat", "frequencies": "statefreq", "alpha": "shape", "pinvar": "pinvar"}


class Analysis(NamedTuple):
    """The partitions of `layout` name their models. `keys` are dotted, as they would be typed."""

    keys: dict[str, Any]
    layout: Layout
    sets_a_partition: bool


def block_keys(source: Any, typed: Container[str] = ()) -> dict[str, Any]:
    """The keys that `mrbayes_block=true` stands for, from a path or an `Alignment`."""
    return block_analysis(as_alignment(source), typed).keys


def block_analysis(alignment: Alignment, typed: Container[str] = ()) -> Analysis:
    """The same whether or not the block's deleted taxa are still in `alignment`.

    A setting that is not built is refused, unless one of the `typed` keys replaces it.
    """
    with faults_in(alignment.declarations.source if alignment.declarations else "The alignment"):
        block = Block(alignment)
        while True:
            try:
                return _analysis(block, alignment)
            except NotBuilt as refusal:
                if not (refusal.key and refusal.key in typed and block.forget(refusal.value)):
                    raise
                block.scheme.notes.append(
                    f"The block's {refusal.value} gives way to the typed {refusal.key}=."
                )


def _analysis(block: Block, alignment: Alignment) -> Analysis:
    keys = _branch_prior(block)
    subsets, splits = [division.subset for division in block.divisions], block.splits()
    layout = checked_layout(replace(block.scheme, subsets=subsets), alignment)
    divisions = block.included()
    models = list(map(model_of, divisions))
    keys = _model_keys(divisions, models) | keys
    if len(divisions) > 1:
        keys |= {"partitions": "own", "link": _links(divisions, models)}
    if block.outgroup is not None and block.outgroup not in block.deleted:
        keys["outgroup"] = [block.taxa[block.outgroup]]
    partitions = tuple(
        replace(one, model=_spelling(model, keys), coding=None if "coding" in keys else model.coding)
        for one, model in zip(layout.partitions, models, strict=True)
    )
    deleted = tuple(block.taxa[row] for row in sorted(block.deleted))
    layout = replace(layout, partitions=partitions, deleted=deleted, constraints=splits)
    return Analysis(keys, layout, block.sets_a_partition)


def _model_keys(divisions: list[Division], models: list[Model]) -> dict[str, Any]:
    """`model` is that of the first sequences, and `rates` has every part that some partition has."""
    order = sorted(zip(divisions, models, strict=True), key=lambda p: (p[1].name != "mixed", p[0].datatype))
    first = order[0][1]
    gamma, invariant = (any(part in model.rates for model in models) for part in ("gamma", "inv"))
    rates = ("equal", "gamma", "invariant", "invgamma")[gamma + 2 * invariant]
    if first.name == "mixed":
        proteins = [(division, model) for division, model in order if division.datatype == "protein"]
        rates = first.rates
        if len({(m.name, m.rates, m.categories, d.links.get("aamodel")) for d, m in proteins}) > 1:
            raise order[0][0].values["aamodelpr"].not_built("a model for each of several protein partitions")
    keys: dict[str, Any] = {"model": first.name, "rates": rates}
    if first.frequencies in _FREQUENCY_PARTS:
        keys["model.frequencies"] = first.frequencies
    if first.name == "mixed" or len({model.categories for model in models} - {None}) == 1:
        count = first.categories if first.name == "mixed" else max(m.categories or 0 for m in models)
        keys |= {"rates.categories": count} if count not in (None, 4) else {}
    if len(codings := {model.coding for model in models} - {None}) == 1:
        keys["coding"] = codings.pop()
    return keys | _prior_keys(models, first.name, rates)


def _prior_keys(models: list[Model], name: str, rates: str) -> dict[str, Any]:
    """Flat priors need no key. Any other must be that of every partition with the parameter."""
    keys = {}
    for key in ("model.exchange_prior", "model.frequency_prior", "rates.alpha_prior"):
        having = [model for model in models if key in model.priors]
        for numbers, value in (model.priors[key] for model in having):
            if set(numbers) == {1.0}:
                continue
            fits = "gamma" in rates if key.startswith("rates") else all(m.name == name for m in having)
            if not fits or any(model.priors[key][0] != numbers for model in having):
                raise value.not_built("priors that differ between partitions or models")
            keys[key] = numbers
    return keys


def _spelling(model: Model, keys: dict[str, Any]) -> str | None:
    if model.name == "mixed":
        return None
    count = model.categories if model.categories not in (None, keys.get("rates.categories", 4)) else ""
    frequencies = _FREQUENCY_PARTS.get(model.frequencies or "", "")
    return f"{model.name.upper()}{frequencies}{_RATE_PARTS[model.rates]}{count}"


def _branch_prior(block: Block) -> dict[str, Any]:
    prior = block.shared_value("brlenspr", "unconstrained:gammadir(1,0.1,1,1)")
    word, _, rest = prior.text.partition(":")
    kind = completed(
        word.partition("(")[0].strip(), ("unconstrained", "clock", "fixed"), "brlenspr", prior.line
    )
    if kind != "unconstrained":
        raise prior.not_built("a clock" if kind == "clock" else "fixed branch lengths")
    for name in ("topology", "brlens"):
        _require_one_label(block.included(), name, f"a tree or lengths for each partition (unlinked {name})")
    name, arguments = prior._replace(text=rest).call("exponential gammadir uniform invgamdir twoexp")
    if name == "exponential":
        return {"branch_prior": name, "branch_prior.rate": prior.numbers(arguments, 1)[0]}
    if name != "gammadir":
        raise prior.not_built("a prior on lengths other than exponential and gammadir")
    shape, rate, concentration, inner_ratio = prior.numbers(arguments, 4)
    if inner_ratio != 1:
        raise prior.not_built("a prior that tells inner branches from outer ones")
    numbers = {"shape": shape, "rate": rate, "concentration": concentration}
    return {"branch_prior": name} | {f"branch_prior.{key}": number for key, number in numbers.items()}


def _require_one_label(divisions: list[Division], name: str, what: str) -> None:
    if len({division.links.get(name) for division in divisions}) > 1:
        values = [one.values[f"link {name}"] for one in divisions if name in one.links]
        raise values[-1].not_built(what)


def _links(divisions: list[Division], models: list[Model]) -> list[str]:
    entries = [entry for block in _LINKED for entry in _link_entries(block, divisions, models)]
    priors = [division.value("ratepr", "fixed") for division in divisions]
    calls = [prior.call("fixed variable dirichlet") for prior in priors]
    if all(kind == "fixed" for kind, _ in calls):
        return [*entries, "rate"]
    for prior, (kind, arguments) in zip(priors, calls, strict=True):
        if kind == "fixed":
            raise max(priors, key=lambda value: value.line or 0).not_built("rates for only some partitions")
        if arguments and set(prior.numbers(arguments, len(arguments))) != {1.0}:
            raise prior.not_built("a prior on the partitions' rates that is not flat")
    _require_one_label(divisions, "ratemultiplier", "rates for only some partitions")
    return entries


def _link_entries(block: str, divisions: list[Division], models: list[Model]) -> list[str]:
    """MrBayes shares a parameter among partitions with one label, data type and model for it."""
    groups, kinds = defaultdict(list), set()
    for number, (division, model) in enumerate(zip(divisions, models, strict=True), 1):
        if name := model.links.get(block):
            groups[division.datatype, name, division.links.get(name)].append(number)
            kinds.add((division.datatype, name))
    shared = [numbers for numbers in groups.values() if len(numbers) > 1]
    never_unlinked = len({division.links.get(_LINKED[block]) for division in divisions}) == 1
    if len(groups) == len(kinds) and (shared or never_unlinked):
        return [block]
    return [f"{block}{{{','.join(map(str, numbers))}}}" for numbers in shared]
