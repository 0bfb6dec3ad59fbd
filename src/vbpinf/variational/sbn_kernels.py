"""The two-pass probability of unrooted topologies, and its gradient (Zhang 2020, appendix A).

An unrooted tree's probability is the sum over its rootings. `terms [K, 2N-3, 7]` lists the logits that any
rooting can use, by edge: as the root (0), its PSP below (1) and above (2), and its four pairs (3 to 6).
"""

import math

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper, kernel

ROOT, BELOW, ABOVE, PAIRS, N_TERMS = 0, 1, 2, 3, 7
# A term that the edge does not have counts as probability one, and one outside the support as zero.
ABSENT, MISSING = -2, -1


@kernel
def list_terms(
    children: Ints, splits: Ints, nodes: Ints, quads: Ints, psp_logit: Ints, pair_logit: Ints, terms: Ints
) -> None:
    """Fill `terms`, which comes in as ABSENT throughout."""
    n_taxa, n_edges = children.shape[1] + 2, splits.shape[1]
    for tree in range(len(children)):
        for row in range(n_taxa - 2):
            node = nodes[tree, row]
            for slot in range(3):
                edge = children[tree, row, slot - 1] if slot else (n_taxa + row) % n_edges
                logit = psp_logit[3 * node + slot] if node >= 0 else MISSING
                terms[tree, edge, ABOVE if slot else BELOW] = logit
        for edge in range(n_edges):
            terms[tree, edge, ROOT] = splits[tree, edge]
        for edge in range(n_taxa, n_edges):
            for outer in range(4):
                quad = quads[tree, edge]
                terms[tree, edge, PAIRS + outer] = pair_logit[quad, outer] if quad >= 0 else MISSING


@kernel
def sum_rootings(children: Ints, terms: Ints, log_p: Floats, total: Floats, rootings: Floats) -> None:
    """Write each tree's log-probability to `total`, and each rooting's share of it to `rootings [K, 2N-3]`.

    `inside[e]` is the log-probability of all that lies beyond edge e's lower node, given that the root lies
    above that node; `outside[e]` is the same for its upper node.
    """
    n_taxa, n_edges = children.shape[1] + 2, terms.shape[1]
    inside, outside = np.empty(n_edges), np.empty(n_edges)
    for tree in range(len(children)):
        for taxon in range(n_taxa):
            inside[taxon] = outside[taxon] = 0.0
        for row in range(n_taxa - 2):
            below = 0.0
            for side in range(2):
                child = children[tree, row, side]
                below += inside[child] + _term(log_p, terms[tree, child, PAIRS + 2])
            inside[(n_taxa + row) % n_edges] = below
        for row in range(n_taxa - 3, -1, -1):
            edge = (n_taxa + row) % n_edges
            for side in range(2):
                sibling = children[tree, row, 1 - side]
                upward = outside[edge] + _term(log_p, terms[tree, edge, PAIRS + side])
                sideways = inside[sibling] + _term(log_p, terms[tree, sibling, PAIRS + 3])
                outside[children[tree, row, side]] = upward + sideways

        largest, mass = -math.inf, 0.0
        for edge in range(n_edges):
            rootings[tree, edge] = inside[edge] + outside[edge]
            for term in range(PAIRS):
                rootings[tree, edge] += _term(log_p, terms[tree, edge, term])
            largest = max(largest, rootings[tree, edge])
        for edge in range(n_edges):
            rootings[tree, edge] = math.exp(rootings[tree, edge] - largest) if largest > -math.inf else 0.0
            mass += rootings[tree, edge]
        for edge in range(n_edges):
            rootings[tree, edge] /= max(mass, 1.0)
        total[tree] = largest + math.log(mass)


@kernel
def count_terms(children: Ints, terms: Ints, rootings: Floats, weights: Floats, counts: Floats) -> None:
    """Add to `counts` how often each logit is used, averaged over rootings, with tree k counted `weights[k]`.

    A pair is used by every rooting on or beyond its outer edge, so the same two passes sum the shares.
    """
    n_taxa, n_edges = children.shape[1] + 2, terms.shape[1]
    on_or_below, on_or_above = np.empty(n_edges), np.empty(n_edges)
    for tree in range(len(children)):
        for edge in range(n_edges):
            on_or_below[edge] = on_or_above[edge] = weights[tree] * rootings[tree, edge]
            for term in range(PAIRS):
                _count(counts, terms[tree, edge, term], on_or_below[edge])
        for row in range(n_taxa - 3):
            for side in range(2):
                on_or_below[n_taxa + row] += on_or_below[children[tree, row, side]]
        for row in range(n_taxa - 3, -1, -1):
            edge = (n_taxa + row) % n_edges
            for side in range(2):
                child, sibling = children[tree, row, side], children[tree, row, 1 - side]
                on_or_above[child] += on_or_above[edge] + on_or_below[sibling]
                _count(counts, terms[tree, edge, PAIRS + side], on_or_below[child])
                _count(counts, terms[tree, child, PAIRS + 2], on_or_above[edge])
                _count(counts, terms[tree, child, PAIRS + 3], on_or_below[sibling])


@helper
def _term(log_p: Floats, logit: int) -> float:
    if logit >= 0:
        return log_p[logit]
    return -math.inf if logit == MISSING else 0.0


@helper
def _count(counts: Floats, logit: int, amount: float) -> None:
    if logit >= 0:
        counts[logit] += amount
