from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from enumeration import Enumeration, chains_from, identical_starts
from model import samples

from vbpinf.data.layout import Layout
from vbpinf.data.read_alignment import as_alignment
from vbpinf.data.timing import ClockSettings, Timing, TreePriorSettings
from vbpinf.model.families import factors_of
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_from_prior
from vbpinf.moves.chains import States, concatenate
from vbpinf.moves.efforts import N_KEYS
from vbpinf.moves.parsimony import parsimony_trees
from vbpinf.moves.pieces.ancestors import CLASS, WEIGHT, draw_columns
from vbpinf.moves.pieces.focus import Focus, deal_tours
from vbpinf.moves.pieces.passes import can_cut
from vbpinf.moves.scratch import general_rates, thread_partials
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.streams import open_streams
from vbpinf.numerics.threads import using_threads
from vbpinf.support.search import parsimony_chains
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.sides import packed
from vbpinf.trees.splits import clade_members, edge_clades
from vbpinf.trees.topology import canonical

# With repeated patterns, missing data and an ambiguity.
SIX = {
    "a": "AAACGGTAC",
    "b": "AAACGGTCC",
    "c": "AAACAATCC",
    "d": "AAGCAATAC",
    "e": "AAG-NNTAT",
    "f": "AAACRRTAT",
}
GAMMADIR = {"name": "gammadir", "shape": 4.0, "rate": 4.0, "concentration": 1.5}


def gamma_rates():
    return build_model(SIX, "k80", "invgamma", GAMMADIR)


def constrained():
    return build_model(SIX, layout=replace(Layout.of(as_alignment(SIX)), constraints=((1, 3, 4),)))


def partitioned():
    alignment, layout = samples.sample(
        5, ("dna", 4, "JC+G"), ("protein", 1, "LG"), ("standard", 3, "MK"), seed=1
    )
    return build_model(alignment, branch_prior=GAMMADIR, layout=layout, coding="all")


@cache
def enumerated(build):
    return Enumeration(build(), 1 << 14)


@pytest.mark.parametrize("focus", [Focus(0.3, 2), Focus(0.3, 0.2, sprs=30.0)], ids=["pieces", "mutations"])
@pytest.mark.parametrize("build", [gamma_rates, constrained, partitioned])
def test_passes_in_pieces_match_enumeration(build, focus):
    exact, n_chains, states = enumerated(build), 200, []
    assert can_cut(model := exact.model)
    efforts = np.random.default_rng(0).uniform(0.1, 1.1, N_KEYS)
    chains = chains_from(model, identical_starts(model, n_chains))
    uneven = focus.on(edge_clades(exact.topologies[[1]])[0, -2:], np.array([1.0, 3.0]), model.n_taxa)
    for _ in range(70):
        sweep(model, chains, efforts=efforts, focus=uneven)
        states.append(chains.copy())
    sample, weights = concatenate(states[20:]), exact.weights()
    assert exact.shares(sample.children) == pytest.approx(weights.sum(axis=1), abs=0.02)
    pendant_means = weights.sum(axis=0) @ exact.lengths[:, : model.n_taxa]
    own_error = np.linalg.norm(weights.sum(axis=0))  # The enumeration's, in standard deviations.
    slack = 0.04 + 2 * own_error
    assert sample.lengths[:, : model.n_taxa].mean(axis=0) == pytest.approx(pendant_means, rel=slack)
    slack = (0.05 + 2 * own_error) * sample.log_likelihood.std()
    assert sample.log_likelihood.mean() == pytest.approx((weights * exact.log_likelihoods).sum(), abs=slack)


def test_drawn_ancestors_and_categories_follow_bayes_rule():
    """One pattern stands for many sites, so its columns are a large sample. Every node is a cut."""
    model = build_model(
        {name: state * 200_000 for name, state in zip("abcde", "AACG-", strict=True)}, "jc69", "gamma"
    )
    children = random_topologies(5, 1, np.random.default_rng(0))[0]
    lengths, parameters = np.linspace(0.05, 0.6, 7), np.zeros((1, 1))
    arguments = (
        general_rates(model, parameters)[0],
        children,
        lengths,
        np.ones(8, bool),
        open_streams(0, "", 1),
    )
    table, states, rows = draw_columns(thread_partials(model), *arguments)
    found = np.zeros((4, 4, 4, 4))
    np.add.at(found, (table[CLASS], *states[rows[5:], : table.shape[1]]), table[WEIGHT])

    rates = model.compiled.families[0].process(factors_of(model.space, parameters)).rates[0]
    expected, tips = np.ones(found.shape), [[0], [0], [1], [2], [0, 1, 2, 3]]
    edges = [(7, 0), *((5 + row, child) for row in range(3) for child in children[row])]
    for category, *inner in np.ndindex(found.shape):
        for parent, child in edges:
            stay = np.exp(-4 / 3 * rates[category] * lengths[child])
            ends = tips[child] if child < 5 else [inner[child - 5]]
            expected[category, *inner] *= sum(
                (1 - stay) / 4 + stay * (end == inner[parent - 5]) for end in ends
            )
    expected *= 200_000 / expected.sum()
    assert found.sum() == 200_000
    assert (np.abs(found - expected) < 4.5 * np.sqrt(expected) + 3).all()


def test_a_piece_gets_the_tours_of_the_clades_that_it_holds():
    generator = np.random.default_rng(0)
    children = random_topologies(30, 1, generator)[0]
    below = clade_members(edge_clades(children[None])[0], 30)
    below = np.vstack([np.eye(30, dtype=bool)[:1], below[1:], below[:1]])
    for _ in range(60):
        is_end = np.r_[np.ones(30, bool), generator.random(28) < 0.2]
        clade = below[generator.integers(30, 57)] ^ below[generator.integers(1, 57)] * (
            generator.random() < 0.5
        )
        members = packed(clade[:, None])
        tours = deal_tours(children, is_end, members, np.array([1.0, 1e-9]), 1000.0, open_streams(0, "", 1))
        parents = {child: 30 + row for row in range(28) for child in children[row]} | {57: 0}
        tops = [node for node in range(30, 58) if not is_end[node] and is_end[parents[node]]]

        def ends_below(node, is_end=is_end):
            return [
                end
                for child in children[node - 30]
                for end in ([child] if is_end[child] else ends_below(child))
            ]

        def holds(top, clade=clade, ends_below=ends_below):
            inside = [end for end in ends_below(top) if (below[end] <= clade).all()]
            return 2 <= len(inside) < len(ends_below(top)) and below[inside].sum() == clade.sum()

        holders = [top for top in tops if holds(top)]
        assert np.flatnonzero(tours > 100).tolist() == (holders or tops)


@pytest.mark.parametrize("prior", ["constant", "skygrid"])
def test_pieces_of_a_larger_dated_tree_agree_with_whole_passes(prior):
    """Its lineages overlap in time, so each piece's coalescent depends on the others."""
    generator = np.random.default_rng(0)
    tips = tuple((height, height) for height in np.r_[0.0, generator.uniform(0, 1, 24)])
    settings = TreePriorSettings(prior, 2.0, 0.0, **{"cells": 3, "cutoff": 2.0} if prior == "skygrid" else {})
    timing = Timing(tips, ClockSettings("strict", 0.05, 0.0), settings)
    model = build_model(simulate_from_prior(25, 4).alignment, timing=timing)
    start, means = parsimony_chains(model, 0, "test", 60), []
    sweep(model, start, count=30, mix=MoveMix(parameters=False))
    for focus in None, Focus(0.25, 3), Focus(0.25, 0.3, sprs=30.0):
        chains, rows = start.copy(), []
        for _ in range(40):
            sweep(model, chains, mix=MoveMix(parameters=False), focus=focus)
            heights = np.sort(model.geometry.placed(*chains.states).heights[:, ~model.geometry.is_tip])
            rows.append(np.column_stack([np.log(heights[:, [0, 8, 16, 23]]), chains.log_likelihood]))
        means.append(np.mean(rows[8:], axis=0))
    differences = means[0] - means[1:]
    assert (np.abs(differences.mean(axis=1)) < 4 * differences.std(axis=1) / np.sqrt(60)).all()


def test_a_pass_in_pieces_leaves_canonical_trees_whatever_the_threads():
    model = build_model(simulate_from_prior(80, 60).alignment, "hky", "gamma")
    start = parsimony_chains(model, 0, "test", 3)
    one, two = start.copy(), start.copy()
    sweep(model, one, count=2, focus=Focus(0.1, 1, sprs=2.0))
    with using_threads(2):
        sweep(model, two, count=2, focus=Focus(0.1, 1, sprs=2.0))
    assert (one.children != start.children).any()
    assert np.array_equal(canonical(one.children)[0], one.children)
    assert np.array_equal(one.lengths, two.lengths)
    assert one.log_likelihood == pytest.approx(chains_from(model, States(*one.states)).log_likelihood)


def test_a_start_is_the_tree_of_data_without_homoplasy():
    """Each taxon's place rests on sets that earlier additions have changed, and few of the sites vary."""
    children = random_topologies(120, 1, np.random.default_rng(0))
    sites = 1 + clade_members(edge_clades(children)[0], 120).T.astype(np.uint8)
    weights = np.r_[np.full(sites.shape[1], 30.0), 1e9]
    starts, _ = parsimony_trees(
        np.pad(sites, ((0, 0), (0, 1)), constant_values=1), weights, open_streams(0, "", 3)
    )
    assert np.array_equal(starts, children.repeat(3, 0))
