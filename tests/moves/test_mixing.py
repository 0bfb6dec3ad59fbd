"""Moves that exactness does not need, each on a case that hardly mixes without it."""

import numpy as np
import pytest
from scipy import stats

from vbpinf.data.timing import ClockSettings, Timing, TreePriorSettings
from vbpinf.inference.pacing import mix_for
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_alignment, simulate_from_prior
from vbpinf.moves.chains import Chains
from vbpinf.moves.efforts import N_KEYS, USUAL, efforts_for, node_keys
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.sweep import sweep
from vbpinf.support.search import parsimony_chains
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.sides import packed
from vbpinf.trees.splits import edge_clades


def watched(model, look, passes, n_chains=32):
    """`[passes, chains, ...]`: what `look` sees after each of the sampler's passes, past a burn-in."""
    chains, seen = parsimony_chains(model, 0, "test", n_chains), []
    for _ in range(2):
        covariance = fitted_covariance(model, chains)
        for _ in range(passes):
            sweep(model, chains, covariance=covariance, mix=mix_for(model.n_taxa))
            seen.append(look(chains.copy()))
    return np.array(seen[passes:])


def renewal(values):
    """The mean squared step over twice the variance: 1 for independent values, and 0 for stuck ones."""
    return (np.diff(values, axis=0) ** 2).mean(axis=(0, 1)) / values.var(axis=(0, 1)) / 2


def has_clade(children, taxa):
    clade = packed(np.isin(np.arange(children.shape[1] + 2), taxa)[None])
    return (edge_clades(children) == clade).all(axis=2).any(axis=1)


def in_time(n_tips, clock, tree_prior=None):
    return Timing(((0.0, 0.0),) * n_tips, clock, tree_prior or TreePriorSettings("constant", 1.0, 1.0))


def test_the_edge_of_a_taxon_without_data_spans_its_prior_beside_very_short_ones():
    tree = random_topologies(8, 1, np.random.default_rng(0))[0]
    rows = [*simulate_alignment(tree, np.full(13, 1e-3), 200_000).sequences, "?" * 200_000]
    lengths = watched(
        build_model(dict(zip("abcdefghi", rows, strict=True))), lambda c: c.lengths[:, 8], 250, 64
    )
    assert stats.kstest(lengths[-1], stats.expon(scale=0.1).cdf).pvalue > 1e-3


@pytest.mark.parametrize("dated", [False, True])
def test_a_rogue_taxon_passes_between_its_distant_places(dated):
    """The last taxon shares five changes with taxon 1 and five with taxon 10, and has no other data."""
    splits = [[taxon < last for taxon in range(12)] for last in range(2, 11)] * 8
    shared = [[taxon == one for taxon in range(12)] for one in (1, 10)] * 5
    rows = ["".join("AC"[site] for site in row) + "G" * 300 for row in zip(*splits, *shared, strict=True)]
    rows.append("?" * len(splits) + "C" * len(shared) + "G" * 300)
    timing = in_time(13, ClockSettings("strict", 0.05, 0.0)) if dated else None
    model = build_model(dict(zip("abcdefghijklm", rows, strict=True)), timing=timing)

    def look(chains):
        return [has_clade(chains.children, [one + dated, 12 + dated]) for one in (1, 10)]

    places = watched(model, look, 300)
    assert (places[:-1, 0] & places[1:, 1]).sum() > 3
    assert (places[:-1, 1] & places[1:, 0]).sum() > 3


def test_a_relaxed_clock_mixes_where_the_data_fix_the_branches():
    tree = random_topologies(20, 1, generator := np.random.default_rng(0))[0]
    alignment = simulate_alignment(tree, generator.uniform(0.02, 0.1, 37), 1000)
    alignment = {name: row * 30 for name, row in zip(alignment.taxa, alignment.sequences, strict=True)}
    model = build_model(alignment, timing=in_time(20, ClockSettings("relaxed", 0.05, 0.0, 0.5)))

    def look(chains):
        own = chains.parameters[:, model.space.size :]
        heights = np.sort(model.geometry.placed(chains.children, chains.lengths, own).heights)
        sigmas = model.geometry.clock.sigmas(model.geometry.parts(own)[1])
        return np.log(np.column_stack([sigmas, heights[:, 25] / heights[:, 35]]))

    of_sigma, of_heights = renewal(watched(model, look, 60))
    assert of_sigma > 0.1
    assert of_heights > 0.05


def test_a_pass_renews_most_of_a_skygrid():
    skygrid = TreePriorSettings("skygrid", 1.0, 1.0, cells=12, cutoff=2.0)
    timing = in_time(20, ClockSettings("strict", 0.3, 0.0), skygrid)
    model = build_model(simulate_from_prior(20, 300).alignment, timing=timing)
    assert renewal(watched(model, lambda chains: chains.parameters, 40)).mean() > 0.6


def test_a_chain_far_out_on_the_ridge_of_rate_and_age_comes_back():
    timing = in_time(20, ClockSettings("strict", 0.3, 1.0), TreePriorSettings("constant", 1.0, 3.0))
    model = build_model(simulate_from_prior(20, 300).alignment, timing=timing)
    start = parsimony_chains(model, 0, "test", 32)
    start.parameters += [8.0, -8.0]
    sweep(model, chains := Chains.start(model, start.states, start.streams), count=20)
    # Without dates, the rate's posterior is about its prior.
    assert chains.parameters[:, 1].mean() == pytest.approx(np.log(0.3), abs=0.6)


def test_efforts_are_greatest_for_the_subtrees_that_make_and_break_a_slow_clade():
    """Taxon 3 joins and leaves the pair 1, 2 slowly. The pairs from 4 on are certain."""
    clades = [[taxon] for taxon in range(1, 12)] + [[1, 2], [1, 2, 3], [4, 5], [6, 7], [8, 9], [10, 11]]
    members = np.array([np.isin(np.arange(12), clade) for clade in clades])
    shares, times = np.ones(len(clades)), np.ones(len(clades))
    shares[12], times[12] = 0.5, 20.0
    table, keys = efforts_for(packed(members), shares, times, 12), node_keys(12)
    efforts = table[[np.bitwise_xor.reduce(keys[clade]) % N_KEYS for clade in clades]]
    assert np.flatnonzero(efforts > 10 * efforts.min()).tolist() == [2, 11, 12]
    assert np.average(efforts, weights=shares) == pytest.approx(USUAL, rel=0.01)
