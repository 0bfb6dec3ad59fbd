"""Topologies made by adding one taxon at a time: all of them, or uniform draws."""

import itertools

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.trees.topology import canonical


def all_topologies(n_taxa: int) -> Ints:
    """Every one of the (2N-5)!! topologies."""
    choices = itertools.product(*(range(2 * taxon - 3) for taxon in range(2, n_taxa)))
    return _add_taxa(np.array(list(choices)))


def random_topologies(n_taxa: int, count: int, generator: np.random.Generator) -> Ints:
    """Draws from the uniform distribution over topologies."""
    return _add_taxa(generator.integers(2 * np.arange(2, n_taxa) - 3, size=(count, n_taxa - 2)))


def _add_taxa(choices: Ints) -> Ints:
    """Taxon t joins the edge `choices[k, t-2]` of the 2t-3 edges that exist before it."""
    n_trees, n_internal = choices.shape
    n_taxa = n_internal + 2
    trees = np.arange(n_trees)
    parent = np.zeros((n_trees, n_taxa + n_internal), np.int32)
    for taxon in range(2, n_taxa):
        choice = choices[:, taxon - 2]
        below = np.where(choice < taxon - 1, choice + 1, choice - (taxon - 1) + n_taxa)
        joint = n_taxa + taxon - 2
        parent[:, joint] = parent[trees, below]
        parent[trees, below] = parent[:, taxon] = joint

    # Numbering the deepest nodes first puts children before their parents.
    ancestor, depth = parent, (parent > 0).astype(np.int32)
    while ancestor.any():
        depth = depth + np.take_along_axis(depth, ancestor, 1)
        ancestor = np.take_along_axis(ancestor, ancestor, 1)
    renamed = np.tile(np.arange(n_taxa + n_internal, dtype=np.int32), (n_trees, 1))
    renamed[:, n_taxa:] = n_taxa + np.argsort(np.argsort(-depth[:, n_taxa:], axis=1, kind="stable"), axis=1)
    by_parent = np.argsort(np.take_along_axis(renamed, parent, 1), axis=1, kind="stable")[:, 2:]
    return canonical(np.take_along_axis(renamed, by_parent, 1).reshape(n_trees, n_internal, 2))[0]


def log_tree_counts(n_taxa: int) -> Floats:
    """log (2n - 3)!!, the rooted trees on n parts, for n from 0 to N."""
    return np.log(np.maximum(2 * np.arange(n_taxa + 1) - 3, 1)).cumsum()
