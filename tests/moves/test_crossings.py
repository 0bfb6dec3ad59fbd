import numpy as np
import pytest
from enumeration import chains_from, four_taxa_with_parameters
from scipy.special import logsumexp

from vbpinf.model.joint import build_model
from vbpinf.model.laplace import climbs
from vbpinf.model.simulate import simulate_alignment
from vbpinf.moves.chains import States, log_prior
from vbpinf.moves.crossings import Crossings
from vbpinf.support.search import search_topologies
from vbpinf.trees.generate import random_topologies


def test_crossings_keep_the_posterior_whatever_the_peaks():
    exact, generator = four_taxa_with_parameters(), np.random.default_rng(0)
    model, weights = exact.model, exact.weights()
    trees, draws = np.unravel_index(generator.choice(weights.size, 8000, p=weights.ravel()), weights.shape)
    chains = chains_from(
        model, States(exact.topologies[trees], exact.lengths[draws], exact.parameters[draws])
    )
    before = np.column_stack([np.log(chains.lengths.sum(axis=1)), chains.parameters])
    crossings = Crossings(model, chains.children[0], chains.lengths[0])
    crossings.means = before.mean(axis=0) + 0.2 * generator.normal(size=(3, before.shape[1]))
    crossings.factors = np.array([np.diag(generator.uniform(0.7, 1.4, before.shape[1])) for _ in range(3)])
    for _ in range(10):
        crossings.offer(chains)
    after = np.column_stack([np.log(chains.lengths.sum(axis=1)), chains.parameters])
    assert (after != before).any(axis=1).mean() > 0.8
    assert (after.mean(axis=0) - before.mean(axis=0)) / before.std(axis=0) == pytest.approx(0, abs=0.05)
    assert after.std(axis=0) == pytest.approx(before.std(axis=0), rel=0.05)


def test_the_highest_peak_of_a_tree_that_its_prior_stretches_is_found_and_reached():
    """With the tree's shape held, the posterior has two dimensions, and a grid gives it."""
    generator, n_edges = np.random.default_rng(0), 597
    children, short = random_topologies(300, 1, generator)[0], generator.exponential(0.001, n_edges)
    model = build_model(simulate_alignment(children, short, 300, 0, "jc69"), "jc69", "gamma")
    peak = climbs(model, children, short)[0][0]
    shares = np.exp(peak[:n_edges] - logsumexp(peak[:n_edges]))
    totals, shapes = (
        grid.ravel() for grid in np.meshgrid(np.geomspace(45, 75, 13), np.geomspace(0.03, 1, 120))
    )
    states = States(np.tile(children, (len(totals), 1, 1)), totals[:, None] * shares, np.log(shapes)[:, None])
    heights = model.compiled.log_likelihood(*states).value + log_prior(model, *states)
    assert np.exp(peak[-1]) == pytest.approx(shapes[heights.argmax()], rel=0.05)

    crossings = Crossings(model, children, short)
    total, shape = crossings.means[-1]
    assert abs(shape - peak[-1]) > 0.5
    on_the_lowest = States(
        states.children[:20], np.tile(np.exp(total) * shares, (20, 1)), np.full((20, 1), shape)
    )
    chains = chains_from(model, on_the_lowest)
    for _ in range(40):
        crossings.offer(chains)
    assert chains.parameters[:, 0] == pytest.approx(peak[-1], abs=0.2)


def test_under_a_fixed_shape_the_search_ends_on_the_highest_peak():
    generator = np.random.default_rng(0)
    children, short = random_topologies(72, 1, generator)[0], generator.exponential(0.003, 141)
    alignment = simulate_alignment(children, short, 200, 0, "jc69")
    model = build_model(alignment, "jc69", {"name": "gamma", "alpha": 0.1})
    totals, shares = np.geomspace(0.1, 100, 200), (short + short.mean()) / (2 * short.sum())
    states = States(np.tile(children, (200, 1, 1)), totals[:, None] * shares, np.empty((200, 0)))
    best = totals[(model.compiled.log_likelihood(*states).value + log_prior(model, *states)).argmax()]
    assert best > 10 * short.sum()
    assert search_topologies(model, 0, effort=0.1).finals.lengths.sum(axis=1) == pytest.approx(best, rel=0.4)
