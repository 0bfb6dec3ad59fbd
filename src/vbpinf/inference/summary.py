"""From the sampler's state to `Results`."""

import math
from typing import Any

import numpy as np

from vbpinf.analysis.bounds import bounds_of, effective_share
from vbpinf.analysis.draws import in_batches
from vbpinf.analysis.pareto import pareto_k
from vbpinf.analysis.pooling import Pool
from vbpinf.analysis.results import Results, SplitTable, TreeSample
from vbpinf.analysis.run_summary import TEMPERED_PATH, Summary
from vbpinf.analysis.stepping_stone import SteppingStone
from vbpinf.analysis.tallies import Totals, by_unrooted_splits, combine
from vbpinf.inference.dated_results import dated_trees, without_roots
from vbpinf.inference.sampler import Sampler
from vbpinf.model.dated.geometry import Dated
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.interning import RowSet
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.training.estimators import where_possible
from vbpinf.trees.rooted import unrooted
from vbpinf.trees.splits import as_splits, edge_clades
from vbpinf.trees.topology import WeightedTopologies, merge, tally
from vbpinf.variational.approximation import Approximation

# A share of the posterior that may go unmentioned.
NEGLIGIBLE = 0.02
NO_EVIDENCE = {"value": None, "standard_error": None, "method": "none"}
# Past this, an error is itself too uncertain to quote.
_LARGEST_QUOTABLE_ERROR = 1.0
_FEWEST_EFFECTIVE, _EVEN_SHARE = 1000, 0.25
_SMALLEST_LISTED, _TREES_FOR_SHARES, _WORDS_AT_ONCE = 1e-6, 10_000, 1 << 20


def results_of(sampler: Sampler, pool: Pool, taxa: tuple[str, ...]) -> Results:
    """The evidence is the bridge estimate, if that can be quoted."""
    state, q, draws_alone = sampler.state, sampler.q, sampler.goal.trust == 1
    trust, used, size = sampler.best_trust(pool), pool, sampler.goal.sampling.trees
    assert q and size
    if draws_alone:
        used = Pool([], [], state.draws.counted)
    totals, model, dated = combine(used.parts(trust)), sampler.model, None
    chosen = totals.resampled(size, np.random.default_rng(derive_seed(sampler.goal.seed, "sample")))
    trees, of_splits = (chosen.children, chosen.lengths), used
    topologies = _with_all_of(chosen.children, totals.topologies)
    if isinstance(geometry := model.geometry, Dated):
        states = *trees, chosen.parameters[:, model.space.size :]
        dated = dated_trees(geometry, states, totals, *_listed(totals, used, trust))
        trees, topologies = (
            unrooted(chosen.children, geometry.branches(*states)[0]),
            without_roots(topologies),
        )
        totals, of_splits = by_unrooted_splits(totals), used.mapped(by_unrooted_splits)
    rows, weights, errors = _listed(totals, of_splits, trust)
    drawn = min(state.n_draws, _TREES_FOR_SHARES)
    splits = SplitTable(
        clades=totals.clades[rows],
        probability=np.minimum(weights, 1.0),
        standard_error=errors,
        variational_probability=_shares_under(q, totals.clades[rows], drawn, sampler.goal.seed, bool(dated)),
        mean_length=totals.length_sums[rows] / weights,
    )
    outputs = model.outputs(*chosen.states)
    sample = TreeSample(
        *trees, chosen.log_likelihood, {name: x for name, x in outputs.items() if name != "TL"}
    )
    variances = used.figure_variances(trust)
    relative = dict(zip(outputs, np.sqrt(variances.of_chains + variances.of_draws).tolist(), strict=False))

    log_weights, mcmc_share = np.concatenate(state.log_weights), 1.0 - trust * used.held_share
    effective, lacking = effective_share(log_weights), max(1.0 - pool.held_share, 0.0)
    visited = (state.passes - state.blocks[0].start) * sampler.n_groups if state.blocks else math.nan
    outside = sum(float(block.outside.sum()) for block in state.blocks) / visited
    growths = len(q.index.batches) - 1
    enough = effective >= min(_FEWEST_EFFECTIVE / len(log_weights), _EVEN_SHARE)
    summary = bounds_of(
        where_possible(log_weights) if sampler.model.constraints.is_loose else log_weights
    ) | {
        "evidence": bridge_evidence(sampler),
        "ess_fraction": effective,
        "pareto_k": pareto_k(log_weights),
        "weights_are_sound": bool(enough and not lacking - outside > NEGLIGIBLE),
        "outside_support": outside,
        "missed_mode": float(np.maximum(lacking - outside, 0.0)),
        "draws": len(log_weights),
        "largest_split_error": float((dated.clades if dated else splits).standard_error.max()),
        "refinement": {
            "sweeps": state.passes,
            "chains": len(state.chains or ()),
            "mcmc_share": max(mcmc_share, 0.0),
            "path": "exact_sweeps"
            if mcmc_share > 0.5
            else "grown_support"
            if growths
            else "importance_sampling",
            "support_growths": growths,
            "polishing_rounds": 0,
        },
        "parameters": {
            name: parameter_summary(values, relative.get(name)) for name, values in outputs.items()
        },
        "imprecise_parameters": {
            name: error for name, error in relative.items() if error > sampler.parameter_error
        },
    }
    return Results(taxa, summary, splits, topologies, sample, dated)


def _with_all_of(sample: Ints, heaviest: WeightedTopologies) -> WeightedTopologies:
    """Trees of the sample that the tallies had no room for weigh as the lightest that they kept."""
    known = {tree.tobytes() for tree in heaviest.children}
    others = tally(sample).children
    others = others[[tree.tobytes() not in known for tree in others]]
    weight = min(heaviest.weights.min(), abs(1.0 - heaviest.weights.sum()) / max(len(others), 1))
    return merge(heaviest, WeightedTopologies(others, np.full(len(others), weight)))


def _listed(totals: Totals, pool: Pool, trust: float) -> tuple[Ints, Floats, Floats]:
    """The rows that are worth listing, the most probable first, with their probabilities and errors."""
    weights, known = totals.weights.sum(axis=1), RowSet(totals.clades.shape[1])
    rows = np.argsort(-weights, kind="stable")[: np.count_nonzero(weights > _SMALLEST_LISTED)]
    known.add(totals.clades[rows])
    errors = np.zeros(len(rows) + 1)
    errors[known.find(pool.clades)] = pool.split_errors(trust)
    return rows, weights[rows], errors[:-1]


def bridge_evidence(sampler: Sampler) -> dict[str, Any]:
    """With no chains there is none: nothing then shows what the draws miss."""
    value, variances = sampler.bridge()
    error = math.sqrt(variances.largest())
    # The spread between a few groups cannot exceed their mean by much, so a large error is a lower bound.
    if error > _LARGEST_QUOTABLE_ERROR / 2:
        return dict(NO_EVIDENCE)
    return {"value": value, "standard_error": error, "method": "importance_sampling"}


def path_estimate(found: SteppingStone) -> dict[str, Any]:
    """The value and its error are None if the budget ran out long before the two directions met."""
    quotable = found.standard_error <= _LARGEST_QUOTABLE_ERROR
    return {
        "value": found.value if quotable else None,
        "standard_error": found.standard_error if quotable else None,
        "runs": found.runs,
    }


def as_evidence(estimate: dict[str, Any]) -> dict[str, Any]:
    method = "none" if estimate["value"] is None else "stepping_stone"
    return {"value": estimate["value"], "standard_error": estimate["standard_error"], "method": method}


def joined_evidence(bridged: dict[str, Any], path: dict[str, Any]) -> dict[str, Any]:
    """The two by their precision. The error grows if they lie over two standard errors apart."""
    if None in (bridged["value"], path["value"]):
        return bridged if path["value"] is None else as_evidence(path)
    values, errors = (np.array([bridged[key], path[key]]) for key in ("value", "standard_error"))
    weights = errors[::-1] ** 2 / (errors @ errors)
    apart = abs(values[0] - values[1]) / math.hypot(*errors)
    error = math.hypot(*weights * errors) * max(apart / 2, 1.0)
    return bridged | {"value": float(weights @ values), "standard_error": float(error)}


def sources_of(summary: Summary) -> dict[str, str]:
    """What supplied the splits and the evidence, in words."""
    share, draws = summary["refinement"]["mcmc_share"], "the fit's draws"
    splits = f"{draws} ({1 - share:.0%}) and exact MCMC ({share:.0%})"
    with_path = summary.get("stepping_stone", {}).get("value") is not None
    evidence = {
        "importance_sampling": f"{draws}, bridged to exact MCMC{', and a tempered path' * with_path}",
        "stepping_stone": TEMPERED_PATH,
    }
    return {
        "splits": draws if share < 0.005 else "exact MCMC, without the fit" if share > 0.995 else splits,
        "evidence": evidence.get(summary["evidence"]["method"], "none"),
    }


def _shares_under(q: Approximation, clades: Words, count: int, seed: int, is_dated: bool) -> Floats:
    """How often the fit's own topologies have each clade, with no weights."""
    wanted, seen = RowSet(clades.shape[1]), np.zeros(len(clades) + 1)
    wanted.add(clades)
    for streams in in_batches(open_streams(seed, "unweighted", count), q.index.n_taxa):
        drawn = q.topologies.sample(streams).children
        for children in np.array_split(drawn, -(-drawn.size * clades.shape[1] // _WORDS_AT_ONCE)):
            found = edge_clades(children)
            if is_dated:
                found[np.arange(len(children)), children[:, -1, 0]] = 0  # The root's two edges are one.
                found = as_splits(found.reshape(-1, found.shape[-1]), q.index.n_taxa)
            np.add.at(seen, wanted.find(found), 1.0)
    return seen[:-1] / count


def parameter_summary(values: Floats, relative_error: float | None) -> dict[str, float | None]:
    """The mean is the sample's, so the noise of drawing that adds to the pool's error."""
    (lower, upper), sd = np.quantile(values, [0.025, 0.975]).tolist(), float(values.std())
    error = None if relative_error is None else sd * math.sqrt(relative_error**2 + 1 / len(values))
    return {"mean": float(values.mean()), "sd": sd, "lower": lower, "upper": upper, "standard_error": error}
