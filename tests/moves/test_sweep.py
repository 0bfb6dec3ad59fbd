import numpy as np
import pytest
import torch
from enumeration import chains_from
from model.samples import KINDS, sample

from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_from_prior
from vbpinf.moves.chains import Chains, States
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.numerics.streams import open_streams
from vbpinf.numerics.threads import using_threads
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import canonical

MODELS = [("jc69", "equal"), ("gtr", "equal"), ("jc69", "invariant"), ("gtr", "invgamma")]
TREE_MOVES = MoveMix(parameters=False)


def random_chains(model, count, lengths=None):
    generator = np.random.default_rng(1)
    shape = count, 2 * model.n_taxa - 3
    lengths = generator.exponential(0.1, shape) if lengths is None else generator.choice(lengths, shape)
    parameters = 0.5 * generator.standard_normal((count, model.n_parameters))
    return chains_from(model, States(random_topologies(model.n_taxa, count, generator), lengths, parameters))


def plain_log_likelihood(model, chains):
    return model.log_likelihood(
        chains.children, torch.tensor(chains.lengths), torch.tensor(chains.parameters)
    )


def with_gaps_and_constant_sites(n_taxa, n_sites):
    alignment = simulate_from_prior(n_taxa, n_sites).alignment
    ends = ["AAAAC-R", "AAAACGA", "AAAANGG", "AAATCG?"]
    rows = enumerate(zip(alignment.taxa, alignment.sequences, strict=True))
    return {name: row + ends[min(taxon, 3)] for taxon, (name, row) in rows}


@pytest.mark.parametrize(("substitution", "rates"), MODELS)
@pytest.mark.parametrize(("n_taxa", "n_sites"), [(3, 20), (4, 20), (12, 1500), (1000, 20)])
def test_sweeps_track_the_float64_likelihood(n_taxa, n_sites, substitution, rates):
    model = build_model(with_gaps_and_constant_sites(n_taxa, n_sites), substitution, rates, backend="torch")
    chains = random_chains(model, 2)
    before = chains.copy()
    sweep(model, chains, count=2, mix=TREE_MOVES)
    assert (chains.lengths != before.lengths).any()
    assert np.array_equal(canonical(chains.children)[0], chains.children)
    assert chains.log_likelihood == pytest.approx(plain_log_likelihood(model, chains).numpy(), abs=0.01)


@pytest.mark.parametrize(("substitution", "rates"), MODELS)
def test_extreme_lengths_are_scored_correctly(substitution, rates):
    model = build_model(with_gaps_and_constant_sites(40, 30), substitution, rates, backend="torch")
    chains = random_chains(model, 8, lengths=[1e-9, 1e-9, 0.01, 100.0])
    sweep(model, chains, count=0, mix=TREE_MOVES)
    assert chains.log_likelihood == pytest.approx(plain_log_likelihood(model, chains).numpy(), abs=0.01)


@pytest.mark.parametrize(("kind", "n_taxa"), [*((kind, 8) for kind in KINDS), ("mixed", 60)])
def test_passes_track_the_likelihood_of_every_kind_of_model(kind, n_taxa):
    alignment, layout = sample(n_taxa, *KINDS[kind])
    model = build_model(alignment, backend="torch", layout=layout)
    chains = random_chains(model, 2)
    for mix in TREE_MOVES, MoveMix():
        sweep(model, chains, mix=mix)
        assert chains.log_likelihood == pytest.approx(plain_log_likelihood(model, chains).numpy(), abs=0.01)


def test_many_sites_lose_no_precision():
    model = build_model(simulate_from_prior(10, 100_000).alignment, backend="torch")
    chains = random_chains(model, 2)
    sweep(model, chains, count=3)
    assert chains.log_likelihood == pytest.approx(plain_log_likelihood(model, chains).numpy(), abs=0.05)


@pytest.mark.parametrize(("substitution", "rates"), [("jc69", "equal"), ("hky", "gamma")])
def test_a_chain_depends_on_neither_threads_nor_other_chains(substitution, rates):
    model = build_model(with_gaps_and_constant_sites(9, 60), substitution, rates)
    together = random_chains(model, 5)
    threaded, alone = together.copy(), together.take(np.array([3]))
    sweep(model, together, count=5)
    sweep(model, alone, count=5)
    with using_threads(3):
        sweep(model, threaded, count=5)
    assert np.array_equal(threaded.children, together.children)
    assert np.array_equal(threaded.lengths, together.lengths)
    assert np.array_equal(alone.children[0], together.children[3])
    assert alone.lengths[0] == pytest.approx(together.lengths[3])


def test_chains_need_one_stream_each():
    model = build_model(with_gaps_and_constant_sites(5, 10))
    chains = random_chains(model, 3)
    with pytest.raises(ValueError, match="3 chains"):
        Chains.start(
            model, States(chains.children, chains.lengths, chains.parameters), open_streams(0, "few", 2)
        )
