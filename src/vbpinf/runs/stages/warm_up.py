"""Runs the kernels once on a toy problem, so that a first run's compilation shows as a stage of its own."""

from collections.abc import Callable

from vbpinf.analysis.draws import draw_from
from vbpinf.data.alignment import Alignment
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.streams import open_streams
from vbpinf.progress import Progress
from vbpinf.support.index import SupportIndex
from vbpinf.support.search import parsimony_chains
from vbpinf.training.module import VbpiModule
from vbpinf.training.plan import Plan
from vbpinf.trees.topology import tally
from vbpinf.variational.approximation import Approximation

_TOY = Alignment(tuple("abcde"), ("ACGT", "ACGA", "ACTA", "GCTA", "GGTA"))


def warm_up(
    model_of: Callable[[Alignment], PhyloModel],
    approximation_of: Callable[[SupportIndex], Approximation],
    plan: Plan,
    progress: Progress,
) -> None:
    """The units are each part's rough share of the compilation."""
    with progress.stage("Preparing the kernels (a first run compiles them)", 20) as advance:
        model = model_of(_TOY)
        chains = parsimony_chains(model, 0, "warm-up", 2)
        advance(5)
        sweep(model, chains)
        advance(6)
        q = approximation_of(SupportIndex(tally(chains.children))).cpu()
        advance(1)
        draw_from(q, model, open_streams(0, "warm-up", 2))
        advance(5)
        module = VbpiModule(q, model, plan)
        module.configure_optimizers()
        module.training_step(range(1), 0)
        advance(3)
