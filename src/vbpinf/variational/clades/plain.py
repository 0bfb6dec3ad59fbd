"""The clade network's log probability in plain PyTorch."""

import math

import numpy as np
import torch
from torch import Tensor

from vbpinf.numerics.arrays import Ints
from vbpinf.trees.generate import log_tree_counts
from vbpinf.variational.clades.layout import CladeLayout, ranges


def log_probability(log_p: Tensor, layout: CladeLayout, splits: Ints, contexts: Ints) -> Tensor:
    """log Q(tree) `[K]`, from each logit's log probability and the trees' `contexts [K, N-2]`."""
    n_taxa, trees = contexts.shape[1] + 2, np.arange(len(splits))
    # Where each tree has each clade among its nodes. Node 0 stands for a clade that it lacks.
    nodes = np.zeros((len(splits), len(layout.first_division)), np.int32)
    nodes[trees[:, None], splits] = np.arange(splits.shape[1])
    inside = log_p.new_zeros(len(splits), 2 * n_taxa - 2)

    for node in range(n_taxa, 2 * n_taxa - 2):
        clades = splits[:, node % splits.shape[1]]
        known = np.flatnonzero(clades >= 0)
        divisions, tree = ranges(layout.first_division, clades[known])
        logits, tree = ranges(layout.first_logit, contexts[known, node - n_taxa])[0], known[tree]
        places, division = ranges(layout.first_part, divisions)
        parts = nodes[tree[division], layout.parts[places]].astype(np.int64)
        lacks = np.bincount(division, parts == 0, len(divisions)) > 0
        terms = log_p[torch.from_numpy(logits)] - torch.from_numpy(
            log_tree_counts(n_taxa)[np.diff(layout.first_part)[divisions]]
        )
        terms = terms.index_add(
            0, torch.from_numpy(division), inside[torch.from_numpy(tree[division]), torch.from_numpy(parts)]
        )
        terms, owner = terms[torch.from_numpy(~lacks)], torch.from_numpy(tree[~lacks])
        peaks = log_p.new_full((len(splits),), -math.inf).scatter_reduce(0, owner, terms.detach(), "amax")
        sums = torch.zeros_like(peaks).index_add(0, owner, (terms - peaks[owner]).exp())
        # A node that no division fits is no part of one that does.
        nodes[trees, clades] *= np.isin(trees, tree[~lacks])
        value = torch.where(sums > 0, peaks + sums.clamp(min=0.5).log(), 0.0)
        inside = inside.index_copy(1, torch.from_numpy(np.array([node])), value[:, None])
    return inside[:, -1].masked_fill(sums == 0, -math.inf)
