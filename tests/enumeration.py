"""The posterior of a tiny alignment by brute force: every topology, and quasi-random draws from the prior."""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy.special import logsumexp
from scipy.stats import qmc

from vbpinf.data.layout import Layout
from vbpinf.data.read_alignment import as_alignment
from vbpinf.model.joint import build_model
from vbpinf.moves.chains import Chains, States
from vbpinf.numerics.streams import open_streams
from vbpinf.trees.generate import all_topologies

SIX = {"a": "AACGTAC", "b": "AACGTCC", "c": "AACATCC", "d": "AGCATAC", "e": "AGC-TAT", "f": "AACRTAT"}
FOUR = {"a": "AAACCGGTTA", "b": "AAACCGGTCG", "c": "AAACCGATTG", "d": "AATCCG-TCG"}


class Enumeration:
    def __init__(self, model, n_draws):
        every = all_topologies(model.n_taxa)
        self.model, self.topologies = model, every[model.constraints.holds(every)]
        split = model.length_prior.n_uniforms
        points = qmc.Sobol(split + model.space.n_uniforms, seed=0).random(n_draws)
        self.lengths = model.length_prior.sample(points[:, :split])
        self.parameters = model.space.sample(points[:, split:])
        self.log_likelihoods = np.array(
            [
                model.compiled.log_likelihood(
                    np.tile(tree, (n_draws, 1, 1)), self.lengths, self.parameters
                ).value
                for tree in self.topologies
            ]
        )
        self.log_evidence = logsumexp(self.log_likelihoods) - np.log(self.log_likelihoods.size)

    def weights(self, beta=1.0):
        """`[topologies, draws]`, summing to one."""
        tempered = beta * self.log_likelihoods
        return np.exp(tempered - logsumexp(tempered))

    def shares(self, children, weights=None):
        """The weight that a sample gives each topology."""
        numbers = {tree.tobytes(): number for number, tree in enumerate(self.topologies)}
        counts = np.bincount([numbers[tree.tobytes()] for tree in children], weights, len(numbers))
        return counts / counts.sum()


@cache
def six_taxa():
    return Enumeration(build_model(SIX), 1 << 14)


@cache
def six_taxa_with_a_constraint():
    """The data is against it."""
    layout = replace(Layout.of(as_alignment(SIX)), constraints=((1, 3, 4),))
    return Enumeration(build_model(SIX, layout=layout), 1 << 14)


@cache
def four_taxa_with_parameters():
    prior = {"name": "gammadir", "shape": 4.0, "rate": 5.0, "concentration": 1.5}
    return Enumeration(build_model(FOUR, "hky", "invgamma", prior), 1 << 18)


def identical_starts(model, count, children=None):
    """Far from the posterior: one topology, with equal lengths."""
    if children is None:
        every = all_topologies(model.n_taxa)
        children = every[model.constraints.holds(every)][0]
    lengths = np.full((count, 2 * model.n_taxa - 3), 0.2)
    return States(np.tile(children, (count, 1, 1)), lengths, np.zeros((count, model.n_parameters)))


def chains_from(model, states):
    return Chains.start(model, states, open_streams(0, "test", len(states.children)))
