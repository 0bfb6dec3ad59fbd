"""Runs the kernels once, so that a first run's compilation shows as a stage of its own."""

import numpy as np

from vbpinf.analysis.draws import draw_from
from vbpinf.inference.fit import Fit
from vbpinf.inference.payoff import weigh_device
from vbpinf.inference.settings import RunSettings
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.jumps import Jumps
from vbpinf.moves.pieces.passes import usual_focus
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.streams import open_streams
from vbpinf.progress import Progress
from vbpinf.support.search import parsimony_chains, search_focus
from vbpinf.training.fused import particles_of
from vbpinf.trees.topology import tally


def warm_up(settings: RunSettings, progress: Progress, model: PhyloModel) -> None:
    """The units are each part's rough share of the compilation."""
    with progress.stage("Preparing the kernels (a first run compiles them)", 24) as advance:
        chains = parsimony_chains(model, 0, "warm-up", 2)
        advance(5)
        focus = usual_focus(model)
        sweep(model, chains, focus=focus)
        if focus and not search_focus(model):
            sweep(model, chains)
        advance(6)
        Jumps(model, chains, 2).offer(chains)
        advance(4)
        weigh_device(model, settings.particles, progress)
        fit = Fit.start(model, settings, tally(chains.children))
        draw_from(fit.q, model, open_streams(0, "warm-up", 2))
        advance(6)
        draw, shares = particles_of(fit.q.train(), model, fit.plan().schedule.path_gradient), np.full(2, 0.5)
        with np.errstate(all="ignore"):
            draw(open_streams(0, "warm-up", 2)).backward(1.0, shares, shares)
        advance(3)
