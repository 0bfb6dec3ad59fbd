"""A posterior predictive check: does the alignment look like data that its own posterior would generate?

Each replicate evolves on one sampled tree with its parameters, and has the alignment's missing cells. The
statistics are the entropy of the site patterns (the multinomial statistic of Bollback 2002), the number of
states at a site (Lartillot et al. 2007) and the chi-square of composition among taxa (Foster 2004).
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtr, stdtrit

from vbpinf.analysis.results import Results, TreeSample
from vbpinf.errors import VbpinfError
from vbpinf.model.simulate import replicate
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import derive_seed

if TYPE_CHECKING:
    from vbpinf.model.joint import PhyloModel

STATISTICS = ("site_patterns", "states_per_site", "composition")
_FEWEST_REPLICATES, _MOST_REPLICATES = 20, 50
# The cells to simulate: so many, and so many more for each taxon and unit of `model.work`. A partition costs
# as much as some sites. Where the fewest replicates would pass that, a random share of the sites is checked.
_CELLS, _CELLS_FOR_WORK, _SITES_OF_A_PARTITION = 4e6, 25, 400
# A misfit lies beyond every replicate and this many of their standard deviations from their mean.
_MISFIT = 3.0
_BINS = 12


def with_predictive_check(results: Results, model: "PhyloModel", seed: int) -> Results:
    """`results` with `predictive_check` in their summary. A fit alone has no posterior to check."""
    if results.summary["fit_only"] or "predictive_check" in results.summary:
        return results
    try:
        check = predictive_check(model, results.sample, seed)
    except VbpinfError:  # A tree too short for its coding cannot be simulated, which must not lose the run.
        check = None
    return dataclasses.replace(results, summary=results.summary | {"predictive_check": check})


def predictive_check(model: "PhyloModel", sample: TreeSample, seed: int) -> dict[str, Any] | None:
    """None if no statistic varies between replicates."""
    generator = np.random.default_rng(derive_seed(seed, "predictive check"))
    count, chosen = _affordable(model, generator)
    observed = [one.state_sets[:, own] for one, own in zip(model.partitions, chosen, strict=True)]
    known = [np.bitwise_count(sets) == 1 for sets in observed]
    rows = np.resize(generator.permutation(len(sample.lengths)), count)
    states = sample.children[rows], sample.lengths[rows], model.space.from_named(sample.columns(rows))

    def measure(data: list[Ints]) -> list[Floats]:
        return [
            _statistics(one, x * mask) for one, x, mask in zip(model.partitions, data, known, strict=True)
        ]

    simulated = [measure(replicate(model, *state, generator, chosen)) for state in zip(*states, strict=True)]
    sums, sizes = np.array([measure(observed), *simulated]), [sets.shape[1] for sets in observed]
    check = {
        "replicates": count,
        "sites": sum(sizes),
        "statistics": _compared(sums.sum(1), sum(sizes), _MISFIT),
    }
    if len(sizes) > 1:
        # So that a false alarm in any of the partitions is as rare as one in the whole.
        limit = -stdtrit(count - 1, stdtr(count - 1, -_MISFIT) / len(sizes))
        check["partitions"] = [
            {"name": one.name, "sites": size, "statistics": _compared(sums[:, index], size, limit)}
            for index, (one, size) in enumerate(zip(model.partitions, sizes, strict=True))
        ]
    return check if check["statistics"] else None


def _affordable(model: "PhyloModel", generator: np.random.Generator) -> tuple[int, list[Ints]]:
    """The number of replicates, and for each partition the column of each site that they hold."""
    sizes = np.array([partition.n_sites for partition in model.partitions])
    sites = _CELLS / model.n_taxa + _CELLS_FOR_WORK * model.work
    count = int(np.clip(sites / (sizes + _SITES_OF_A_PARTITION).sum(), _FEWEST_REPLICATES, _MOST_REPLICATES))
    kept = np.minimum(np.maximum(sizes * sites / count / sizes.sum(), _SITES_OF_A_PARTITION), sizes).astype(
        int
    )
    return count, [
        one.weights.cumsum().searchsorted(
            np.sort(generator.choice(one.n_sites, most, replace=False)), "right"
        )
        for one, most in zip(model.partitions, kept, strict=True)
    ]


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


def _compared(sums: Floats, n_sites: int, limit: float) -> dict[str, Any]:
    """`sums [1 + replicates, 3]` begin with the data's. A statistic that never varies is left out."""
    columns = zip(STATISTICS, (sums / (n_sites, n_sites, 1)).T, strict=True)
    return {name: _compare(float(x[0]), x[1:], limit) for name, x in columns if np.ptp(x[1:]) > 1e-9}


def _compare(observed: float, simulated: Floats, limit: float) -> dict[str, Any]:
    mean, sd, lowest, highest = (float(of(simulated)) for of in (np.mean, np.std, np.min, np.max))
    return {
        "observed": observed,
        "mean": mean,
        "sd": sd,
        "share_above": float((simulated > observed).mean()),
        "misfit": not lowest <= observed <= highest and abs(observed - mean) > float(limit) * sd,
        "lowest": lowest,
        "highest": highest,
        "counts": np.histogram(simulated, _BINS)[0].tolist(),
    }
