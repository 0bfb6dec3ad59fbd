import json
import math

import dendropy
import numpy as np
import pytest
import torch

from vbpinf.data.read_alignment import read_alignment
from vbpinf.data.timing import AgePrior, Calibration, ClockSettings, Timing, TreePriorSettings
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.dated.heights import IDLE_MEDIAN, branch_slots
from vbpinf.model.dated.lineages import birth_and_death, coalescent, log_density
from vbpinf.model.dated.simulate import draw_trees
from vbpinf.model.joint import build_model
from vbpinf.moves.chains import Chains
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.support.search import parsimony_chains
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.rooted import rooted, unrooted
from vbpinf.trees.topology import canonical

SIX = {"a": "AACGTAC", "b": "AACGTCC", "c": "AACATCC", "d": "AGCATAC", "e": "AGC-TAT", "f": "AACRTAT"}
SERIAL = ((0.0, 0.0), (0.5, 2.0), (0.3, 0.3), (1.0, 1.0), (0.0, 0.7), (0.1, 0.1))
SETTINGS = {"size": 2.0, "size_spread": 1.0, "growth_scale": 0.3, "cells": 4, "cutoff": 5.0}
SETTINGS |= {"birth": 0.5, "birth_spread": 1.0, "sampled": 0.3}
CALIBRATIONS = (
    Calibration("one", (0, 1, 2), AgePrior("uniform", (0.8, 1.8))),
    Calibration("two", (4, 5), AgePrior("exponential", (1.0, 0.5))),
    Calibration("root", tuple(range(6)), AgePrior("lognormal", (1.0, 0.5, 1.0))),
)
REFERENCES = {
    "h3n2_strict": "dated/h3n2.fasta",
    "h3n2_relaxed": "dated/h3n2.fasta",
    "h3n2_skygrid": "dated/h3n2.fasta",
    "primates_yule": "real/primates.nex",
    "rsv2_strict": "real/RSV2.nex",
    "ebola": "dated/ebola.fasta.gz",
}


def some_states(name, clock, backend="numba", spread=1.0, **keys):
    tips = ((0.0, 0.0),) * 6 if name in ("yule", "birth_death") else SERIAL
    timing = Timing(
        tips, ClockSettings(clock, 0.05, spread, 0.3), TreePriorSettings(name, **SETTINGS), CALIBRATIONS
    )
    model, generator = (
        build_model(SIX, "hky", timing=timing, backend=backend, **keys),
        np.random.default_rng(0),
    )
    parameters = model.initial_parameters() + 0.3 * generator.standard_normal((4, model.n_parameters))
    coordinates = np.where(model.geometry.is_tip, IDLE_MEDIAN, 0.04) * generator.gamma(3, 1 / 3, (4, 11))
    return model, model.constraints.sample(4, generator), coordinates, parameters


@pytest.mark.parametrize(
    ("name", "clock", "spread"),
    [
        ("constant", "strict", 0.0),
        ("exponential", "relaxed", 1.0),
        ("skygrid", "strict", 1.0),
        ("yule", "relaxed", 0.0),
        ("birth_death", "strict", 1.0),
    ],
)
def test_gradients_are_those_of_differences_in_float64(name, clock, spread):
    model, children, coordinates, parameters = some_states(name, clock, "torch", spread)
    point = (
        torch.tensor(np.log(coordinates), requires_grad=True),
        torch.tensor(parameters, requires_grad=True),
    )
    assert torch.autograd.gradcheck(lambda *x: model.log_densities(children, *x), point, fast_mode=True)
    likelihood = model.log_densities(children, *point)[0]
    by_logs, by_parameters = torch.autograd.grad(likelihood.sum(), point)
    compiled = model.compiled.log_likelihood(children, coordinates, parameters, True)
    assert compiled.value == pytest.approx(likelihood.detach().numpy(), abs=1e-3)
    assert compiled.by_lengths * coordinates == pytest.approx(by_logs.numpy(), abs=1e-3)
    assert compiled.by_parameters == pytest.approx(by_parameters.numpy(), abs=1e-3)


def test_any_coordinates_give_heights_within_their_bounds_and_come_back():
    model, children, coordinates, parameters = some_states("constant", "strict")
    geometry, own = model.geometry, parameters[:, model.space.size :]
    placed = geometry.placed(children, coordinates, own)
    assert geometry.coordinates(children, placed.heights, own, coordinates) == pytest.approx(coordinates)
    for factor in (1e-3, 1.0, 30.0):
        placed = geometry.placed(children, factor * coordinates, own)
        ages = geometry.of_times(children, placed.heights, own)
        assert (placed.durations >= 0).all() and (ages["age(two)"] > 0.5).all()
        assert ((ages["age(one)"] > 0.8) & (ages["age(one)"] <= 1.8)).all()
        assert ((placed.heights[:, 2] > 0.5) & (placed.heights[:, 2] <= ages["age(one)"])).all()


@pytest.mark.parametrize("keys", [{"rates": "invgamma"}, {"coding": "variable"}])
def test_the_origin_changes_no_likelihood(keys):
    model, children, coordinates, parameters = some_states("constant", "relaxed", **keys)
    size = model.space.size
    trees = unrooted(children, model.geometry.branches(children, coordinates, parameters[:, size:])[0])
    expected = (
        build_model(SIX, "hky", **keys).compiled.log_likelihood(*trees, parameters[:, :size].copy()).value
    )
    assert model.compiled.log_likelihood(children, coordinates, parameters).value == pytest.approx(
        expected, abs=1e-3
    )


def test_rooting_and_unrooting_undo_each_other():
    generator = np.random.default_rng(1)
    children, lengths = random_topologies(9, 30, generator), generator.random((30, 15))
    with_root = rooted(children, lengths, np.arange(30) % 15, generator.random(30))
    assert (
        len(
            {
                tree.tobytes()
                for tree in rooted(children[[0] * 15], lengths[:15], np.arange(15), lengths[0])[0]
            }
        )
        == 15
    )
    assert (np.sort(branch_slots(with_root[0])) == np.arange(17)).all()
    back = unrooted(*with_root)
    assert (back[0] == children).all()
    assert back[1] == pytest.approx(lengths)


@pytest.mark.parametrize(
    ("name", "root", "cherries"), [("constant", 2 * 2 * 0.95, 20 / 3), ("yule", 2 * 2.5977, 20 / 3)]
)
def test_twenty_tips_without_data_have_the_known_height_and_shape(name, root, cherries):
    """2θ(1 - 1/n) under Kingman, Σ 1/(kλ) from k = 2 under Yule, and n/3 cherries under both."""
    settings = TreePriorSettings(name, size=2.0, size_spread=0.0, birth=0.5, birth_spread=0.0)
    timing = Timing(((0.0, 0.0),) * 20, ClockSettings("strict", 1.0, 0.0), settings)
    model = build_model({str(taxon): "A" for taxon in range(20)}, timing=timing, prior_only=True)
    starts = parsimony_chains(model, 0, "test", 4).take(np.arange(1500) % 4)
    chains = Chains.start(
        model, starts.states, np.random.default_rng(0).integers(2**63, size=1500).astype(np.uint64)
    )
    for _ in range(3):
        sweep(model, chains, count=8, covariance=fitted_covariance(model, chains))
    moved = chains.children, model.geometry.placed(*chains.states).heights
    for children, heights in (moved, draw_trees(model.geometry, 1500, np.random.default_rng(0))[:2]):
        assert heights[:, 0].mean() == pytest.approx(root, abs=4 * heights[:, 0].std() / 1500**0.5)
        assert (children <= 20).all(axis=2).sum(axis=1).mean() == pytest.approx(cherries, abs=0.1)


def read_dated(newick, taxa):
    """Canonical children under an origin, and heights by edge."""
    tree = dendropy.Tree.get(data=newick, schema="newick", rooting="force-rooted", preserve_underscores=True)
    depths, numbers, rows = tree.resolve_node_depths(), {}, []
    heights = np.zeros(2 * len(taxa) - 1)
    for node in tree.postorder_node_iter():
        if node.is_internal():
            rows.append([numbers[child] for child in node.child_nodes()])
        numbers[node] = len(taxa) + len(rows) if node.is_internal() else 1 + taxa.index(node.taxon.label)
        heights[numbers[node] % len(heights)] = max(depths.values()) - depths[node]
    children, order = canonical(np.array([rows]))
    return children, heights[order]


@pytest.mark.parametrize("name", REFERENCES)
def test_densities_are_beasts(name, shared):
    alignment = read_alignment(shared / "data" / REFERENCES[name])
    n_tips, reference = alignment.n_taxa, json.loads((shared / "data" / "dated" / f"{name}.json").read_text())
    for state in reference["last_states"]:
        children, heights = read_dated(state["tree"], alignment.taxa)
        tips, dropped = tuple((at, at) for at in heights[0, 1 : n_tips + 1]), 0.0
        clock = ClockSettings("strict", state["clock_rate"], 0.0)
        timing = Timing(tips, clock, TreePriorSettings("constant", 1.0, 0.0))
        if "birth_rate" in state:
            process = birth_and_death(np.array([state["birth_rate"]]), np.zeros(1), 1.0)
            dropped = (n_tips - 1) * math.log(2) - math.lgamma(n_tips)
        elif "precision" in state:
            log_sizes = np.array([[state[f"log_size{cell}"] for cell in range(1, 9)]])
            process, walk = coalescent(log_sizes, 2.0), np.diff(log_sizes[0])
            dropped = (state["precision"] * walk @ walk - 7 * math.log(state["precision"] / math.tau)) / 2
        else:
            process = coalescent(
                np.log([[state["population_size"]]]), growth=np.array([state.get("growth_rate", 0.0)])
            )
        found = log_density(process, heights, Dated(timing).is_tip)[0][0]
        assert found - dropped == pytest.approx(state["log_tree_prior"], abs=1e-5)
        if "rate_sigma" not in state:  # BEAST's trees do not have the branches' rates.
            model = build_model(alignment, "hky", timing=timing)
            named = {f"pi({base})": state[f"frequency{at}"] for at, base in enumerate("ACGT", 1)} | state
            parameters = model.space.from_named({key: np.array([value]) for key, value in named.items()})
            coordinates = model.geometry.coordinates(
                children, heights, parameters[:, :0], np.ones(heights.shape)
            )
            likelihood = model.compiled.log_likelihood(children, coordinates, parameters).value[0]
            assert likelihood == pytest.approx(state["log_likelihood"], abs=0.01)
