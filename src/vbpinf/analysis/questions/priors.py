"""Does the prior matter? Under another prior, each sampled tree weighs as the ratio of the two densities."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from vbpinf.analysis.bounds import effective_count
from vbpinf.analysis.pareto import pareto_k
from vbpinf.analysis.questions.uncertain import Uncertain
from vbpinf.analysis.results import Results
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.dated.lognormal import Lognormal
from vbpinf.model.joint import PhyloModel
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.priors import LengthPrior, LogGamma
from vbpinf.model.settings import branch_prior_settings
from vbpinf.numerics.arrays import Floats, Ints

_EXPONENTIAL_RATES = (1, 10, 100)
_SHAPE_PRIORS = (LogGamma(1.0, 0.1), LogGamma(1.0, 1.0), LogGamma(1.0, 2.0))
# The median of a lognormal prior moves by its log-sd, and by this factor at most.
_FACTOR = 10.0
_FEWEST_EFFECTIVE, _HEAVIEST_TAIL = 100, 0.7
# A sample is moved unless this share of it is effective, or its log lengths would go further than this.
_AMPLE, _LONGEST_SHIFT = 0.5, 0.5
_FIGURES = ("TL", "root_height", "clock_rate")
# What matters, beyond so many errors: this share of a mean and these sds of it, or this much probability.
_SHARE, _SDS, _OF_A_SPLIT, _ERRORS = 0.05, 0.5, 0.05, 3.5

Outputs = dict[str, Floats]


class Alternative(NamedTuple):
    """`keys` would run it. Without `is_normalised`, the weights lack an unknown factor.

    The weights are those of the trees with their lengths times `stretch`.
    """

    keys: str
    log_weights: Floats
    is_normalised: bool = True
    stretch: float = 1.0


def prior_sensitivity(model: PhyloModel, results: Results, uncertain: Uncertain) -> list[dict[str, Any]]:
    sample, trees = results.sample, uncertain.trees
    children, lengths, columns = sample.children[trees], sample.lengths[trees], sample.columns(trees)
    of_trees = (
        _of_timing(model.geometry, columns)
        if isinstance(model.geometry, Dated)
        else _of_lengths(model, children, lengths, model.space.from_named(columns))
    )
    alternatives = *of_trees, *_of_shapes(model.space, columns)
    return [_reweighted(one, columns, results, uncertain) for one in alternatives]


def _of_lengths(
    model: PhyloModel, children: Ints, lengths: Floats, parameters: Floats
) -> Iterator[Alternative]:
    """Another prior may move the tree's length beyond the sample's reach. The sample is then moved with it.

    Tilting a density by exp(f) moves a mean by about its covariance with f. A shift of the log lengths and
    the parameters has no Jacobian, so the weights stay exact (after Paananen et al. 2021).
    """
    own, logs = model.length_prior, np.log(lengths)
    is_continuous = np.ones(model.space.size, bool)
    for block, _ in model.space.averages:
        is_continuous[block.place] = False

    def log_joint(prior: LengthPrior, logs: Floats, parameters: Floats) -> Floats:
        value = model.compiled.log_likelihood(children, np.exp(logs), parameters).value
        value += prior.log_density(logs, np.exp(logs))[0]
        return value + model.space.log_prior(parameters)[0]

    rate_key = "branch_prior=exponential " * (not own.independent) + "branch_prior.rate"
    others: dict[str, Any] = {"branch_prior=gammadir": "gammadir"}
    others |= {f"{rate_key}={rate}": {"name": "exponential", "rate": rate} for rate in _EXPONENTIAL_RATES}
    in_place = cache(lambda: log_joint(own, logs, parameters))
    for keys, choice in others.items():
        if str(other := LengthPrior(branch_prior_settings(choice), own.n_edges)) == str(own):
            continue
        ratios = other.log_density(logs, lengths)[0] - own.log_density(logs, lengths)[0]
        found = [Alternative(keys, ratios)]
        shift = (ratios - ratios.mean()) @ np.column_stack([np.log(lengths.sum(1)), parameters]) / len(ratios)
        if effective_count(ratios) < _AMPLE * len(ratios) and abs(shift[0]) < _LONGEST_SHIFT:
            moved = log_joint(other, logs + shift[0], parameters + shift[1:] * is_continuous)
            found.append(Alternative(keys, moved - in_place(), stretch=math.exp(shift[0])))
        yield max(found, key=lambda one: effective_count(one.log_weights))


def _of_shapes(space: ParameterSpace, columns: Outputs) -> Iterator[Alternative]:
    shapes = [
        (block.prior, columns[space.columns(block)[0]])
        for block in space.blocks
        if isinstance(block.prior, LogGamma)
    ]
    for other in _SHAPE_PRIORS:
        if ratios := [_log_gamma(other, x) - _log_gamma(own, x) for own, x in shapes if own != other]:
            yield Alternative(f"rates.alpha_prior=[{other.shape:g},{other.rate:g}]", np.sum(ratios, 0))


def _of_timing(geometry: Dated, columns: Outputs) -> Iterator[Alternative]:
    """Where calibrations or constraints multiply the tree prior, its mass changes with its parameters'."""
    clock, tree_prior, is_proper = geometry.timing.clock, geometry.timing.tree_prior, geometry.is_proper
    names = "population_size", "population_size{1}", "diversification_rate", "birth_rate"
    of_tree = next(columns[name] for name in names if name in columns)
    for key, own, values, is_normalised in (
        ("clock.rate", geometry.clock.rate, columns["clock_rate"], True),
        (
            f"tree_prior.{'size' if tree_prior.size else 'birth'}",
            geometry.tree_prior.scale,
            of_tree,
            is_proper,
        ),
    ):
        logs, factor = np.log(values)[:, None], math.exp(min(own.spread, math.log(_FACTOR)))
        for median in (own.median / factor, own.median * factor) if own.spread else ():
            other = Lognormal(float(f"{median:.3g}"), own.spread)
            ratios = other.log_prior(logs)[0] - own.log_prior(logs)[0]
            yield Alternative(f"{key}={other.median:g}", ratios, is_normalised)
    for key, mean, name, is_normalised in (
        ("clock.sigma_mean", clock.sigma_mean, "rate_sigma", True),
        ("tree_prior.growth_scale", tree_prior.growth_scale, "growth_rate", is_proper),
    ):
        if mean:  # An exponential prior, on one side of zero or on both.
            ratios = np.abs(columns[name]) / mean * (1 - 1 / _FACTOR) - math.log(_FACTOR)
            yield Alternative(f"{key}={mean * _FACTOR:g}", ratios, is_normalised)


def _log_gamma(prior: LogGamma, values: Floats) -> Floats:
    return prior.log_constant + prior.shape * np.log(values) - prior.rate * values


def _reweighted(
    prior: Alternative, columns: Outputs, results: Results, uncertain: Uncertain
) -> dict[str, Any]:
    """Weights that fail give no figures."""
    weights, count = softmax(prior.log_weights), len(prior.log_weights)
    effective, tail = effective_count(prior.log_weights), pareto_k(prior.log_weights)
    row: dict[str, Any] = {
        "prior": prior.keys,
        "trees": count,
        "effective_trees": effective,
        "pareto_k": tail,
    }
    if effective < _FEWEST_EFFECTIVE or not tail <= _HEAVIEST_TAIL:
        return row | {"reliable": False}
    described = results.summary["parameters"]
    figures = {name: columns[name] for name in _FIGURES if name in columns and np.ptp(columns[name])}
    relative = max((described[name].get("standard_error") or 0) / described[name]["sd"] for name in figures)
    inflation, values = np.fmax(count * relative**2, 1.0), np.column_stack(list(figures.values()))
    of_splits, split_errors = _changes(weights, uncertain.held, uncertain.inflation)
    of_means, mean_errors = _changes(weights, values, inflation, prior.stretch)
    least = np.maximum(_SHARE * values.mean(0), _SDS * values.std(0))
    moved = np.abs(of_means) > np.maximum(least, _ERRORS * mean_errors)
    matters = (
        ["splits"] if (np.abs(of_splits) > np.maximum(_OF_A_SPLIT, _ERRORS * split_errors)).any() else []
    )
    matters += list(compress(figures, moved))
    row |= {"reliable": True, "matters": matters, "evidence_change": None, "largest_split_change": None}
    row["relative_changes"] = dict(zip(figures, (of_means / values.mean(0)).tolist(), strict=True))
    if prior.is_normalised:
        row["evidence_change"] = {
            "value": float(logsumexp(prior.log_weights)) - math.log(count),
            "standard_error": math.sqrt(max(1 / effective - 1 / count, 0.0) * inflation),
        }
    if len(of_splits):
        most = np.abs(of_splits).argmax()
        row["largest_split_change"] = {
            "value": float(of_splits[most]),
            "standard_error": float(split_errors[most]),
            "probability": float(results.groups.probability[uncertain.rows[most]]),
            "taxa": results.group_names(uncertain.rows[most]),
        }
    return row


def _changes(
    weights: Floats, values: Any, inflation: Floats | float, stretch: float = 1.0
) -> tuple[Floats, Floats]:
    """Of the columns' means, with errors. Both means come from the same trees, so most noise cancels."""
    before, after = values.mean(0), stretch * weights @ values
    influence = weights[:, None] * (stretch * values - after) - (values - before) / len(values)
    return after - before, np.sqrt((influence**2).sum(0) * inflation)
