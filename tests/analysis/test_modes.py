"""The mass of a missed mode, against cases where symmetry gives it."""

import numpy as np
from tiny_runs import two_peaks

from vbpinf.analysis.modes import missed_modes
from vbpinf.data.alignment import Alignment
from vbpinf.model.joint import build_model
from vbpinf.moves.chains import Chains, States
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.streams import open_streams
from vbpinf.support.index import SupportIndex
from vbpinf.support.search import search_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.sbn import SBN


def test_the_mirror_image_of_a_fitted_mode_has_the_same_mass():
    sequences, _ = two_peaks()
    model = build_model(Alignment(tuple(sequences), tuple(sequences.values())))
    restarts = search_topologies(model, seed=0, effort=0.25).finals
    best = restarts.take(np.full(64, restarts.log_likelihood.argmax()))
    fitted = Chains.start(
        model, States(best.children, best.lengths, best.parameters), open_streams(0, "fit", 64)
    )
    sweep(model, fitted, count=30)
    sbn = SBN(SupportIndex(tally(fitted.children)))
    sbn.set_counts(sbn.support_counts())

    def log_q(children):
        return sbn.log_prob_arrays(sbn.index.locate(children))[0]

    draws = States(fitted.children, fitted.lengths, fitted.parameters)
    modes = missed_modes(model, log_q, draws, restarts, np.random.default_rng(0))
    assert 0.41 < modes[0].share < 0.59
    assert not missed_modes(model, log_q, draws, fitted, np.random.default_rng(0))


def test_a_starved_group_of_trees_is_found_though_chains_pass_through_it():
    """With no change on the edge that would pair two of c, d and e, each pairing has a third of the mass."""
    marks = {"a": "CCAAAAA", "b": "CCGAAAA", "c": "AAAGAAA", "d": "AAAAGAA", "e": "AAAAAGA"}
    model = build_model(Alignment(tuple(marks), tuple(3 * row + "ACGT" * 100 for row in marks.values())))
    chains = search_topologies(model, seed=0, effort=3).finals
    starved = tally(chains.children).children[0]

    def log_q(children):
        return np.where((children == starved).all((1, 2)), -15, np.log(0.5))

    fitted = chains.take(log_q(chains.children) > -1)
    draws = States(fitted.children, fitted.lengths, fitted.parameters)
    modes = missed_modes(model, log_q, draws, chains, np.random.default_rng(0))
    assert 0.25 < modes[0].share < 0.42
