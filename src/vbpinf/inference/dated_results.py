"""What the results of a dated run have beside those of an unrooted one."""

import math
from dataclasses import asdict
from typing import Any

import numpy as np

from vbpinf.analysis.dated_prior import JointPrior
from vbpinf.analysis.results import CladeTable, DatedTrees
from vbpinf.analysis.tallies import Totals
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.trees.rooted import unrooted_topologies
from vbpinf.trees.splits import without_origin
from vbpinf.trees.topology import WeightedTopologies, count_taxa, tally


def dated_trees(
    geometry: Dated,
    states: tuple[Ints, Floats, Floats],
    totals: Totals,
    rows: Ints,
    weights: Floats,
    errors: Floats,
) -> DatedTrees:
    """From the sample's `states`, and the `rows` of the clades to list. The origin goes."""
    assert totals.rooted is not None
    children, _, own = states
    members = without_origin(totals.clades[rows], count_taxa(children))
    inner, (means, squares) = np.bitwise_count(members).sum(axis=1) > 1, totals.rooted[rows, -2:].T / weights
    columns = np.minimum(weights, 1.0), errors, means, np.sqrt(np.maximum(squares - means**2, 0.0))
    clades = CladeTable(members[inner], *(column[inner] for column in columns))
    heights = geometry.placed(*states).heights
    multipliers = geometry.clock.multipliers(children, geometry.parts(own)[1])[0]
    rates = np.broadcast_to(geometry.rates(own)[:, None] * multipliers, heights.shape)
    return DatedTrees(clades, children - 1, np.roll(heights, -1, axis=1), np.roll(rates, -1, axis=1))


def without_roots(topologies: WeightedTopologies) -> WeightedTopologies:
    return tally(unrooted_topologies(topologies.children), topologies.weights)


def dated_summary(model: PhyloModel, prior: JointPrior, taxa: tuple[str, ...]) -> dict[str, Any]:
    assert isinstance(model.geometry, Dated)
    timing = model.geometry.timing
    return {key: getattr(timing, key) for key in ("date_zero", "age_zero", "in_years")} | {
        "clock": asdict(timing.clock),
        "tree_prior": asdict(timing.tree_prior),
        "calibrations": [
            {"name": one.name, "taxa": [taxa[row] for row in one.taxa]}
            | {"kind": one.age.kind, "values": list(one.age.values)}
            for one in timing.calibrations
        ],
        "uncertain_tips": sum(low < high for low, high in timing.tips),
        "prior": prior.described(),
        "log_prior_mass": {"value": prior.log_mass, "standard_error": prior.standard_error},
    }


def with_prior_error(evidence: dict[str, Any], model: PhyloModel, prior: JointPrior | None) -> dict[str, Any]:
    """The prior may have been divided by an estimate of its mass, or of its topologies' number."""
    error = prior.standard_error if prior else model.constraints.log_count_error
    if not error or evidence["standard_error"] is None:
        return evidence
    return evidence | {"standard_error": math.hypot(evidence["standard_error"], error)}
