"""How much is spent on the fit, where no key says: as much as the run will use of it."""

from typing import NamedTuple

from vbpinf.analysis.settings import Sampling
from vbpinf.inference.settings import RunSettings
from vbpinf.model.dated.geometry import Dated
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.pieces.passes import usual_focus

# Times the taxa, for a fit that only serves the evidence. A dated tree's is slower to learn.
_STEPS, _DATED_STEPS, _DRAWS, _FEWEST_TAXA = 60_000, 120_000, 1_500_000, 130


class FitBudget(NamedTuple):
    steps: int
    draws: int


def chains_lead(model: PhyloModel, settings: RunSettings) -> bool:
    """Whether chains in pieces give the splits, and nothing that was asked for needs a thorough fit.

    A divergent tree of moderate size repays one: its passes are dear, and the draws give most of its splits.
    """
    needs_fit = settings.fit_only or settings.refine == "false" or settings.sampling.evidence == "true"
    focus = usual_focus(model)
    return bool(focus and (focus.sprs or model.n_taxa > _FEWEST_TAXA)) and not needs_fit


def fit_budget(model: PhyloModel, settings: RunSettings) -> FitBudget:
    """Q's error adds up over a tree. So where chains lead, its steps and draws fall as the tree grows."""
    n_taxa, sampling = model.n_taxa, settings.sampling
    steps, draws = sampling.usual_steps(n_taxa), sampling.usual_draws(n_taxa, model.work)
    if not chains_lead(model, settings):
        return FitBudget(steps, draws)
    n_taxa, most = max(n_taxa, _FEWEST_TAXA), _DATED_STEPS if isinstance(model.geometry, Dated) else _STEPS
    return FitBudget(min(steps, 10 * (most // n_taxa // 10 + 1)), min(draws, _DRAWS // n_taxa))


def sampling_for(model: PhyloModel, settings: RunSettings) -> Sampling:
    """With every budget filled in."""
    return settings.sampling.sized_for(model.n_taxa, model.work, fit_budget(model, settings).draws)
