"""Start values for Q's lengths and parameters, from states that are roughly the posterior's."""

import numpy as np
import torch
from scipy.special import digamma, logit, polygamma

from vbpinf.moves.chains import Chains
from vbpinf.moves.reference import fit_gammas
from vbpinf.support.index import SupportIndex
from vbpinf.variational.branches import Branches
from vbpinf.variational.flows.copula import Copula

# The copula flow's skew s spreads its standard noise by about 1 + this times s.
_SPREAD_PER_SKEW = 0.28


@torch.no_grad()
def start_from(branches: Branches, index: SupportIndex, states: Chains) -> None:
    """Each split's row takes the mean, sd and skew of the log of a gamma fitted to its lengths."""
    seen, numbers = np.unique(index.splits.find(states.children), return_inverse=True)
    places = np.full(index.n_splits + 1, -1)  # The last gamma is that of an unseen split.
    places[seen] = np.arange(len(seen))
    shapes, rates = (part[places[:-1]] for part in fit_gammas(states.lengths, numbers))
    means, shapes = shapes / rates, np.maximum(shapes, 1.0)
    sigmas = np.sqrt(polygamma(1, shapes))
    for flow in branches.flows:
        if isinstance(flow, Copula):
            skews = np.minimum(shapes**-0.5, 0.9)
            flow.table.weight[flow.table.split_rows, 0] = torch.from_numpy(logit(skews))
            sigmas /= 1.0 + _SPREAD_PER_SKEW * skews
    rows = np.column_stack([digamma(shapes) + np.log(means / shapes), np.log(sigmas)])
    branches.base.table.weight[branches.base.table.split_rows] = torch.from_numpy(rows)
    if branches.model_parameters is not None:
        branches.model_parameters.start_from(states.parameters)
