"""The likelihood of one given tree."""

from typing import Any

import torch

from vbpinf.data.alignment import as_alignment
from vbpinf.data.newick import parse_tree
from vbpinf.errors import VbpinfError
from vbpinf.model.definition import TorchLikelihood
from vbpinf.model.fixed import unconstrained
from vbpinf.model.parameters import ParameterSpace
from vbpinf.model.patterns import SitePatterns
from vbpinf.model.settings import Choice


def log_likelihood(
    alignment: Any, newick: str, model: Choice = "jc69", rates: Choice = "equal", **values: Any
) -> float:
    """The log-likelihood of a Newick tree with branch lengths, in float64.

    `values` fixes each parameter that the model has: `kappa` (HKY), `exchangeabilities` (GTR: AC, AG, AT, CG,
    CT, GT, on any scale), `frequencies` (A, C, G, T), `alpha` and `pinvar`. The result is minus infinity if
    edges of length zero join sequences that differ.
    """
    if not isinstance(newick, str):
        raise VbpinfError(f"The tree must be Newick text, not a {type(newick).__name__}.")
    alignment = as_alignment(alignment)
    space = ParameterSpace(model, rates)
    parameters = unconstrained(space, values)
    children, lengths = parse_tree(newick, alignment.taxa)
    likelihood = TorchLikelihood(SitePatterns.of(alignment), space)
    return float(likelihood(children[None], torch.from_numpy(lengths[None]), torch.from_numpy(parameters)))
