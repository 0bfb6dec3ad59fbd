"""A model and its priors in words, for a methods paragraph."""

from vbpinf.model.coding import left_out
from vbpinf.model.parameters import ParameterBlock, ParameterSpace
from vbpinf.model.partitions import PartitionData
from vbpinf.model.reversible import substitution_models
from vbpinf.model.scales import Between

_LINKED = {
    "exchangeabilities": "exchangeabilities",
    "frequencies": "frequencies",
    "alpha": "gamma shape",
    "category_weights": "category weights",
    "category_rates": "sorted category rates",
    "pinvar": "invariant proportion",
}
_STATE_WORDS = {"dna": "base", "protein": "amino-acid", "standard": "state"}


def describe(space: ParameterSpace) -> str:
    """It ends where a list of further priors can go on."""
    priors = dict.fromkeys(
        f"{block.prior}{_bounds(block)} on {_subject(space, block)}" for block in space.blocks
    )
    if len(space.partitions) == 1:
        return ", ".join([_process(space.partitions[0]), *priors])
    names: dict[str, list[str]] = {}
    for partition in space.partitions:
        names.setdefault(_process(partition), []).append(partition.name)
    models = "; ".join(f"{', '.join(group)}: {process}" for process, group in names.items())
    shared = [
        f"one {'set of ' * block.kind.endswith('s')}{_LINKED[block.kind]} for partitions "
        + ", ".join(str(index + 1) for index in block.partitions)
        for block in space.blocks
        if block.kind != "rate" and len(block.partitions) > 1
    ]
    rates = "a rate multiplier for each" if space.rate_block else "one overall rate"
    own = f"parameters of their own but for {' and '.join(shared)}" if shared else "parameters of their own"
    head = f"{len(space.partitions)} partitions on one tree ({models}) with {own}, {rates}"
    return ", ".join([head, *priors])


def _process(partition: PartitionData) -> str:
    choice, rates = partition.choice, partition.choice.rates
    source = f" ({choice.substitution.source})" if choice.substitution.source else ""
    n_ordered = sum(len(kind.columns) for kind in partition.characters if kind.ordered)
    model, substitution = choice.model, choice.substitution
    law = rates.name.removeprefix("inv")
    variation = [
        rates.has_shape and f"{law}-distributed rates among sites in {rates.categories} categories",
        rates.alpha
        and f"a {'shape' if law == 'gamma' else 'variance of their logs'} fixed at {rates.alpha:g}",
        rates.has_free_rates and f"free rates among sites in {rates.categories} categories",
        rates.weights and f"their weights{_fixed(rates.weights)} and rates{_fixed(rates.values)}",
        rates.has_invariant_sites
        and f"a proportion of invariant sites{_fixed(rates.pinvar and [rates.pinvar])}",
    ]
    features = [
        model.exchangeabilities
        and f"exchangeabilities{_fixed([model.exchangeabilities[one] for one in substitution.classes])}",
        model.frequency_values and f"frequencies{_fixed(model.frequency_values)}",
        model.frequencies not in (None, "fixed") and f"{choice.frequencies} frequencies",
        partition.counted_sets and "those pooled over the linked partitions",
        n_ordered and f"{n_ordered} ordered character{'s' * (n_ordered > 1)}",
        *(variation if any(variation) else ["equal rates among sites"]),
        partition.coding != "all" and f"a correction for unrecorded {left_out(partition.coding)}",
    ]
    words = " and ".join(str(feature) for feature in features if feature)
    if substitution.averaged and substitution.tabulated:
        titles = ", ".join(substitution_models()[name].title for name in choice.matrices)
        return f"an average over the amino-acid matrices {titles}, with {words}"
    if substitution.averaged:
        return f"an average over the 203 submodels of GTR, with {words}"
    return f"the {substitution.title} substitution model{source} with {words}"


def _fixed(values: list[float] | float | None) -> str:
    return f" fixed at {', '.join(f'{value:g}' for value in values)}" if isinstance(values, list) else ""


def _bounds(block: ParameterBlock) -> str:
    return f" from {block.scale.low:g} to {block.scale.high:g}" if isinstance(block.scale, Between) else ""


def _subject(space: ParameterSpace, block: ParameterBlock) -> str:
    partition = space.partitions[block.partitions[0]]
    return {
        "exchangeabilities": partition.choice.substitution.prior_subject,
        "frequencies": f"the {_STATE_WORDS[partition.datatype]} frequencies",
        "alpha": partition.choice.rates.name == "lognormal" and "the variance of the log rates",
        "rate": "the multipliers weighted by their shares of the sites",
    }.get(block.kind) or f"the {_LINKED[block.kind]}"
