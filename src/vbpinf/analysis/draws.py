"""Independent draws from a fit, each with its importance weight."""

from typing import NamedTuple

import numpy as np
import torch

from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import Chains, concatenate
from vbpinf.moves.edge_moves import SHORTEST_LENGTH
from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.threads import in_slices
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.flows.copula import Copula
from vbpinf.variational.flows.planar import Planar
from vbpinf.variational.flows.realnvp import RealNVP
from vbpinf.variational.flows.tail import LongTail
from vbpinf.variational.psp import PspBase

_EDGES_PER_BATCH = 40_000


class Draws(NamedTuple):
    """`log_weights` is log p(Y, state) - log proposal(state)."""

    states: Chains
    log_q_tree: Floats
    log_weights: Floats


def in_batches(streams: np.ndarray, n_taxa: int) -> list[np.ndarray]:
    """Cache-sized parts of `streams`."""
    size = min(max(_EDGES_PER_BATCH // (2 * n_taxa), 16), 1000)
    return [streams[first : first + size] for first in range(0, len(streams), size)]


def draw_many(q: Approximation, model: PhyloModel, streams: Words) -> Draws:
    """`draw_from` in batches, which the threads share out."""
    first, *others = in_batches(streams, model.n_taxa)
    # The first batch fills the caches that the others only read.
    drawn = {-1: draw_from(q, model, first)}

    def draw(start: int, stop: int) -> None:
        drawn.update({number: draw_from(q, model, others[number]) for number in range(start, stop)})

    # Any other base or flow may keep state, so it stays on one thread.
    kinds = {type(part) for part in (q.branches.base, *q.branches.flows)}
    if q.topologies.compiled and kinds <= {PspBase, Copula, LongTail, Planar, RealNVP}:
        in_slices(draw, len(others))
    else:
        draw(0, len(others))
    states, *densities = zip(*(drawn[number] for number in sorted(drawn)), strict=True)
    return Draws(concatenate(list(states)), *map(np.concatenate, densities))


@torch.no_grad()
def draw_from(q: Approximation, model: PhyloModel, streams: Words, children: Ints | None = None) -> Draws:
    """One draw of Q from each stream, or of the rest of Q on these topologies."""
    trees = q.topologies.sample(streams) if children is None else q.index.locate(children)
    log_q_tree = q.topologies.log_prob(trees).numpy(force=True)
    draw = q.branches.draw(q.layout.edges(trees), streams)
    log_likelihood, log_prior = model.log_densities(trees.children, draw.log_lengths, draw.parameters)
    log_weights = (log_likelihood + log_prior - draw.log_density).numpy(force=True) - log_q_tree
    # A length that overflowed, like a tree that breaks a constraint, lies where the posterior has no mass.
    log_weights[np.isnan(log_weights) | ~model.constraints.holds(trees.children)] = -np.inf
    lengths, parameters = draw.log_lengths.exp().numpy(force=True), draw.parameters.numpy(force=True)
    np.maximum(lengths, SHORTEST_LENGTH, out=lengths)
    states = Chains(trees.children, lengths, parameters, streams, log_likelihood.numpy(force=True))
    return Draws(states, log_q_tree, log_weights)
