"""Felsenstein's pruning in plain PyTorch, one level of all K trees at a time."""

import numpy as np
import torch
from torch import Tensor

from vbpinf.numerics.arrays import Ints


def log_pattern_likelihoods(children: Ints, matrices: Tensor, frequencies: Tensor, tips: Tensor) -> Tensor:
    """`[K, C, P]`, from `matrices [K, E, C, S, S]`, `frequencies [K, S]` and 0/1 `tips [N, P, S]`."""
    count, _, categories = matrices.shape[:3]
    tip_partials = tips[:, None].expand(-1, categories, -1, -1)
    waiting = tip_partials[:0]
    log_scale = matrices.new_zeros((count, categories, tips.shape[1]))
    levels, tops = _schedule(children)
    for level in levels:
        trees, edges, below, unused = (torch.as_tensor(index, device=matrices.device) for index in level)
        messages = torch.cat([tip_partials, waiting])[below] @ matrices[trees[:, None], edges].mT
        one, other = messages.unbind(1)
        partials = one * other
        scale = partials.detach().amax(-1).clamp_min(torch.finfo(partials.dtype).tiny)
        log_scale.index_put_((trees,), scale.log(), accumulate=True)
        waiting = torch.cat([waiting[unused], partials / scale[..., None]])
    at_root = waiting[torch.as_tensor(tops, device=matrices.device)] @ matrices[:, 0].mT
    return (at_root * tips[0] * frequencies[:, None, None]).sum(-1).log() + log_scale


def _schedule(children: Ints) -> tuple[list[tuple[Ints, Ints, Ints, Ints]], Ints]:
    """The levels, and the place `[K]` of each tree's top node among the partials that remain at the end.

    Only partials that still wait for their parent are kept. A level is the M nodes whose children are done:
    their trees `[M]`, their children `[M, 2]`, those children's places in the tips followed by the waiting
    partials `[M, 2]`, and the waiting partials that the level leaves unused.
    """
    count, n_taxa = len(children), children.shape[1] + 2
    place = np.full((count, 2 * n_taxa - 2), -1)
    place[:, :n_taxa] = np.arange(n_taxa)
    trees, rows = np.indices(children.shape[:2]).reshape(2, -1)
    waiting = np.empty((2, 0), np.int64)
    levels: list[tuple[Ints, Ints, Ints, Ints]] = []
    while len(trees):
        edges = children[trees, rows].astype(np.int64)
        below = place[trees[:, None], edges]
        ready = (below >= 0).all(1)
        if not ready.any():
            raise ValueError("The children do not form trees.")
        unused = np.setdiff1d(np.arange(waiting.shape[1]), below[ready] - n_taxa)
        levels.append((trees[ready], edges[ready], below[ready], unused))
        waiting = np.hstack([waiting[:, unused], [trees[ready], n_taxa + rows[ready]]])
        place[waiting[0], waiting[1]] = n_taxa + np.arange(waiting.shape[1])
        trees, rows = trees[~ready], rows[~ready]
    return levels, place[:, -1] - n_taxa
