"""What a block asks for, as a layout and configuration keys."""

from collections.abc import Callable, Container
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, TypeVar

from vbpinf.data.alignment import Alignment
from vbpinf.data.declarations import Declarations
from vbpinf.data.faults import Fault, faults_in
from vbpinf.data.formats.nexus_execute import is_same_file
from vbpinf.data.layout import Layout
from vbpinf.data.mrbayes.block import Division, MrBayesBlock
from vbpinf.data.mrbayes.clock import UNROOTED, BlockClock, BlockDating
from vbpinf.data.mrbayes.held import hold_parameters
from vbpinf.data.mrbayes.links import link_entries
from vbpinf.data.mrbayes.models import WITH_SHAPE, DivisionModel, model_of
from vbpinf.data.mrbayes.script import steps_of
from vbpinf.data.mrbayes.topology import Topologies, unrooted
from vbpinf.data.mrbayes.words import Unusable, Value
from vbpinf.data.partitions.scheme import Scheme, checked_layout
from vbpinf.data.statements import Ledger, Origin, Refusal

_Result = TypeVar("_Result")
_UNDATED_PROCESSES = {"fossilization": "fossilized birth-death", "speciestree": "a species tree"}


class BlockAnalysis(NamedTuple):
    """Each partition of `layout` has its whole model, which the keys `model` and `rates` only sum up.

    `keys` are dotted, as they would be typed, and `origins` say where some were set.
    """

    keys: dict[str, Any]
    layout: Layout
    sets_a_partition: bool
    origins: dict[str, Origin]
    dating: BlockDating | None


def block_analysis(
    alignment: Alignment, typed: Container[str] = (), file: str | None = None, excluded: Container[str] = ()
) -> BlockAnalysis:
    """The same whether or not the block's deleted taxa are still in `alignment`. `file` has further commands.

    A setting that is not built is refused, unless one of the `typed` keys replaces it. The `excluded` taxa
    count as deleted.
    """
    alignment = _declared(alignment, file)
    assert alignment.declarations
    steps, source = steps_of(alignment.declarations, file), alignment.declarations.source
    with faults_in(file or source):
        found = [step.command for step in steps if not file or is_same_file(step.command.source, file)]
        if not any(one.block == "mrbayes" or (one.source != source and not one.block) for one in found):
            raise Fault("it has no mrbayes block outside [comments]. Leave out mrbayes_block.")
        block = MrBayesBlock(alignment, steps, typed)
        block.deleted.update(row for row, name in enumerate(block.taxa) if name in excluded)
        return _BlockReader(block, typed).analysis(alignment)


def _declared(alignment: Alignment, file: str | None) -> Alignment:
    """A command file may go with an alignment of any format."""
    declarations = alignment.declarations
    with faults_in(declarations.source if declarations else "The alignment"):
        if declarations is None and file:
            return replace(alignment, declarations=Declarations("The alignment", (), alignment.taxa))
        if declarations is None:
            raise Fault("it has no mrbayes block. Leave out mrbayes_block, or give it the file that has one.")
        if len(declarations.matrices) + declarations.unused_matrices > 1:
            raise Fault("a mrbayes block is for one matrix, and the file has several. Give partitions=own.")
    return alignment


class _BlockReader:
    """Asks a block for each part of the analysis, and gives up on each setting that stands in the way."""

    def __init__(self, block: MrBayesBlock, typed: Container[str]) -> None:
        self._block, self._typed = block, typed
        self._keys: dict[str, Any] = {}
        self._origins: dict[str, Origin] = {}
        self._remarks = Ledger()

    def analysis(self, alignment: Alignment) -> BlockAnalysis:
        block = self._block
        hold_parameters(block)
        divisions = block.included()
        models = [self._insisting(partial(model_of, one)) for one in divisions]
        self._keys |= _summary(divisions, models)
        dating = self._insisting(self._lengths)
        if len(divisions) > 1:
            links = self._insisting(lambda: link_entries(divisions, [one.site_model for one in models]))
            self._take({"partitions": "own", "link": links}, block.partition)
        topologies = Topologies() if dating else self._insisting(lambda: unrooted(block))
        self._outgroup_and_data(is_rooted=dating is not None)
        self._remark_on(divisions, models)
        layout = self._layout(alignment)
        statements = Ledger([*block.fates.statements(), *self._remarks.statements])
        statements.refuse_if_needed()
        assert layout
        partitions = tuple(
            replace(one, model=model.site_model, coding=model.coding, origin=_origin_of(division, block))
            for one, model, division in zip(layout.partitions, models, divisions, strict=True)
        )
        layout = replace(
            layout,
            partitions=partitions,
            deleted=tuple(block.taxa[row] for row in sorted(block.deleted)),
            statements=(*statements.statements, *layout.statements),
            **topologies._asdict(),
        )
        return BlockAnalysis(self._keys, layout, block.partition is not None, self._origins, dating)

    def _insisting(self, read: Callable[[], _Result]) -> _Result:
        used = self._block.fates.used
        while True:
            before = set(used)
            try:
                return read()
            except Unusable as unusable:
                used.intersection_update(before)
                self._block.give_up(unusable)

    def _take(self, keys: dict[str, Any], origin: Origin | None) -> None:
        self._keys |= keys
        self._origins |= dict.fromkeys(keys, origin) if origin else {}

    def _layout(self, alignment: Alignment) -> Layout | None:
        block = self._block
        source, line = block.partition or Origin(block.source)
        subsets = [one.subset._replace(line=line) for one in block.divisions]
        try:
            return checked_layout(Scheme(subsets, block.excluded, block.ordered, source=source), alignment)
        except Refusal as refusal:
            self._remarks.statements += refusal.statements
        return None

    def _lengths(self) -> BlockDating | None:
        prior = self._block.shared_value("brlenspr", "unconstrained:gammadir(1,0.1,1,1)")
        word, _, rest = prior.text.partition(":")
        kind = prior.word(word.partition("(")[0].strip(), ("unconstrained", "clock", "fixed"))
        if kind == "fixed":
            raise prior.not_built("fixed branch lengths")
        if kind == "unconstrained":
            self._take(_branch_prior(prior, rest), prior.origin)
            return None
        if "branch_prior" in self._typed:
            raise prior.not_built("a clock")
        process = _part_of(prior, rest, "uniform birthdeath coalescence fossilization speciestree")[0]
        if process in _UNDATED_PROCESSES:
            raise prior.not_built(
                _UNDATED_PROCESSES[process], "branch_prior=gammadir", ", for an unrooted tree"
            )
        # Either way the clock stays, so that what rests on it is still read.
        if "tree_prior" in self._typed:
            self._block.fates.settle(
                prior, "noted", f"The block's {prior} gives way to the typed tree_prior=."
            )
        elif process == "uniform":
            otherwise = f" (constant if tips are dated){UNROOTED}"
            lacking = prior.not_built("a uniform prior on the ages of nodes", "tree_prior=yule", otherwise)
            self._block.fates.settle(prior, "refused", str(lacking))
        clock = BlockClock(self._block, process, self._typed)
        self._take(clock.keys, prior.origin)
        if clock.differences:
            remark = f"The block leaves {' and '.join(clock.differences)} to MrBayes's default, which vbpinf "
            remark += "does not have. Its own priors are used."
            self._block.fates.remark(prior, "warned", remark)
        if clock.dating.calibrations and process == "birthdeath":
            remark = (
                "Calibrations multiply the tree prior, as in BEAST. MrBayes conditions it on the root's age."
            )
            self._block.fates.remark(prior, "warned", remark)
        return clock.dating

    def _outgroup_and_data(self, is_rooted: bool) -> None:
        block = self._block
        if block.outgroup and block.outgroup[0] not in block.deleted and not is_rooted:
            row, value = block.outgroup
            block.fates.used.add(value)
            self._take({"outgroup": [block.taxa[row]]}, value.origin)
        if (data := block.chain_setting("data")) and data.text.lower().startswith("n"):
            block.fates.settle(data, "applied")
            self._take({"prior_only": True}, data.origin)

    def _remark_on(self, divisions: list[Division], models: list[DivisionModel]) -> None:
        block = self._block
        if block.defined.constraints and not any("topologypr" in one.values for one in block.divisions):
            remark = "The block's constraints are not enforced, as in MrBayes without `prset topologypr=`."
            self._remarks.record(Origin(block.source), "constraint", "noted", remark)
        trees = [tree.command for trees in block.defined.trees.values() for tree in trees]
        if block.fixed_tree:
            block.fates.record(block.fixed_tree)
        for number, tree in enumerate(tree for tree in trees if tree != block.fixed_tree):
            remark = "Only a tree that the block holds fixed is used, and this one is not."
            block.fates.record(tree, "noted", "" if number else remark)
        for division, model in zip(divisions, models, strict=True):
            if model.site_model.name == "vt":
                remark = "VT is IQ-TREE's matrix of that name, which differs from MrBayes's."
                self._remarks.record(_origin_of(division, block), "prset", "noted", remark)
                break


def _origin_of(division: Division, block: MrBayesBlock) -> Origin:
    named = [
        division.values[name].origin for name in ("nst", "aamodelpr", "rates") if name in division.values
    ]
    return next(filter(None, [*named, block.partition]), Origin(block.source))


def _summary(divisions: list[Division], models: list[DivisionModel]) -> dict[str, Any]:
    """`model` is that of the first sequences, and `rates` has every part that some partition has."""
    if not models:
        return {}
    order = sorted(zip(divisions, models, strict=True), key=lambda pair: pair[0].datatype)
    name = order[0][1].site_model.name
    gamma, invariant = (any(part in str(one.site_model.rates) for one in models) for part in ("gamma", "inv"))
    keys: dict[str, Any] = {"model": "poisson" if name == "paml" else name}
    keys["rates"] = ("equal", "gamma", "invariant", "invgamma")[gamma + 2 * invariant]
    counts = {one.site_model.categories for one in models if one.site_model.rates in WITH_SHAPE}
    if counts and not gamma:
        keys["rates"] = "lognormal"
    keys |= {"rates.categories": counts.pop()} if len(counts) == 1 and None not in counts else {}
    codings = {model.coding for model in models} - {None}
    return keys | ({"coding": codings.pop()} if len(codings) == 1 else {})


def _part_of(prior: Value, text: str, choices: str) -> tuple[str, list[str]]:
    """What follows the colon of `brlenspr`."""
    try:
        return prior._replace(text=text).call(choices)
    except Unusable as unusable:
        raise Unusable(prior, str(unusable)) from None


def _branch_prior(prior: Value, text: str) -> dict[str, Any]:
    name, arguments = _part_of(prior, text, "exponential gammadir uniform invgamdir twoexp")
    if name == "exponential":
        return {"branch_prior": name, "branch_prior.rate": prior.positive(arguments, 1)[0]}
    if name != "gammadir":
        raise prior.not_built("a prior on lengths other than exponential and gammadir")
    shape, rate, concentration, inner_ratio = prior.positive(arguments, 4)
    if inner_ratio != 1:
        raise prior.not_built("a prior that tells inner branches from outer ones")
    numbers = {"shape": shape, "rate": rate, "concentration": concentration}
    return {"branch_prior": name} | {f"branch_prior.{key}": number for key, number in numbers.items()}
