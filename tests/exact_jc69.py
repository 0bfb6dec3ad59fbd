"""Exact marginal likelihoods of four-taxon alignments under JC69 and Exp(10), sharing no code with vbpinf."""

import numpy as np
from scipy.special import roots_sh_jacobi

QUARTET = {"a": "AAAACCCGGTTA", "b": "AAAACCCGGTCG", "c": "AAAACCCGATTG", "d": "AAATCCCGATCG"}
PAIRINGS = ("abcd", "acbd", "adbc")


def topology_likelihoods(sequences=QUARTET):
    """p(Y | topology) for each of PAIRINGS.

    The likelihood is a polynomial in each edge's x = exp(-4t/3), and x is Beta(7.5, 1), so Gauss-Jacobi
    quadrature is exact.
    """
    nodes, weights = roots_sh_jacobi(len(sequences["a"]) // 2 + 1, 7.5, 7.5)
    weights = weights / weights.sum()
    change = (1 - nodes[:, None, None]) / 4 + nodes[:, None, None] * np.eye(4)
    masses = []
    for order in PAIRINGS:
        likelihood = 1.0
        for column in zip(*(sequences[name] for name in order), strict=True):
            tips = [change[:, :, "ACGT".index(state)] for state in column]
            likelihood = likelihood * np.einsum("iu,ju,kv,lv,muv->ijklm", *tips, change, optimize=True) / 4
        masses.append(np.einsum("ijklm,i,j,k,l,m->", likelihood, *[weights] * 5, optimize=True))
    return np.array(masses)
