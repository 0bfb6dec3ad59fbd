"""The data that a run reads from outside its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vbpinf.data import benchmark
from vbpinf.data.alignment import Alignment
from vbpinf.data.faults import faults_in
from vbpinf.data.layout import Layout
from vbpinf.data.partitions.choose import is_own
from vbpinf.data.read_alignment import as_alignment
from vbpinf.errors import VbpinfError
from vbpinf.folders.layouts import block_of, layout_of
from vbpinf.settings.mistakes import suggestion
from vbpinf.settings.typed_text import split_known

if TYPE_CHECKING:
    from vbpinf.trees.topology import WeightedTopologies


@dataclass(frozen=True)
class Inputs:
    """`support_trees` are those of `support=trees`."""

    alignment: Alignment
    reference: "WeightedTopologies | None"
    support_trees: "WeightedTopologies | None"
    layout: Layout


def alignment_of(config: dict[str, Any], given: Any = None) -> Alignment:
    """The one that is `given` or that the keys name, without the taxa that an applied block deletes."""
    datatype = config.get("datatype", "auto")
    if datatype == "auto" and is_own(config.get("partitions")):
        datatype = "mixed"
    if given is None:
        given = config["alignment"] or benchmark.alignment_path(config["data"])
    alignment = as_alignment(given, datatype)
    if config.get("mrbayes_block") and (deleted := set(block_of(config, alignment).layout.deleted)):
        with faults_in("After the mrbayes block's `delete`"):
            return alignment.subset(row for row, name in enumerate(alignment.taxa) if name not in deleted)
    return alignment


def read_inputs(config: dict[str, Any], alignment: Alignment) -> Inputs:
    layout = layout_of(config, alignment)

    from vbpinf.data.read_trees import read_topologies  # A refused alignment does not wait for this import.

    support_files, reference_files, burnin = (
        config["support"].get("files"),
        config["reference"],
        config["burnin"],
    )
    support_trees = read_topologies(support_files, alignment.taxa, burnin) if support_files else None
    if reference_files is None and config["data"]:
        reference_files = benchmark.reference_paths(config["data"])
    reference = read_topologies(reference_files, alignment.taxa, burnin) if reference_files else None
    return Inputs(alignment, reference, support_trees, layout)


def outgroup_names(entries: Sequence[str] | None, taxa: Sequence[str]) -> list[str]:
    """The taxa that `outgroup=` names, in the alignment's order. An entry is a name, or names and commas."""
    known = set(taxa)
    names = {name for entry in entries or () for name in split_known(entry, known.__contains__)}
    for name in sorted(names - known):
        raise VbpinfError(f"The outgroup {name!r} is not in the alignment.{suggestion(name, taxa, 'taxa')}")
    if names == known:
        raise VbpinfError("The outgroup holds every taxon. Leave at least one outside it.")
    return [taxon for taxon in taxa if taxon in names]
