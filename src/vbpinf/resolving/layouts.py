"""The partitions that a configuration asks for: the keys first, then what the files say."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.data.faults import listed, shown
from vbpinf.data.layout import Layout, Partition
from vbpinf.data.mrbayes.analysis import BlockAnalysis
from vbpinf.data.partitions.choose import is_own, scheme_of
from vbpinf.data.partitions.scheme import Scheme, checked_layout
from vbpinf.data.reading import Reading
from vbpinf.data.statements import Origin, Statement
from vbpinf.data.unread import Ways, set_names, unread
from vbpinf.errors import VbpinfError
from vbpinf.model.paml import read_matrix
from vbpinf.model.spelling import read_model
from vbpinf.resolving.exclusions import excluded_sites, without_sites
from vbpinf.resolving.typed_keys import typed_keys, under_typed_keys, was_typed

_KEYS = Origin("")


def layout_of(config: dict[str, Any], reading: Reading) -> Layout:
    alignment, block = reading.alignment, reading.block
    if block is None:
        layout = checked_layout(_typed_scheme(config, alignment), alignment)
    elif _keeps_its_partitions(block, config):
        sites = excluded_sites(config, alignment, block.layout.partitions)
        layout = without_sites(block.layout, sites, config["link"]).saying(*_unused_sets(block, alignment))
    else:
        layout = _repartitioned(block.layout, config, alignment)
    partitions = tuple(under_typed_keys(partition, config) for partition in layout.partitions)
    overruled = [old for old, new in zip(layout.partitions, partitions, strict=True) if old != new]
    layout = replace(layout, partitions=tuple(map(_with_matrix, partitions))).saying(*_giving_way(overruled))
    layout = layout.saying(*_restriction_sites_under_mk(layout, config, alignment))
    return layout if was_typed("coding", config) else _keeping_constant_characters(layout, alignment)


def left_unread(config: dict[str, Any], reading: Reading, taken: Iterable[Statement]) -> list[Statement]:
    """What else the alignment's file says, with a way to apply it that suits the keys."""
    if not reading.alignment.declarations:
        return []
    ways = Ways()
    if reading.block:
        ways = ways._replace(
            to_partition="Copy them into the mrbayes block to partition by them.",
            to_assume="Write it in the mrbayes block, as `exclude` or `ctype`.",
            to_apply_block="Give mrbayes_block=true in place of the command file to apply it.",
        )
    elif is_own(config["partitions"]):
        ways = ways._replace(to_assume="Write it as `exset *` or `typeset *` in an assumptions block.")
    return unread(reading.alignment.declarations, taken, ways)


def _typed_scheme(config: dict[str, Any], alignment: Alignment) -> Scheme:
    scheme = scheme_of(config["partitions"], alignment, typed_keys(config), read_model)
    scheme.excluded.update(excluded_sites(config, alignment, scheme.subsets))
    return scheme


def _with_matrix(partition: Partition) -> Partition:
    """A PAML file's numbers, so that nothing later needs the file."""
    model = partition.model
    if not (model and model.file and model.matrix is None):
        return partition
    return replace(partition, model=replace(model, matrix=tuple(read_matrix(model.file))))


def _giving_way(overruled: list[Partition]) -> Iterator[Statement]:
    remark = "The typed keys take the place of what the file says of its partitions' models."
    for number, partition in enumerate(overruled):
        yield Statement(partition.origin or _KEYS, "model", "noted", "" if number else remark)


def _keeps_its_partitions(block: BlockAnalysis, config: dict[str, Any]) -> bool:
    if (choice := config["partitions"]) is None:
        return "partitions" not in block.keys
    return choice == "own" and (block.sets_a_partition or not was_typed("partitions", config))


def _unused_sets(block: BlockAnalysis, alignment: Alignment) -> Iterator[Statement]:
    if block.sets_a_partition or not (declarations := alignment.declarations):
        return
    if names := set_names(one for one in declarations.commands if one.block == "mrbayes"):
        remark = f"The block defines {listed(names)}, but sets no partition. Add partitions=own to use those."
        yield Statement(Origin(declarations.source), "charset", "noted", remark)


def _repartitioned(block: Layout, config: dict[str, Any], alignment: Alignment) -> Layout:
    """The block's layout with the partitions of `partitions=`."""
    if not was_typed("link", config) and any("{" in entry for entry in config["link"]):
        raise VbpinfError(
            "The mrbayes block links partitions by number, and partitions= replaces them. Give link=[] or "
            "the links that you want, as in link=alpha."
        )
    scheme = _typed_scheme(config, alignment)
    scheme.excluded.update(block.excluded)
    scheme.ordered.update(block.ordered)
    typed = checked_layout(scheme, alignment)
    partitions = tuple(_with_model_of(block, partition, config) for partition in typed.partitions)
    layout = replace(block, partitions=partitions, excluded=typed.excluded, ordered=typed.ordered)
    if len(block.partitions) > 1:
        remark = "The block's partitions give way to the typed partitions=."
        layout = layout.saying(Statement(_KEYS, "partitions=", "noted", remark))
    return layout.saying(*typed.statements)


def _with_model_of(block: Layout, partition: Partition, config: dict[str, Any]) -> Partition:
    """A typed partition takes the model that the block gives to its sites."""
    if partition.model:
        return partition
    sites = set(partition.sites)
    sources = [under_typed_keys(one, config) for one in block.partitions if not sites.isdisjoint(one.sites)]
    if len({(one.model, one.coding) for one in sources}) > 1:
        keys = "model= and rates=" if len({one.model for one in sources}) > 1 else "coding="
        raise VbpinfError(
            f"The mrbayes block has several models for the sites of the partition {shown(partition.name)}. "
            f"Give {keys}, or leave out partitions=."
        )
    return replace(partition, model=sources[0].model, coding=sources[0].coding, origin=sources[0].origin)


def _restriction_sites_under_mk(
    layout: Layout, config: dict[str, Any], alignment: Alignment
) -> Iterator[Statement]:
    """Only a block or a named model tells them from standard characters."""
    declarations = alignment.declarations
    if not declarations or config["model"]["name"] in ("binary", "mk"):
        return
    unnamed = (one for one in layout.partitions if not (one.model and one.model.name))
    if any(not declarations.restriction_sites.isdisjoint(one.sites) for one in unnamed):
        remark = (
            "The restriction sites are read as standard characters, whose two states are equally frequent. "
            "For MrBayes's model, give model=binary coding=noabsencesites. With model=mk this warning ends."
        )
        yield Statement(Origin(declarations.source), "format", "warned", remark)


def _keeping_constant_characters(layout: Layout, alignment: Alignment) -> Layout:
    """The usual coding of standard characters would leave nothing of a partition in which none varies."""
    standard = [one for one in layout.partitions if one.datatype == "standard"]
    if not (usual := [one for one in standard if one.coding in (None, "variable")]):
        return layout
    import numpy as np

    shared_states = np.bitwise_and.reduce(alignment.state_sets())
    constant = [one for one in usual if shared_states[list(one.sites)].all()]
    remarks = (
        f"None of the {len(one.sites):,} standard characters of the partition {shown(one.name)} varies, so "
        "they say nothing of the topology. They get coding=all. Check them, or leave them out."
        for one in constant
    )
    partitions = tuple(replace(one, coding="all") if one in constant else one for one in layout.partitions)
    warnings = (Statement(_KEYS, "coding", "warned", remark) for remark in remarks)
    return replace(layout, partitions=partitions).saying(*warnings)
