import json
from dataclasses import replace
from functools import cache

import dated_quadrature as plain
import numpy as np
import pytest
from scipy import stats

import vbpinf
from vbpinf.analysis.dated_prior import joint_prior
from vbpinf.analysis.stepping_stone import Path, PathState
from vbpinf.data.timing import AgePrior, Calibration, ClockSettings, Timing, TreePriorSettings
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_alignment
from vbpinf.moves.chains import concatenate, log_prior
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.streams import open_streams
from vbpinf.support.search import parsimony_chains
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import clade_members, edge_clades

FIVE = {"a": "AACGTACG", "b": "AACGTCCG", "c": "AACATCCG", "d": "AGCATACG", "e": "AGCGTATG"}
FOUR = {name: FIVE[name] for name in "abcd"}
SERIAL = {"a": (0.0, 0.0), "b": (1.0, 1.0), "c": (0.4, 0.4), "d": (2.0, 2.0), "e": (0.0, 0.0)}
LOOSE = {"a": (0.2, 0.2), "b": (0.0, 3.0), "c": (0.4, 0.4), "d": (1.0, 2.0)}
NOW = dict.fromkeys(FIVE, (0.0, 0.0))
STRICT, RELAXED = ClockSettings("strict", 0.05, 0.5), ClockSettings("relaxed", 0.05, 0.5, 0.5)
SIZE, BIRTH = {"size": 2.0, "size_spread": 0.5}, {"birth": 0.4, "birth_spread": 0.5}
AGES = {
    "uniform": (AgePrior("uniform", (1.0, 2.5)), stats.uniform(1, 1.5)),
    "lognormal": (AgePrior("lognormal", (0.5, 0.4, 2.0)), stats.lognorm(0.4, 2, np.exp(0.5))),
    "normal": (AgePrior("normal", (3.0, 0.6)), stats.norm(3, 0.6)),
    "exponential": (AgePrior("exponential", (1.0, 0.5)), stats.expon(0.5, 1)),
    None: (None, None),
}
CASES = {
    "constant": (FIVE, SERIAL, STRICT, SIZE, {}),
    "exponential": (FOUR, LOOSE, RELAXED, SIZE | {"growth_scale": 0.5}, {"ab": "uniform", "abc": None}),
    "skygrid": (FIVE, SERIAL, STRICT, SIZE | {"cells": 3, "cutoff": 3.0}, {"abd": None}),
    "yule": (FIVE, NOW, RELAXED, BIRTH, {"ab": "exponential", "abc": "normal"}),
    "birth_death": (FIVE, NOW, STRICT, BIRTH | {"sampled": 0.5}, {"bcd": "uniform", "abcde": "lognormal"}),
}
# Without data a skygrid's root has so long a tail that the quadrature loses a tenth of the mass.
PRIORS = [name for name in CASES if name != "skygrid"]


@cache
def case(name):
    sequences, tips, clock, settings, ages = CASES[name]
    rows = {clade: tuple(map(list(tips).index, clade)) for clade in ages}
    timing = Timing(
        tuple(tips.values()),
        clock,
        TreePriorSettings(name, **settings),
        tuple(Calibration(clade, rows[clade], AGES[kind][0]) for clade, kind in ages.items() if kind),
        clades=tuple(rows[clade] for clade, kind in ages.items() if not kind),
    )
    densities = {clade: AGES[kind][1] for clade, kind in ages.items()}
    n_points = 1 << (18 if tips is LOOSE else 14)  # Its weights are the most uneven.
    arguments = getattr(plain, name), densities, clock.sigma_mean or 0, n_points
    return timing, plain.Quadrature(sequences, tips, *arguments)


def sampled(model, n_chains=1000, looks=12, focus=None):
    """State k is of chain `k % n_chains`."""
    chains = parsimony_chains(model, 0, "test", 8)
    chains = replace(chains.take(np.arange(n_chains) % 8), streams=open_streams(0, "test", n_chains))
    sweep(model, chains, count=10)
    covariance, states = fitted_covariance(model, chains), []
    sweep(model, chains, count=15, covariance=covariance)
    for _ in range(looks):
        sweep(model, chains, count=2, covariance=covariance, mix=MoveMix(far_spr=0.05), focus=focus)
        states.append(chains.copy())
    return chains, concatenate(states)


def assert_mean(values, expected, n_chains=1000, slack=0.01):
    """Within four standard errors, and the quadrature's own, as a share of the standard deviation."""
    error = values.reshape(-1, n_chains).mean(axis=0).std() / np.sqrt(n_chains)
    assert values.mean() == pytest.approx(expected, abs=4 * error + slack * values.std() + 1e-9)


@pytest.mark.parametrize(
    ("name", "prior_only"), [*((name, False) for name in CASES), *((name, True) for name in PRIORS)]
)
def test_passes_keep_the_distribution(name, prior_only):
    timing, exact = case(name)
    model = build_model(exact.sequences, timing=timing, prior_only=prior_only)
    assert_distribution(name, model, sampled(model)[1], 1000)


@pytest.mark.parametrize(
    "focus", [Focus(0.35, 1.5, cuts=2), Focus(0.35, 0.5, sprs=30.0)], ids=["pieces", "mutations"]
)
@pytest.mark.parametrize("name", ["constant", "exponential", "yule"])
def test_passes_in_pieces_keep_the_distribution(name, focus):
    timing, exact = case(name)
    model = build_model(exact.sequences, timing=timing)
    assert_distribution(name, model, sampled(model, 400, 14, focus)[1], 400)


def assert_distribution(name, model, sample, n_chains):
    exact, prior_only = case(name)[1], model.prior_only
    assert sample.log_likelihood == pytest.approx(
        model.compiled.log_likelihood(*sample.states).value, abs=1e-3
    )
    outputs = model.outputs(*sample.states)
    for column, mean in exact.means(prior_only).items():
        if column != "root_height" or name in (
            "constant",
            "birth_death",
        ):  # The others have no finite variance.
            assert_mean(outputs[column], mean, n_chains)
    members = clade_members(edge_clades(sample.children), model.n_taxa)[..., 1:]
    heights = model.geometry.placed(*sample.states).heights
    for clade in {clade for own in exact.heights for clade in own}:
        has = (members == [taxon in clade for taxon in exact.tips]).all(axis=2)
        probability, height = exact.clade(clade, prior_only)
        assert_mean(has.any(axis=1), probability, n_chains)
        if len(clade) == 2 and name != "skygrid":
            assert_mean((heights * has).sum(axis=1), probability * height, n_chains)


def test_a_skygrid_without_data_keeps_the_prior_on_its_sizes():
    model = build_model(FIVE, timing=replace(case("skygrid")[0], clades=()), prior_only=True)
    outputs = model.outputs(*sampled(model)[1].states)
    assert_mean(np.log(outputs["population_size{1}"]), np.log(2), slack=0)
    # The lowest precisions need vast trees, which chains take hundreds of passes to reach.
    assert_mean(outputs["precision"], 1, slack=0.04)
    steps = np.log(outputs["population_size{2}"] / outputs["population_size{1}"])
    assert_mean(np.abs(steps) < 1, 2 * stats.t(2).cdf(1) - 1, slack=0.04)


@pytest.mark.parametrize("name", PRIORS)
def test_the_priors_mass_and_marginals(name):
    timing, exact = case(name)
    found = joint_prior(timing, 0, is_jc69=True)
    assert found.standard_error < 0.05
    assert found.log_mass == pytest.approx(exact.log_mass, abs=4 * found.standard_error + 0.01)
    for column, mean in exact.means(prior_only=True).items():
        if column != "root_height":
            assert_mean(found.sample[column], mean, len(found.sample[column]), 0.03)


def test_calibrations_that_fight_the_tree_prior_are_reached_in_stages():
    ages = {"ab": stats.uniform(6, 1), "cd": stats.norm(0.5, 0.1), "abcd": stats.norm(9, 0.5)}
    priors = AgePrior("uniform", (6.0, 7.0)), AgePrior("normal", (0.5, 0.1)), AgePrior("normal", (9.0, 0.5))
    calibrations = tuple(map(Calibration, ages, [(0, 1), (2, 3), (0, 1, 2, 3)], priors))
    timing = Timing(((0.0, 0.0),) * 4, STRICT, TreePriorSettings("yule", **BIRTH), calibrations)
    exact = plain.Quadrature(FOUR, dict.fromkeys(FOUR, (0, 0)), plain.yule, ages, n_points=1 << 18)
    found = joint_prior(timing, 0, is_jc69=True)
    assert found.standard_error < 0.15
    assert found.log_mass == pytest.approx(exact.log_mass, abs=4 * found.standard_error + 0.03)
    assert 6 <= found.sample["age(ab)"].min() < found.sample["age(ab)"].max() <= 7


@pytest.mark.parametrize("name", ["exponential", "birth_death"])
def test_the_tempered_path_gives_the_evidence(name):
    timing, exact = case(name)
    model = build_model(exact.sequences, timing=timing)
    model.geometry.log_mass = exact.log_mass
    chains, sample = sampled(model, 256, 4)

    def advance(passes):
        sweep(model, chains, count=passes, covariance=fitted_covariance(model, sample))
        return chains

    path = Path(model, advance, PathState(sample), 0, 0.04, 500)
    while not path.state.done:
        path.step()
    assert path.estimate().reached
    assert path.estimate().value == pytest.approx(exact.log_evidence, abs=4 * path.estimate().standard_error)


@pytest.mark.parametrize("flow", ["copula", "realnvp"])
def test_a_whole_run(flow, tmp_path):
    exact = case("constant")[1]
    (table := tmp_path / "dates.tsv").write_text(
        "".join(f"{name}\t{2020.5 - at}\n" for name, (at, _) in SERIAL.items())
    )
    priors = {"clock": {"rate": 0.05, "rate_spread": 0.5}, "tree_prior": SIZE}
    posterior = vbpinf.fit(FIVE, dates=table, flow=flow, progress=False, out=tmp_path / "run", **priors)
    summary = posterior.summary
    assert posterior.evidence.value == pytest.approx(exact.log_evidence, abs=0.03)
    assert summary["elbo"]["mean"] < exact.log_evidence
    for column, mean in exact.means().items():
        found = summary["parameters"][column]
        assert found["mean"] == pytest.approx(mean, abs=4 * found["standard_error"])
        assert found["standard_error"] < 0.06 * found["sd"]
    assert summary["parameters"]["root_date"]["mean"] == pytest.approx(
        2020.5 - summary["parameters"]["root_height"]["mean"]
    )

    header, *rows = (line.split("\t") for line in (tmp_path / "run" / "clades.tsv").read_text().splitlines())
    assert len(rows) == 26
    for row in (dict(zip(header, row, strict=True)) for row in rows):
        probability, height = exact.clade(frozenset(json.loads(row["taxa"])))
        assert float(row["probability"]) == pytest.approx(
            probability, abs=4 * float(row["standard_error"]) + 0.002
        )
        if probability > 0.1:
            assert float(row["height_mean"]) == pytest.approx(height, abs=0.2 * float(row["height_sd"]))
    for split in posterior.splits:
        sides = split.taxa, frozenset(FIVE) - split.taxa
        held = [any(side in own for side in sides) for own in exact.heights]
        assert split.probability == pytest.approx(
            exact.weights()[held].sum(), abs=4 * split.standard_error + 0.002
        )

    undated = plain.Quadrature(FIVE, NOW, plain.constant, n_points=1 << 12)
    signal = summary["dated"]["signal"]
    assert signal["log_bayes_factor"] == pytest.approx(
        exact.log_evidence - undated.log_evidence, abs=4 * signal["standard_error"] + 0.02
    )


def test_auto_ranks_tree_priors_by_their_evidence(tmp_path):
    (table := tmp_path / "dates.tsv").write_text(
        "".join(f"{name}\t{2020.5 - at}\n" for name, (at, _) in SERIAL.items())
    )
    keys = {"name": "auto", "growth_scale": 0.5, "cells": 3, "cutoff": 3.0} | SIZE
    clock, sampling = {"rate": 0.05, "rate_spread": 0.5}, {"split_error": 0.05}
    summary = vbpinf.fit(
        FIVE, dates=table, clock=clock, tree_prior=keys, sampling=sampling, progress=False
    ).summary
    assert len(summary["model_ranking"]) == 3
    for row in summary["model_ranking"]:
        name = row["model"].rpartition(" ")[2]
        exact = plain.Quadrature(FIVE, SERIAL, getattr(plain, name), n_points=1 << 12)
        assert row["value"] == pytest.approx(exact.log_evidence, abs=4 * row["standard_error"] + 0.03)
        assert row["chosen"] == (name == summary["dated"]["tree_prior"]["name"])


def test_a_fixed_rate_that_is_too_slow_for_a_bounded_root_starts_under_the_bound():
    generator, root = np.random.default_rng(0), Calibration("root", tuple(range(72)), AGES["uniform"][0])
    tree = random_topologies(72, 1, generator)[0], generator.exponential(0.005, 141)
    clock, prior = ClockSettings("strict", 0.005, 0.0), TreePriorSettings("yule", **BIRTH)
    timing = Timing(((0.0, 0.0),) * 72, clock, prior, (root,))
    model = build_model(simulate_alignment(*tree, 300, 0, "jc69"), timing=timing)
    sweep(model, chains := parsimony_chains(model, 0, "test", 8), count=5)
    assert np.isfinite(log_prior(model, *chains.states)).all()
    assert (model.outputs(*chains.states)["root_height"] < 2.5).all()
