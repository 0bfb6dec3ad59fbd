"""Ancestral sampling from the subsplit Bayesian network, straight into canonical arrays."""

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints, Words
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.streams import uniform
from vbpinf.support.index import Located
from vbpinf.variational.sbn_layout import SbnLayout


def draw_topologies(layout: SbnLayout, probabilities: Floats, n_taxa: int, streams: Words) -> Located:
    """One topology from each stream. `probabilities` is the softmax of each group of logits."""
    n_trees, n_edges = len(streams), 2 * n_taxa - 3
    children, nodes = np.empty((n_trees, n_taxa - 2, 2), np.int32), np.empty((n_trees, n_taxa - 2), np.int32)
    splits, quads = np.empty((2, n_trees, n_edges), np.int32)
    links = np.empty((2, n_taxa - 2, 3), np.int32)
    scratch = np.empty((3, n_taxa), np.int32)
    _draw(layout, probabilities, streams, links[0], links[1], scratch, children, splits, nodes, quads)
    return Located(children, splits, nodes, quads)


@kernel
def _draw(
    layout: SbnLayout,
    probabilities: Floats,
    streams: Words,
    neighbour: Ints,
    link_quad: Ints,
    scratch: Ints,
    children: Ints,
    splits: Ints,
    nodes: Ints,
    quads: Ints,
) -> None:
    """Grow each tree outward from its root edge, then number its nodes from taxon 0.

    The i-th node drawn was entered through PSP `entered[i]`. Beyond its slot j lies drawn node
    `neighbour[i, j]`, across quadripartition `link_quad[i, j]`, unless a taxon does.
    """
    group_start, _, choice, _, _, node_splits, quad_psps = layout
    entered, stack, name_slot = scratch[0], scratch[1], scratch[2]
    n_taxa, n_edges, n_splits = children.shape[1] + 2, splits.shape[1], group_start[1]
    for tree in range(len(streams)):
        root = _choose(0, group_start, choice, probabilities, uniform(streams, tree))
        drawn = 0
        for side in range(2):
            group = 1 + 2 * root + side
            if group_start[group] < group_start[group + 1]:
                entered[drawn] = _choose(group, group_start, choice, probabilities, uniform(streams, tree))
                drawn += 1
        if drawn == 2:
            # The root edge's quadripartition is not drawn, and may be missing from the support.
            quad = -1
            group = 1 + 2 * n_splits + 2 * entered[0]
            for logit in range(group_start[group], group_start[group + 1]):
                if quad_psps[choice[logit], 1] == entered[1]:
                    quad = choice[logit]
            neighbour[0, 0], link_quad[0, 0] = 1, quad
            neighbour[1, entered[1] % 3] = 0

        top = 0
        for current in range(n_taxa - 2):
            node, entry = entered[current] // 3, entered[current] % 3
            if node_splits[node, 0] == 0:
                top = current
            for slot in range(3):
                if slot != entry and node_splits[node, slot] >= n_taxa:
                    group = 1 + 2 * n_splits + 2 * (3 * node + slot) + entry - (entry > slot)
                    quad = _choose(group, group_start, choice, probabilities, uniform(streams, tree))
                    entered[drawn] = quad_psps[quad, 1 if slot == 0 else 0]
                    neighbour[current, slot], link_quad[current, slot] = drawn, quad
                    neighbour[drawn, entered[drawn] % 3] = current
                    link_quad[drawn, entered[drawn] % 3] = quad
                    drawn += 1

        for taxon in range(n_taxa):
            splits[tree, taxon], quads[tree, taxon] = taxon, -1
        # Visiting second children first, and counting down, gives the post-order numbers.
        stack[0], depth = top, 1
        for row in range(n_taxa - 3, -1, -1):
            depth -= 1
            current = stack[depth]
            node = nodes[tree, row] = entered[current] // 3
            if n_taxa + row < n_edges:
                children[tree, name_slot[depth] // 2, name_slot[depth] % 2] = n_taxa + row
                splits[tree, n_taxa + row] = node_splits[node, 0]
                quads[tree, n_taxa + row] = link_quad[current, 0]
            for side in range(2):
                children[tree, row, side] = node_splits[node, 1 + side]
                if node_splits[node, 1 + side] >= n_taxa:
                    stack[depth], name_slot[depth] = neighbour[current, 1 + side], 2 * row + side
                    depth += 1


@helper
def _choose(group: int, group_start: Ints, choice: Ints, probabilities: Floats, draw: float) -> int:
    logit, last = group_start[group], group_start[group + 1] - 1
    while logit < last and draw > probabilities[logit]:
        draw -= probabilities[logit]
        logit += 1
    return choice[logit]
