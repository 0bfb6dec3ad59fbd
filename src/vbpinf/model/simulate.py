"""Alignments evolved on a given tree, and whole data sets drawn from the prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vbpinf.data.alignment import Alignment, check_size
from vbpinf.data.alphabet import STATES
from vbpinf.model.fixed import unconstrained
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.priors import LengthPrior
from vbpinf.model.process import SiteProcess
from vbpinf.model.settings import Choice, branch_prior_settings
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import derive_seed
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import count_taxa


@dataclass(frozen=True)
class Simulation:
    """An alignment and its truth: `children [N-2, 2]`, `lengths [2N-3]`, unconstrained `parameters [D]`."""

    alignment: Alignment
    children: Ints
    lengths: Floats
    parameters: Floats


def simulate_alignment(
    children: Ints,
    lengths: Floats,
    n_sites: int,
    seed: int = 0,
    model: Choice = "jc69",
    rates: Choice = "equal",
    taxa: Sequence[str] | None = None,
    **values: Any,
) -> Alignment:
    """Evolve sites on one tree. `values` fixes the model's parameters, as in `log_likelihood`."""
    check_size(count_taxa(children), n_sites)
    space = ParameterSpace(model, rates)
    generator = np.random.default_rng(derive_seed(seed, "simulated sites"))
    return _evolve(children, lengths, space.process(unconstrained(space, values)), n_sites, generator, taxa)


def simulate_from_prior(
    n_taxa: int,
    n_sites: int,
    seed: int = 0,
    model: Choice = "jc69",
    rates: Choice = "equal",
    branch_prior: Choice = "exponential",
) -> Simulation:
    """Draw a topology, lengths and parameters from their priors, and then an alignment."""
    check_size(n_taxa, n_sites)
    space = ParameterSpace(model, rates)
    length_prior = LengthPrior(branch_prior_settings(branch_prior), 2 * n_taxa - 3)
    generator = np.random.default_rng(derive_seed(seed, "simulated data set"))
    children = random_topologies(n_taxa, 1, generator)[0]
    lengths = length_prior.sample(generator.random((1, length_prior.n_uniforms)))[0]
    parameters = space.sample(generator.random((1, space.n_uniforms)))
    alignment = _evolve(children, lengths, space.process(parameters), n_sites, generator, None)
    return Simulation(alignment, children, lengths, parameters[0])


def _evolve(
    children: Ints,
    lengths: Floats,
    process: SiteProcess,
    n_sites: int,
    generator: np.random.Generator,
    taxa: Sequence[str] | None,
) -> Alignment:
    """The process is reversible, so it may start at taxon 0."""
    frequencies, eigenvalues, vectors, inverse, rates, invariant = (part[0] for part in process)
    shares = np.append(np.full(len(rates), (1.0 - invariant) / len(rates)), invariant)
    categories = generator.choice(len(shares), n_sites, p=shares)
    exponents = np.append(rates, 0.0)[:, None, None] * eigenvalues

    def across(edge: int, start: Ints) -> Ints:
        matrices = np.eye(len(STATES)) + (vectors * np.expm1(exponents * lengths[edge])) @ inverse
        thresholds = matrices.cumsum(2)[categories, start, :-1]
        return (generator.random((n_sites, 1)) >= thresholds).sum(1)

    n_taxa = count_taxa(children)
    states = np.empty((2 * n_taxa - 2, n_sites), np.uint8)
    states[0] = generator.choice(len(STATES), n_sites, p=frequencies)
    states[-1] = across(0, states[0])
    for row in reversed(range(len(children))):
        for child in children[row]:
            states[child] = across(child, states[n_taxa + row])
    letters = np.frombuffer(STATES.encode(), np.uint8)[states[:n_taxa]]
    names = [f"t{taxon:0{len(str(n_taxa - 1))}}" for taxon in range(n_taxa)] if taxa is None else taxa
    return Alignment(tuple(names), tuple(row.tobytes().decode() for row in letters))
