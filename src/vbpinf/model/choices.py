"""Which model each partition gets, and which models `model=auto` ranks."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from vbpinf.data.layout import Layout, Partition
from vbpinf.errors import VbpinfError
from vbpinf.model.reversible import ReversibleModel, substitution_models
from vbpinf.model.settings import (
    CODINGS,
    ModelSettings,
    RateSettings,
    as_mapping,
    default_model,
    model_settings,
    rate_settings,
)
from vbpinf.model.spelling import FREQUENCY_PARTS, OPEN_NAMES, spelled_keys

_USUAL_MODELS = {
    "dna": "JC+E HKY+E GTR+E JC+G K80+G HKY+G TN+G SYM+G GTR+G HKY+I+G GTR+I+G",
    "protein": "LG+E LG+G WAG+G JTT+G mtREV+G cpREV+G LG+F+G WAG+F+G JTT+F+G mtREV+F+G LG+I+G",
    "standard": "MK+E MK+G",
}
_MRBAYES_MATRICES = "Poisson JTT Dayhoff mtREV mtMAM WAG rtREV cpREV VT Blosum62"
_DATA_WORDS = {"dna": "DNA", "protein": "protein", "standard": "morphology"}


@dataclass(frozen=True)
class PartitionChoice:
    """One partition's checked settings."""

    model: ModelSettings
    rates: RateSettings
    coding: str | None = None

    @property
    def substitution(self) -> ReversibleModel:
        if self.model.name in OPEN_NAMES:
            raise VbpinfError(f"model={self.model.name} ranks models within a run. Name one model here.")
        return substitution_models()[self.model.name]

    @property
    def frequencies(self) -> str:
        return self.model.frequencies or self.substitution.usual_frequencies

    @property
    def spelling(self) -> str:
        """As IQ-TREE's `-m` has it."""
        if self.model.name in OPEN_NAMES:
            return self.model.name
        parts = [
            self.substitution.iqtree_name,
            FREQUENCY_PARTS.get(self.model.frequencies or ""),
            self.rates.pinvar_prior and "I",
            self.rates.categories and f"G{self.rates.categories}",
            self.coding not in (None, "all") and "ASC",
        ]
        return "+".join(str(part) for part in parts if part)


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
        return _respelled(PartitionChoice(ModelSettings("default"), rates, coding), model)
    return PartitionChoice(model_settings(model), rates, coding)


def candidates(config: Mapping[str, Any], layout: Layout) -> list[dict[str, dict[str, Any]]]:
    """The `model` and `rates` groups to rank under `model=auto` or `mixed`. Otherwise, the one asked for."""
    asked, choices = asked_for(config), choose(config, layout)
    if asked.model.name == "auto":
        subject = _subject("auto", {partition.datatype for partition in layout.partitions})
        spellings = _USUAL_MODELS[subject].split()
        if all(choice.coding != "all" for choice in choices):
            spellings = [spelling for spelling in spellings if "+I" not in spelling]
    else:
        spellings = _MRBAYES_MATRICES.split() if asked.model.name == "mixed" else []
    ranked = [_respelled(asked, spelling) for spelling in spellings] or [asked]
    return [{"model": as_mapping(choice.model), "rates": as_mapping(choice.rates)} for choice in ranked]


def _subject(name: str, datatypes: set[str]) -> str:
    """The data type that the key `model` speaks of."""
    if name in ("default", "auto"):
        return next(datatype for datatype in _DATA_WORDS if datatype in datatypes)
    return "protein" if name == "mixed" else substitution_models()[name].datatype


def _with_own_choices(choice: PartitionChoice, partition: Partition) -> PartitionChoice:
    if partition.model is not None:
        choice = _respelled(choice, partition.model)
        if choice.model.name in OPEN_NAMES or choice.substitution.datatype != partition.datatype:
            raise VbpinfError(
                f"The partition {partition.name} is {_DATA_WORDS[partition.datatype]}, and "
                f"{partition.model} is no model for that."
            )
    usual = "variable" if partition.datatype == "standard" else "all"
    choice = replace(choice, coding=partition.coding or choice.coding or usual)
    if partition.model is not None and spelled_keys(partition.model).get("rates", "").startswith("inv"):
        return _without_invariant_sites(choice, meant_for_others=False)
    return choice


def _without_invariant_sites(choice: PartitionChoice, meant_for_others: bool) -> PartitionChoice:
    """Where constant sites are never recorded, the data says nothing of their share."""
    if choice.coding == "all" or not choice.rates.pinvar_prior:
        return choice
    if not meant_for_others:
        raise VbpinfError(
            f"Invariant sites (+I) cannot go with coding={choice.coding}, which leaves constant sites out. "
            "Use rates=gamma or rates=equal, or coding=all."
        )
    name = "gamma" if choice.rates.categories else "equal"
    return replace(choice, rates=replace(choice.rates, name=name, pinvar_prior=None))


def _respelled(choice: PartitionChoice, text: str) -> PartitionChoice:
    """The spelled model, with those of the choice's priors that still apply."""
    keys = spelled_keys(text)
    spelled = {"name": keys["model"], **{key: keys.get(f"model.{key}") for key in ("frequencies", "file")}}
    model, rates = model_settings(spelled), rate_settings(keys.get("rates", choice.rates.name))
    priors = as_mapping(choice.model) if model.name == choice.model.name else {}
    model = replace(
        model, **{key: priors[key] for key in as_mapping(model) if "prior" in key and key in priors}
    )
    settings = {key: getattr(choice.rates, key) or value for key, value in as_mapping(rates).items()}
    settings |= {"name": rates.name, "categories": keys.get("rates.categories", settings.get("categories"))}
    coding = choice.coding if choice.coding == "informative" else keys.get("coding", choice.coding)
    return PartitionChoice(model, rate_settings(settings), coding)
