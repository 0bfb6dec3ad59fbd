"""The data that a run reads from outside its folder."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vbpinf.data import benchmark
from vbpinf.data.alignment import Alignment
from vbpinf.data.layout import Layout
from vbpinf.data.read_alignment import read_alignment
from vbpinf.errors import VbpinfError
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


def alignment_of(config: dict[str, Any]) -> Alignment:
    return read_alignment(
        config["alignment"] or benchmark.alignment_path(config["data"]), config.get("datatype", "auto")
    )


def layout_of(config: dict[str, Any], alignment: Alignment) -> Layout:
    return Layout.of(alignment)


def read_inputs(config: dict[str, Any], alignment: Alignment) -> Inputs:
    from vbpinf.data.read_trees import read_topologies  # A refused alignment does not wait for this import.

    support_files, reference_files = config["support"].get("files"), config["reference"]
    support_trees = read_topologies(support_files, alignment.taxa) if support_files else None
    if reference_files is None and config["data"]:
        reference_files = benchmark.reference_paths(config["data"])
    reference = read_topologies(reference_files, alignment.taxa) if reference_files else None
    return Inputs(alignment, reference, support_trees, layout_of(config, alignment))


def outgroup_names(entries: Sequence[str] | None, taxa: Sequence[str]) -> list[str]:
    """The taxa that `outgroup=` names, in the alignment's order. An entry is a name, or names and commas."""
    known = set(taxa)
    names = {name for entry in entries or () for name in split_known(entry, known.__contains__)}
    for name in sorted(names - known):
        raise VbpinfError(f"The outgroup {name!r} is not in the alignment.{suggestion(name, taxa, 'taxa')}")
    if names == known:
        raise VbpinfError("The outgroup holds every taxon. Leave at least one outside it.")
    return [taxon for taxon in taxa if taxon in names]
