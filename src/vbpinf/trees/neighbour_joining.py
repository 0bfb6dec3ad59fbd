"""A tree from distances (Saitou and Nei 1987)."""

import numpy as np

from vbpinf.numerics.arrays import Floats, Ints


def neighbour_joining(distances: Floats) -> tuple[Ints, Floats]:
    """`children [N-1, 2]`, as in `trees.ancestry`, and their branches' lengths, which may be negative.

    The root is only the middle of the last branch.
    """
    n_taxa, matrix = len(distances), distances.copy()
    nodes, totals = list(range(n_taxa)), distances.sum(1)
    children, lengths = np.zeros((n_taxa - 1, 2), int), np.zeros((n_taxa - 1, 2))
    for row, size in enumerate(range(n_taxa, 1, -1)):
        active, offsets = matrix[:size, :size], totals[:size] / max(size - 2, 1)
        scores = active - offsets
        np.fill_diagonal(scores, np.inf)
        one = int((scores.min(1) - offsets).argmin())
        one, other = sorted((one, int(scores[one].argmin())))
        gap, lean = active[one, other], offsets[one] - offsets[other]
        children[row], lengths[row] = (nodes[one], nodes[other]), ((gap + lean) / 2, (gap - lean) / 2)
        joined = (active[one] + active[other] - gap) / 2
        totals[:size] += joined - active[one] - active[other]
        active[one], active[:, one], totals[one], nodes[one] = joined, joined, joined.sum(), n_taxa + row
        active[other], totals[other], nodes[other] = active[-1], totals[size - 1], nodes[size - 1]
        active[:, other] = active[:, -1]
    return children, lengths
