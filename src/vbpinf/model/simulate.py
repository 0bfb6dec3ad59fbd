"""Alignments evolved on a given tree, whole data sets drawn from the prior, and replicates of real data."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from vbpinf.data.alignment import Alignment, check_size, regions_of
from vbpinf.data.alphabet import ALPHABETS
from vbpinf.data.layout import Layout, Partition
from vbpinf.errors import VbpinfError
from vbpinf.model.choices import asked_for, choose
from vbpinf.model.coding import demand, is_recorded
from vbpinf.model.constraints import Constraints
from vbpinf.model.families import Family, factors_of
from vbpinf.model.fixed import unconstrained
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.partitions import Part, PartitionData
from vbpinf.model.priors import LengthPrior
from vbpinf.model.process import SiteProcess
from vbpinf.model.settings import Choice, branch_prior_settings
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.streams import derive_seed
from vbpinf.trees.topology import count_taxa

# Sites that break the coding are drawn again, in batches that grow to this many cells, and then a few more.
_LARGEST_BATCH, _MOST_BATCHES = 2**22, 40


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
    model: Choice = "default",
    rates: Choice = "equal",
    taxa: Sequence[str] | None = None,
    *,
    layout: Layout | None = None,
    link: Iterable[str] | str | None = None,
    coding: str | None = None,
    **values: Any,
) -> Alignment:
    """Evolve sites on one tree. `values` fixes the model's parameters, as in `log_likelihood`.

    A `layout` divides the sites into partitions. Morphological characters have two states.

    >>> truth = vbpinf.simulate_from_prior(n_taxa=5, n_sites=10)
    >>> vbpinf.simulate_alignment(truth.children, truth.lengths, 200, model="k80", kappa=4).n_sites
    200
    """
    config = {"model": model, "rates": rates, "coding": coding}
    layout, space = _without_data(count_taxa(children), n_sites, config, layout, link)
    generator = np.random.default_rng(derive_seed(seed, "simulated sites"))
    return _alignment(
        layout, _states(space, children, lengths, unconstrained(space, values), generator), taxa
    )


def simulate_from_prior(
    n_taxa: int,
    n_sites: int,
    seed: int = 0,
    model: Choice = "default",
    rates: Choice = "equal",
    branch_prior: Choice = "exponential",
    *,
    layout: Layout | None = None,
    link: Iterable[str] | str | None = None,
    coding: str | None = None,
) -> Simulation:
    """Draw a topology, lengths and parameters from their priors, and then an alignment.

    >>> vbpinf.simulate_from_prior(n_taxa=3, n_sites=10, model="hky").alignment.taxa
    ('t0', 't1', 't2')
    """
    config = {"model": model, "rates": rates, "coding": coding}
    layout, space = _without_data(n_taxa, n_sites, config, layout, link)
    length_prior = LengthPrior(branch_prior_settings(branch_prior), 2 * n_taxa - 3)
    generator = np.random.default_rng(derive_seed(seed, "simulated data set"))
    children = Constraints.of(n_taxa, layout).sample(1, generator)[0]
    lengths = length_prior.sample(generator.random((1, length_prior.n_uniforms)))[0]
    parameters = space.sample(generator.random((1, space.n_uniforms)))
    alignment = _alignment(layout, _states(space, children, lengths, parameters, generator), None)
    return Simulation(alignment, children, lengths, parameters[0])


def replicate(
    model: Any,
    children: Ints,
    lengths: Floats,
    parameters: Floats,
    generator: np.random.Generator,
    chosen: Sequence[Ints] | None = None,
) -> list[Ints]:
    """New `state_sets` for each partition of a `PhyloModel`, with its missing cells kept missing.

    `chosen` has for each partition the columns to simulate, if not each once.
    """
    drawn, replicates = _states(model.space, children, lengths, parameters[None], generator, chosen), []
    for index, (partition, states) in enumerate(zip(model.partitions, drawn, strict=True)):
        columns = chosen[index] if chosen else slice(None)
        sets = partition.state_sets[:, columns]
        missing = sets == (1 << partition.state_counts[columns]) - 1
        replicates.append(np.where(missing, sets, 1 << states.astype(sets.dtype)))
    return replicates


def transition_matrices(process: SiteProcess, row: int, lengths: Floats) -> Floats:
    """`[E, C + 1, S, S]`, under one row of the process. The last category is that of the invariant sites."""
    exponents = np.append(process.rates[row], 0.0)[:, None, None] * process.eigenvalues[row]
    growth = np.expm1(lengths[:, None, None, None] * exponents)
    changes = (process.vectors[row] * growth) @ process.inverse[row]
    return np.eye(changes.shape[-1]) + changes


def _without_data(
    n_taxa: int, n_sites: int, config: dict[str, Any], layout: Layout | None, link: Iterable[str] | str | None
) -> tuple[Layout, ParameterSpace]:
    check_size(n_taxa, n_sites)
    if layout is None:
        asked = asked_for(config)
        datatype = "dna" if asked.model.name == "default" else asked.substitution.datatype
        layout = Layout((Partition("all", tuple(range(n_sites)), datatype),))
    if sorted(site for given in layout.partitions for site in given.sites) != list(range(n_sites)):
        raise VbpinfError(f"The partitions must hold each of the {n_sites} sites once.")
    partitions = []
    for given, choice in zip(layout.partitions, choose(config, layout), strict=True):
        counts = np.full(
            len(given.sites), 2 if given.datatype == "standard" else len(ALPHABETS[given.datatype].states)
        )
        missing = np.broadcast_to(np.uint32(2 ** counts[0] - 1), (n_taxa, len(counts)))
        partitions.append(
            PartitionData(
                given.name, given.datatype, choice, missing, counts, counts < 0, np.ones_like(counts)
            )
        )
    return layout, ParameterSpace(partitions, link)


def _states(
    space: ParameterSpace,
    children: Ints,
    lengths: Floats,
    parameters: Floats,
    generator: np.random.Generator,
    chosen: Sequence[Ints] | None = None,
) -> list[Ints]:
    """Each partition's states `[N, sites]`, under `parameters [1, D]`."""
    factors = factors_of(space, parameters)
    drawn: list[Ints] = []
    for index, partition in enumerate(space.partitions):
        columns = chosen[index] if chosen else np.arange(partition.state_sets.shape[1])
        drawn.append(np.empty((len(partition.state_sets), len(columns)), np.uint8))
        for kind, patterns in zip(partition.characters, partition.patterns, strict=True):
            process = Family(space, [Part(index, kind, patterns)]).process(factors)
            wanted = np.flatnonzero(np.isin(columns, kind.columns))
            batch = len(wanted)
            for _ in range(_MOST_BATCHES):
                states = np.minimum(_evolve(children, lengths, process, batch, generator), kind.n_states - 1)
                states = states[:, is_recorded(np.uint32(1) << states, kind.n_states, partition.coding)]
                drawn[-1][:, wanted[: states.shape[1]]] = states[:, : len(wanted)]
                wanted, batch = wanted[states.shape[1] :], min(2 * batch, _LARGEST_BATCH // len(states))
                if not len(wanted):
                    break
            else:
                raise VbpinfError(f"The tree is too short to give sites that are {demand(partition.coding)}.")
    return drawn


def _evolve(
    children: Ints, lengths: Floats, process: SiteProcess, n_sites: int, generator: np.random.Generator
) -> Ints:
    """The process is reversible, so it may start at taxon 0."""
    frequencies, shares = process.frequencies[0], np.append(process.shares[0], process.invariant[0])
    categories, size = generator.choice(len(shares), n_sites, p=shares), len(frequencies)
    sums = transition_matrices(process, 0, lengths).cumsum(3)[..., :-1]
    thresholds = np.ascontiguousarray(sums.reshape(len(lengths), -1, size - 1).swapaxes(1, 2))

    def across(edge: int, start: Ints) -> Ints:
        own = thresholds[edge].take(categories * size + start, axis=1)
        return (generator.random(n_sites) >= own).sum(0, np.uint8)

    n_taxa = count_taxa(children)
    states = np.empty((2 * n_taxa - 2, n_sites), np.uint8)
    states[0] = generator.choice(size, n_sites, p=frequencies)
    states[-1] = across(0, states[0])
    for row in reversed(range(len(children))):
        for child in children[row]:
            states[child] = across(child, states[n_taxa + row])
    return states[:n_taxa]


def _alignment(layout: Layout, drawn: list[Ints], taxa: Sequence[str] | None) -> Alignment:
    n_taxa, n_sites = len(drawn[0]), sum(states.shape[1] for states in drawn)
    letters, datatypes = np.empty((n_taxa, n_sites), np.uint8), np.empty(n_sites, object)
    for given, states in zip(layout.partitions, drawn, strict=True):
        letters[:, given.sites] = np.frombuffer(ALPHABETS[given.datatype].states.encode(), np.uint8)[states]
        datatypes[list(given.sites)] = given.datatype
    names = [f"t{taxon:0{len(str(n_taxa - 1))}}" for taxon in range(n_taxa)] if taxa is None else taxa
    sequences = tuple(row.tobytes().decode() for row in letters)
    return Alignment(tuple(names), sequences, datatype="mixed", regions=regions_of(datatypes))
