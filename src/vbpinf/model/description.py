"""A model and its priors in words, for a methods paragraph."""

from vbpinf.model.parameters import Block, ParameterSpace
from vbpinf.model.partitions import Partition

_LINKED = {
    "exchangeabilities": "exchangeabilities",
    "frequencies": "frequencies",
    "alpha": "gamma shape",
    "pinvar": "invariant proportion",
}
_LEFT_OUT = {"variable": "constant sites", "informative": "constant and singleton sites"}


def describe(space: ParameterSpace) -> str:
    """It ends where a list of further priors can go on."""
    priors = dict.fromkeys(f"{block.prior} on {_subject(space, block)}" for block in space.blocks)
    if len(space.partitions) == 1:
        return ", ".join([_process(space.partitions[0]), *priors])
    names: dict[str, list[str]] = {}
    for partition in space.partitions:
        names.setdefault(_process(partition), []).append(partition.name)
    models = "; ".join(f"{', '.join(group)}: {process}" for process, group in names.items())
    linked = [
        f"one set of {_LINKED[block.kind]}" if block.kind.endswith("s") else f"one {_LINKED[block.kind]}"
        for block in space.blocks
        if block.kind != "rate" and len(block.partitions) > 1
    ]
    numbers = [b.partitions for b in space.blocks if b.kind != "rate" and len(b.partitions) > 1]
    shared = [
        f"{words} for partitions {', '.join(str(index + 1) for index in group)}"
        for words, group in zip(linked, numbers, strict=True)
    ]
    rates = "a rate multiplier for each" if space.rate_block else "one overall rate"
    own = f"parameters of their own but for {' and '.join(shared)}" if shared else "parameters of their own"
    head = f"{len(space.partitions)} partitions on one tree ({models}) with {own}, {rates}"
    return ", ".join([head, *priors])


def _process(partition: Partition) -> str:
    choice, rates = partition.choice, partition.choice.rates
    source = f" ({choice.substitution.source})" if choice.substitution.source else ""
    n_ordered = sum(len(kind.columns) for kind in partition.characters if kind.ordered)
    variation = [
        rates.categories and f"gamma-distributed rates among sites in {rates.categories} categories",
        rates.pinvar_prior and "a proportion of invariant sites",
    ]
    features = [
        choice.model.frequencies and f"{choice.frequencies} frequencies",
        n_ordered and f"{n_ordered} ordered character{'s' * (n_ordered > 1)}",
        *(variation if any(variation) else ["equal rates among sites"]),
        partition.coding != "all" and f"a correction for unrecorded {_LEFT_OUT[partition.coding]}",
    ]
    words = " and ".join(str(feature) for feature in features if feature)
    return f"the {choice.substitution.title} substitution model{source} with {words}"


def _subject(space: ParameterSpace, block: Block) -> str:
    partition = space.partitions[block.partitions[0]]
    return {
        "exchangeabilities": partition.choice.substitution.prior_subject,
        "frequencies": "the base frequencies"
        if partition.datatype == "dna"
        else "the amino-acid frequencies",
        "rate": "the multipliers weighted by their shares of the sites",
    }.get(block.kind) or f"the {_LINKED[block.kind]}"
