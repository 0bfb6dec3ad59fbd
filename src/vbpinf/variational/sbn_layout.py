"""Where each logit of the subsplit Bayesian network lies.

The logits are one vector of contiguous groups, and each group's softmax is one conditional distribution
(Zhang 2020, appendix B). With S splits and T nodes, the groups are:

    0                     the root split
    1 + 2s + side         the subsplit below (side 0) or above (side 1) root split s; chooses a PSP
    1 + 2S + 2p + entry   the subsplit beyond the edge of PSP p, where the root lies beyond the first
                          (entry 0) or second (entry 1) of the node's other slots; chooses a quadripartition

A quadripartition has four outer edges: the lower node's children (0, 1), then the upper node's own edge (2)
and its other child (3). It gives one parent-child pair for each of them that the root may lie beyond.
"""

from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Ints
from vbpinf.support.index import SupportIndex


class SbnLayout(NamedTuple):
    """`group_start [G+1]`; each logit's `group` and `choice`; each PSP's logit `[3T]` and pair's `[Q, 4]`.

    Split s has logit s. `node_splits` and `quad_psps` are the index's.
    """

    group_start: Ints
    group: Ints
    choice: Ints
    psp_logit: Ints
    pair_logit: Ints
    node_splits: Ints
    quad_psps: Ints


def lay_out(index: SupportIndex) -> SbnLayout:
    n_splits, n_psps = index.n_splits, 3 * index.n_nodes
    psp_groups = 1 + 2 * index.node_splits + np.array([0, 1, 1])
    pair_groups = 1 + 2 * n_splits + 2 * index.quad_psps[:, [0, 0, 1, 1]] + np.array([0, 1, 0, 1])
    groups = np.concatenate([np.zeros(n_splits, int), psp_groups.ravel(), pair_groups.ravel()])
    choices = np.concatenate([np.arange(n_splits), np.arange(n_psps), np.arange(index.n_quads).repeat(4)])
    order = np.argsort(groups, kind="stable")
    position = np.argsort(order)
    arrays = (
        np.searchsorted(groups[order], np.arange(2 + 2 * n_splits + 2 * n_psps)),
        groups[order],
        choices[order],
        position[n_splits : n_splits + n_psps],
        position[n_splits + n_psps :].reshape(-1, 4),
        index.node_splits,
        index.quad_psps,
    )
    return SbnLayout(*(np.ascontiguousarray(array, np.int32) for array in arrays))
