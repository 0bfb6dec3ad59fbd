"""The data that a run reads from outside its folder."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vbpinf.data import benchmark
from vbpinf.model.analysis import Analysis

if TYPE_CHECKING:
    from vbpinf.trees.topology import WeightedTopologies


@dataclass(frozen=True)
class Inputs:
    """`support_trees` are those of `support=trees`."""

    analysis: Analysis
    reference: "WeightedTopologies | None"
    support_trees: "WeightedTopologies | None"


def read_inputs(config: dict[str, Any], analysis: Analysis) -> Inputs:
    from vbpinf.data.read_trees import read_topologies  # A refused alignment does not wait for this import.

    taxa, burnin = analysis.alignment.taxa, config["burnin"]
    support_files, reference_files = config["support"].get("files"), config["reference"]
    support_trees = read_topologies(support_files, taxa, burnin) if support_files else None
    is_whole = not (analysis.layout.deleted or analysis.layout.excluded)
    if reference_files is None and config["data"] and is_whole and not analysis.timing:
        reference_files = benchmark.reference_paths(config["data"])
    reference = read_topologies(reference_files, taxa, burnin) if reference_files else None
    return Inputs(analysis, reference, support_trees)
