"""The three gaps of each topology (Zhang 2020, figure 3 and table 2)."""

from collections.abc import Callable

import numpy as np
import torch

from vbpinf.analysis.draws import in_batches
from vbpinf.analysis.gaps.single_trees import SingleTreeFits, budget_for, shares_nothing_but_tables
from vbpinf.analysis.gaps.tree_evidence import TreePath
from vbpinf.errors import VbpinfError
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.progress import SILENT, Progress
from vbpinf.trees.topology import WeightedTopologies
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.branches import Branches
from vbpinf.variational.edges import Edges
from vbpinf.variational.settings import FlowSettings

_CREDIBLE = 0.95
_TREES_PER_BATCH = 25
_TOLERATED_FALL = 1.0  # Nats; far above the noise of a bound.


def credible_set(topologies: WeightedTopologies, most: int) -> WeightedTopologies:
    """The fewest topologies that hold 95% of the posterior, or the `most` most probable."""
    size = min(int(np.searchsorted(np.cumsum(topologies.weights), _CREDIBLE)) + 1, most)
    return WeightedTopologies(topologies.children[:size], topologies.weights[:size])


def measure_gaps(
    q: Approximation,
    model: PhyloModel,
    flow: FlowSettings,
    trees: WeightedTopologies,
    draws: int,
    steps: int | None,
    seed: int,
    progress: Progress = SILENT,
) -> list[dict[str, float]]:
    """A row of gaps.tsv for each tree. A family with weights outside its tables trains one tree at a time."""
    size, fits = _TREES_PER_BATCH if shares_nothing_but_tables(q.branches) else 1, []
    budget = budget_for(q.branches, steps)
    with progress.stage("Training on each tree alone", budget.steps * len(trees)) as advance:
        for first in range(0, len(trees), size):
            fits.append(SingleTreeFits(q, model, flow, trees.children[first : first + size]))
            fits[-1].train(budget, seed, f"gaps/training {first}", advance)

    def measure(rank: int) -> dict[str, float]:
        alone, children, purpose = fits[rank // size], trees.children[rank], f"gaps/{rank}"
        shared = q.layout.edges(q.index.locate(children[None]))
        amortized, _, _ = _draw(q.branches, model, _copies(shared), draws, seed, purpose)
        own = _copies(alone.edges_of(np.array([rank % size])))
        best, lengths, parameters = _draw(alone.branches, model, own, draws, seed, purpose)
        if not best.mean() > amortized.mean() - _TOLERATED_FALL:
            raise VbpinfError(
                f"Training on tree {rank + 1} alone diverged: its bound fell from {amortized.mean():.6g} to "
                f"{best.mean():.6g}. No gaps were written. Try another seed=."
            )
        generator = np.random.default_rng(derive_seed(seed, purpose))
        path = TreePath(model, children, lengths, parameters, best).refitted(generator)
        (truth, error), check = path.stepping_stone(generator), path.importance_sampling(draws, generator)
        return {
            "tree": rank + 1,
            "probability": float(trees.weights[rank]),
            "log_marginal_likelihood": truth,
            "bound": float(amortized.mean()),
            "best_bound": float(best.mean()),
            "approximation": truth - float(best.mean()),
            "amortization": float(best.mean() - amortized.mean()),
            "inference": truth - float(amortized.mean()),
            "standard_error": error,
            "importance_estimate": check.value,
            "importance_standard_error": check.standard_error,
        }

    rows = []
    with progress.stage("Measuring the gaps", len(trees)) as advance:
        for rank in range(len(trees)):
            rows.append(measure(rank))
            advance(1)
    return rows


def _copies(one: Edges) -> Callable[[int], Edges]:
    return lambda count: Edges(one.children.repeat(count, 0), one.rows.repeat(count, 0))


@torch.no_grad()
def _draw(
    branches: Branches, model: PhyloModel, copies: Callable[[int], Edges], draws: int, seed: int, purpose: str
) -> tuple[Floats, Floats, Floats]:
    """Log weights for p(Y | topology), lengths and parameters."""
    parts = []
    for streams in in_batches(open_streams(seed, purpose, draws), model.n_taxa):
        edges = copies(len(streams))
        draw = branches.draw(edges, streams)
        log_likelihood, log_prior = model.log_densities(edges.children, draw.log_lengths, draw.parameters)
        parts.append((log_likelihood + log_prior - draw.log_density, draw.log_lengths.exp(), draw.parameters))
    log_weights, lengths, parameters = (
        torch.cat(column).numpy(force=True) for column in zip(*parts, strict=True)
    )
    return log_weights + model.constraints.log_count, lengths, parameters
