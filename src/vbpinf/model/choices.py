"""Which model each partition gets, and which models `model=auto` ranks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from vbpinf.data.layout import Layout, Partition
from vbpinf.data.model_names import OPEN_NAMES
from vbpinf.data.site_model import SiteModel
from vbpinf.errors import VbpinfError
from vbpinf.model.reversible import ReversibleModel, substitution_model
from vbpinf.model.settings import (
    BINARY_CODINGS,
    CODINGS,
    FREQUENCY_PARTS,
    MIXED_MATRICES,
    ModelSettings,
    RateSettings,
    as_mapping,
    default_model,
    model_settings,
    rate_settings,
)
from vbpinf.model.spelling import PRIOR_KEYS, keys_of, read_model

_USUAL_MODELS = {
    "dna": "JC+E HKY+E GTR+E JC+G K80+G HKY+G TN+G SYM+G GTR+G HKY+I+G GTR+I+G",
    "protein": "LG+E LG+G WAG+G JTT+G mtREV+G cpREV+G LG+F+G WAG+F+G JTT+F+G mtREV+F+G LG+I+G",
    "standard": "MK+E MK+G",
}
_DATA_WORDS = {"dna": "DNA", "protein": "protein", "standard": "morphology"}


@dataclass(frozen=True)
class PartitionChoice:
    """One partition's checked settings."""

    model: ModelSettings
    rates: RateSettings
    coding: str | None = None

    @property
    def substitution(self) -> ReversibleModel:
        if not (model := substitution_model(self.model.name)):
            raise VbpinfError(f"model={self.model.name} ranks models within a run. Name one model here.")
        return model

    @property
    def frequencies(self) -> str:
        return self.model.frequencies or self.substitution.usual_frequencies

    @property
    def matrices(self) -> dict[str, float]:
        """The tabulated ones that may apply, with their prior weights."""
        if not (self.substitution.tabulated and self.substitution.averaged):
            return {self.model.name: 1.0}
        names = self.model.matrices or MIXED_MATRICES
        weights = zip(names, self.model.matrix_weights or [1.0] * len(names), strict=True)
        return {name: weight for name, weight in weights if weight}

    @property
    def spelling(self) -> str:
        """As IQ-TREE's `-m` has it."""
        if self.model.name in OPEN_NAMES:
            return self.model.name
        model, rates = self.model, self.rates
        ratios = model.exchangeabilities or []
        pairs = zip(rates.weights or (), rates.values or (), strict=True)
        if ratios and ratios[-1]:
            ratios = [ratio / ratios[-1] for ratio in ratios[:-1]]
        elif ratios:
            ratios = [ratios[number] for number in self.substitution.classes]
        parts = [
            self.substitution.iqtree_name + _braces(*ratios),
            FREQUENCY_PARTS.get(model.frequencies or ""),
            model.frequency_values and f"F{_braces(*model.frequency_values)}",
            rates.has_invariant_sites and f"I{_braces(rates.pinvar)}",
            rates.has_shape
            and f"{'LN' if rates.name == 'lognormal' else 'G'}{rates.categories}{_braces(rates.alpha)}",
            rates.has_free_rates and f"R{rates.categories}{_braces(*(x for pair in pairs for x in pair))}",
            self.coding in ("variable", "informative") and "ASC",
        ]
        return "+".join(str(part) for part in parts if part)


def _braces(*values: float | None) -> str:
    given = [f"{value:g}" for value in values if value is not None]
    return f"{{{','.join(given)}}}" if given else ""


def choose(config: Mapping[str, Any], layout: Layout) -> tuple[PartitionChoice, ...]:
    """From the keys `model`, `rates` and `coding`. What a partition names for itself comes first."""
    asked = asked_for(config)
    datatypes = {partition.datatype for partition in layout.partitions}
    subject = _subject(asked.model.name, datatypes)
    if subject not in datatypes:
        found = " and ".join(sorted(_DATA_WORDS[datatype] for datatype in datatypes))
        raise VbpinfError(f"model={asked.model.name} is for {_DATA_WORDS[subject]}, but the data is {found}.")
    choices = []
    for partition in layout.partitions:
        choice = asked
        if partition.datatype != subject or asked.model.name == "default":
            choice = replace(choice, model=model_settings(default_model(partition.datatype)))
        if "standard" in datatypes and partition.datatype != "standard":
            choice = replace(choice, coding=None)
        choices.append(_with_own_choices(choice, partition))
    takes_invariant_sites = any(choice.coding == "all" for choice in choices)
    return tuple(_without_invariant_sites(choice, takes_invariant_sites) for choice in choices)


def asked_for(config: Mapping[str, Any]) -> PartitionChoice:
    """The keys as they stand, whatever the data. `model` may be a spelling."""
    model, rates, coding = config["model"], rate_settings(config["rates"]), config.get("coding")
    if coding not in (None, *CODINGS):
        raise VbpinfError(f"coding={coding} is not known. Choose from {', '.join(CODINGS)}.")
    if isinstance(model, str):
        return respelt(PartitionChoice(ModelSettings("default"), rates, coding), model)
    return PartitionChoice(model_settings(model), rates, coding)


def candidates(config: Mapping[str, Any], layout: Layout) -> list[dict[str, dict[str, Any]]]:
    """The `model` and `rates` groups to rank under `model=auto`. Otherwise, the one asked for."""
    asked, choices = asked_for(config), choose(config, layout)
    spellings = []
    if asked.model.name == "auto":
        subject = _subject("auto", {partition.datatype for partition in layout.partitions})
        spellings = usual_models(subject, "all" if any(one.coding == "all" for one in choices) else None)
    ranked = [respelt(asked, spelling) for spelling in spellings] or [asked]
    return [{"model": as_mapping(choice.model), "rates": as_mapping(choice.rates)} for choice in ranked]


def usual_models(datatype: str, coding: str | None) -> list[str]:
    """The simplest first, and the richest last."""
    return [model for model in _USUAL_MODELS[datatype].split() if coding == "all" or "+I" not in model]


def respelt(choice: PartitionChoice, spelling: str) -> PartitionChoice:
    return _overlaid(choice, *read_model(spelling))


def matrices_to_rank(rates: RateSettings) -> list[dict[str, dict[str, Any]]]:
    """Release 0.2 ranked these under `model=mixed`, and a run that it began goes on doing so."""
    return [
        {"model": as_mapping(model_settings(name)), "rates": as_mapping(rates)} for name in MIXED_MATRICES
    ]


def _subject(name: str, datatypes: set[str]) -> str:
    """The data type that the key `model` speaks of."""
    if model := substitution_model(name):
        return model.datatype
    return next(datatype for datatype in _DATA_WORDS if datatype in datatypes)


def _with_own_choices(choice: PartitionChoice, partition: Partition) -> PartitionChoice:
    own, coding = read_model(partition.model) if isinstance(partition.model, str) else (partition.model, None)
    if own is not None:
        try:
            choice = _overlaid(choice, own, coding)
        except VbpinfError as error:
            raise VbpinfError(f"{partition.origin or f'The partition {partition.name}'}: {error}") from None
        model = substitution_model(choice.model.name)
        if own.name and (not model or model.datatype != partition.datatype):
            raise VbpinfError(
                f"The partition {partition.name} is {_DATA_WORDS[partition.datatype]}, and "
                f"{choice.spelling} is no model for that."
            )
    binary = choice.model.name == "binary"
    usual = "variable" if partition.datatype == "standard" and not binary else "all"
    choice = replace(choice, coding=partition.coding or choice.coding or usual)
    if choice.coding in BINARY_CODINGS and not binary:
        raise VbpinfError(f"coding={choice.coding} is for presence and absence. Give model=binary.")
    if own is not None and (own.rates or "").startswith("inv"):
        return _without_invariant_sites(choice, meant_for_others=False)
    return choice


def _without_invariant_sites(choice: PartitionChoice, meant_for_others: bool) -> PartitionChoice:
    """Where constant sites are never recorded, the data says nothing of their share."""
    if choice.coding == "all" or not choice.rates.has_invariant_sites:
        return choice
    if not meant_for_others:
        raise VbpinfError(
            f"Invariant sites (+I) cannot go with coding={choice.coding}, which leaves some sites out. "
            "Use rates=gamma or rates=equal, or coding=all."
        )
    name = choice.rates.name.removeprefix("inv") if choice.rates.categories else "equal"
    rates = replace(choice.rates, name=name, pinvar_prior=None, pinvar=None, pinvar_range=None)
    return replace(choice, rates=rates)


def _overlaid(choice: PartitionChoice, own: SiteModel, coding: str | None) -> PartitionChoice:
    """What `own` says, with those of the choice's priors and values that it leaves open and that apply."""
    said = keys_of(own)
    model, rates = own.name or choice.model.name, own.rates or choice.rates.name
    kept = {f"model.{key}": value for key, value in as_mapping(choice.model).items()}
    kept |= {f"rates.{key}": value for key, value in as_mapping(choice.rates).items()}
    settled = RateSettings(rates)
    rule = own.frequency_rule or (None if own.name else choice.model.frequencies)
    estimates = (rule or getattr(substitution_model(model), "usual_frequencies", None)) == "estimated"
    applies = {
        "exchangeabilities": model == choice.model.name,
        "frequencies": model == choice.model.name and estimates,
        "alpha": settled.has_shape,
        "pinvar": rates.startswith("inv"),
        "category_shares": settled.has_free_rates,
        "category_rates": settled.has_free_rates,
    }
    wanted = {"rates.categories"} if settled.has_shape or settled.has_free_rates else set()
    for parameter, key_of in PRIOR_KEYS.items():
        if applies[parameter] and getattr(own, parameter) is None:
            wanted |= set(key_of.values()) - {"model.frequency_values"}
    if not own.name:
        wanted |= {"model.file", "model.matrix", "model.matrices", "model.matrix_weights"}
        wanted |= set() if "model.frequencies" in said else {"model.frequencies", "model.frequency_values"}
    keys = {key: kept[key] for key in wanted & kept.keys()} | said
    keys |= {"model.name": model, "rates.name": rates}

    def group(name: str) -> dict[str, Any]:
        return {key.partition(".")[2]: value for key, value in keys.items() if key.startswith(f"{name}.")}

    coding = choice.coding if choice.coding == "informative" else coding or choice.coding
    return PartitionChoice(model_settings(group("model")), rate_settings(group("rates")), coding)
