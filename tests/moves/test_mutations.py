"""Moves by mutations, with no tours of pieces to hide a fault, on data and models of awkward kinds."""

from dataclasses import replace

import numpy as np
import pytest
from model import samples

from vbpinf.data.layout import Layout
from vbpinf.data.read_alignment import as_alignment
from vbpinf.data.timing import AgePrior, Calibration, ClockSettings, Timing, TreePriorSettings
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_alignment
from vbpinf.moves.chains import log_prior
from vbpinf.moves.efforts import N_KEYS
from vbpinf.moves.mutations.edges import ROOM
from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.sweep import sweep
from vbpinf.moves.tour import MoveMix
from vbpinf.support.search import parsimony_chains
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.splits import clade_members, edge_clades

N_TAXA, N_CHAINS, WHOLE_PASSES, MUTATION_PASSES = 9, 200, 60, 6
ONLY_MUTATIONS, ONLY_TREES = Focus(0.1, 0.0, sprs=10.0), MoveMix(parameters=False)
SPARSE = {"name": "gammadir", "shape": 2.0, "rate": 4.0, "concentration": 0.4}
RELAXED = ClockSettings("relaxed", 0.05, 0.0, 0.5)


def outbreak(n_sites=40, changes=0.6, outgroup=None):
    """Edges have so many `changes` on average, but for one that leads to an `outgroup`."""
    generator = np.random.default_rng(0)
    lengths = generator.exponential(changes / n_sites, 2 * N_TAXA - 3)
    lengths[3] = outgroup or lengths[3]
    alignment = simulate_alignment(random_topologies(N_TAXA, 1, generator)[0], lengths, n_sites, 0, "jc69")
    return dict(zip(alignment.taxa, alignment.sequences, strict=True))


def untidy():
    """One taxon has only gaps, and so has one column."""
    cells, generator = np.array([list(row) for row in outbreak().values()]), np.random.default_rng(1)
    hidden = generator.random(cells.shape) < 0.2
    cells[hidden] = generator.choice(list("--NRYB"), hidden.sum())
    cells[4], cells[:, 7] = "-", "-"
    return {f"t{taxon}": "".join(row) for taxon, row in enumerate(cells)}


def identical():
    return {f"t{taxon}": "ACGTTGCA" * 3 for taxon in range(N_TAXA)}


def mixed():
    parts = ("standard", 6, "MK"), ("dna", 6, "HKY+I"), ("protein", 2, "LG+G")
    alignment, layout = samples.sample(N_TAXA, *parts)
    return build_model(alignment, layout=layout, coding="all")


def constrained():
    layout = Layout.of(as_alignment(untidy()))
    return build_model(untidy(), layout=replace(layout, constraints=((1, 2, 3, 4, 5), (2, 3, 4))))


def uncertain_dates():
    """Most are, so that whole subtrees shift in time."""
    tips = tuple((0.1 * taxon, 0.1 * taxon + 0.8 * (taxon % 4 > 0)) for taxon in range(N_TAXA))
    return build_model(untidy(), timing=Timing(tips, RELAXED, TreePriorSettings("constant", 1.0, 0.0)))


def calibrated():
    prior = TreePriorSettings("birth_death", birth=1.0, birth_spread=0.0, sampled=0.5)
    ages = (
        Calibration("root", tuple(range(N_TAXA)), AgePrior("normal", (2.0, 0.2))),
        Calibration("clade", (1, 2, 3, 4), AgePrior("uniform", (0.5, 1.0))),
    )
    timing = Timing(((0.0, 0.0),) * N_TAXA, RELAXED, prior, ages, clades=((1, 2, 3, 4),))
    return build_model(untidy(), timing=timing)


CASES = {
    "identical": lambda: build_model(identical(), "hky", {"name": "invgamma", "pinvar": 0.95}),
    "prior only": lambda: build_model(outbreak(), "jc69", prior_only=True),
    "gaps and free rates": lambda: build_model(untidy(), "gtr", "free"),
    "sparse lengths": lambda: build_model(outbreak(), "k80", branch_prior=SPARSE),
    "genome with an outgroup": lambda: build_model(outbreak(40_000, outgroup=ROOM / 40_000), "jc69"),
    "constrained": constrained,
    "mixed": mixed,
    "uncertain dates": uncertain_dates,
    "calibrated": calibrated,
}


def figures(model, chains):
    """`[chains, figures]`, of the densities, the lengths or heights, and the clades."""
    members = np.array([clade_members(own, model.n_taxa) for own in edge_clades(chains.children)])
    sizes = members.sum(axis=2)
    spans = chains.lengths
    if isinstance(model.geometry, Dated):
        spans = model.geometry.placed(*chains.states).heights[:, ~model.geometry.is_tip]
    logs = np.sort(np.log(spans))
    parted = (members[:, :, 1:-1] != members[:, :, 2:]).sum(axis=1)
    densities = chains.log_likelihood, log_prior(model, *chains.states)
    shape = (sizes == 2).sum(axis=1), sizes.sum(axis=1)
    return np.column_stack([*densities, logs[:, [0, 3, -2]], np.log(spans.sum(axis=1)), *shape, parted])


@pytest.mark.parametrize("case", CASES)
def test_moves_by_mutations_keep_the_posterior_of_whole_passes(case):
    model, efforts = CASES[case](), np.random.default_rng(0).uniform(0.1, 1.1, N_KEYS)
    chains = parsimony_chains(model, 0, "test", N_CHAINS)
    sweep(model, chains, count=WHOLE_PASSES, mix=ONLY_TREES)
    start, means = chains.children, []
    for focus in None, ONLY_MUTATIONS:
        own, rows = chains.copy(), []
        for _ in range(MUTATION_PASSES):
            sweep(model, own, mix=ONLY_TREES, efforts=efforts, focus=focus)
            rows.append(figures(model, own))
        means.append(np.mean(rows[1:], axis=0))
    differences = means[1] - means[0]
    assert (own.children != start).any(axis=(1, 2)).mean() > 0.5
    assert model.constraints.holds(own.children).all()
    assert (np.abs(differences.mean(axis=0)) < 4 * differences.std(axis=0) / N_CHAINS**0.5 + 1e-5).all()
