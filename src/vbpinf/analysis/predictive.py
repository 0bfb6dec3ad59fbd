"""A posterior predictive check: does the alignment look like data that its own posterior would generate?

Each replicate evolves on one sampled tree with its parameters, and has the alignment's missing cells. The
statistics are the entropy of the site patterns (the multinomial statistic of Bollback 2002), the number of
states at a site (Lartillot et al. 2007) and the chi-square of composition among taxa (Foster 2004).
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

from vbpinf.analysis.results import Results, TreeSample
from vbpinf.errors import VbpinfError
from vbpinf.model.simulate import replicate
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import derive_seed

if TYPE_CHECKING:
    from vbpinf.model.joint import PhyloModel

STATISTICS = ("site_patterns", "states_per_site", "composition")
# The replicates thin out once they would hold more cells than this.
_REPLICATES, _CELLS = (20, 50), 1.5e7
# A misfit lies beyond every replicate and this many of their standard deviations from their mean.
_MISFIT = 3.0
_BINS = 12


def with_predictive_check(results: Results, model: "PhyloModel", seed: int) -> Results:
    """`results` with `predictive_check` in their summary. A fit alone has no posterior to check."""
    if results.summary.get("fit_only") or "predictive_check" in results.summary:
        return results
    try:
        check = predictive_check(model, results.sample, seed)
    except VbpinfError:  # A tree too short for its coding cannot be simulated, which must not lose the run.
        check = None
    return dataclasses.replace(results, summary=results.summary | {"predictive_check": check})


def predictive_check(model: "PhyloModel", sample: TreeSample, seed: int) -> dict[str, Any] | None:
    """None if no statistic varies between replicates."""
    generator = np.random.default_rng(derive_seed(seed, "predictive check"))
    observed = [partition.state_sets for partition in model.partitions]
    known = [np.bitwise_count(sets) == 1 for sets in observed]
    count = int(np.clip(_CELLS / sum(sets.size for sets in observed), *_REPLICATES))
    rows = np.resize(generator.permutation(len(sample.lengths)), count)
    named = {"TL": sample.lengths.sum(1), **sample.parameters}
    parameters = model.parameters_of({name: values[rows] for name, values in named.items()})

    def measure(data: list[Ints]) -> Floats:
        parts = zip(model.partitions, data, known, strict=True)
        totals = sum((_statistics(partition, sets * mask) for partition, sets, mask in parts), np.zeros(3))
        n_sites = sum(sets.shape[1] for sets in data)
        return totals / (n_sites, n_sites, 1)

    simulated = np.array(
        [
            measure(replicate(model, sample.children[row], sample.lengths[row], values, generator))
            for row, values in zip(rows, parameters, strict=True)
        ]
    )
    columns = zip(STATISTICS, measure(observed).tolist(), simulated.T, strict=True)
    statistics = {name: _compare(own, values) for name, own, values in columns if np.ptp(values) > 1e-9}
    return {"replicates": count, "statistics": statistics} if statistics else None


def _statistics(partition: Any, states: Ints) -> Floats:
    """`states [N, sites]` has one bit in each known cell. The first two figures are sums over the sites."""
    n_sites, seen = states.shape[1], np.bitwise_count(np.bitwise_or.reduce(states, axis=0))
    if partition.coding != "all":
        # Such data vary among the known cells, where a replicate may have varied only in a missing one.
        states, seen = states[:, seen > 1], seen[seen > 1]
    if not len(seen):
        return np.zeros(3)
    columns = np.ascontiguousarray(states.T)
    shares = np.unique(columns.view(f"V{columns[0].nbytes}"), return_counts=True)[1] / len(seen)
    # The symbols of morphology are arbitrary, so it has no composition.
    chi_square = (
        0.0 if partition.datatype == "standard" else _chi_square(states, partition.state_counts.max())
    )
    return np.array([-n_sites * shares @ np.log(shares), n_sites * seen.mean(), chi_square])


def _chi_square(states: Ints, n_states: int) -> float:
    counts = np.stack([np.count_nonzero(states == 1 << state, axis=1) for state in range(n_states)], 1)
    expected = np.outer(counts.sum(1), counts.sum(0)) / max(counts.sum(), 1)
    return float(((counts - expected)[expected > 0] ** 2 / expected[expected > 0]).sum())


def _compare(observed: float, simulated: Floats) -> dict[str, Any]:
    mean, sd, lowest, highest = (float(of(simulated)) for of in (np.mean, np.std, np.min, np.max))
    return {
        "observed": observed,
        "mean": mean,
        "sd": sd,
        "share_above": float((simulated > observed).mean()),
        "misfit": not lowest <= observed <= highest and abs(observed - mean) > _MISFIT * sd,
        "lowest": lowest,
        "highest": highest,
        "counts": np.histogram(simulated, _BINS)[0].tolist(),
    }
