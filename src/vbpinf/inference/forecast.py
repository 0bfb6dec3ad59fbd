"""How long a run on a large tree is likely to take, from the time of a pass on this machine."""

import time
from functools import partial

from vbpinf.analysis.settings import Sampling, count_chains
from vbpinf.inference.pacing import mix_for
from vbpinf.model.joint import PhyloModel
from vbpinf.moves.chains import concatenate
from vbpinf.moves.parameter_moves import fitted_covariance
from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.pieces.passes import usual_focus
from vbpinf.moves.sweep import sweep
from vbpinf.numerics.streams import open_streams
from vbpinf.support.search import parsimony_chains, search_focus

# Of all the restarts together.
SEARCH_PASSES = 1000
# The usual range of the passes in which a chain forgets its slowest split. Only the run itself can tell.
_MEMORIES = 2, 40
_MINUTE, _HOUR = 60, 3600


def forecast(model: PhyloModel, sampling: Sampling) -> str | None:
    """None for a tree too small to cut. It leaves the run's own random streams alone."""
    if not (usual := usual_focus(model)):
        return None
    count, one = count_chains(model.n_taxa * model.work), parsimony_chains(model, 0, "forecast", 1)

    def seconds_a_pass(focus: Focus | None) -> float:
        covariance, mix = fitted_covariance(model, one), mix_for(model.n_taxa, bool(focus))
        make_pass = partial(sweep, model, covariance=covariance, mix=mix, focus=focus)
        make_pass(one)  # Nothing is compiled or loaded after this.
        chains = concatenate([one] * count)
        chains.streams = open_streams(0, "forecast", count)
        start = time.perf_counter()
        make_pass(chains)
        return (time.perf_counter() - start) / count

    of_sampler = seconds_a_pass(usual)
    of_search = of_sampler if search_focus(model) else seconds_a_pass(None)
    return likely_cost(SEARCH_PASSES * of_search, of_sampler, count, sampling)


def likely_cost(search_seconds: float, pass_seconds: float, n_chains: int, sampling: Sampling) -> str | None:
    """None for a run of under a minute. An even split needs 0.25 / error² independent states."""
    assert sampling.max_sweeps
    needed, budget = 0.25 / sampling.split_error**2, n_chains * sampling.max_sweeps
    least, most = (search_seconds + pass_seconds * min(memory * needed, budget) for memory in _MEMORIES)
    if most < _MINUTE:
        return None
    if _roughly(least) == _roughly(most):
        return f"Searching and sampling are likely to take about {_roughly(most)} here."
    return (
        f"Searching and sampling are likely to take {_roughly(least)} to {_roughly(most)} here, depending on "
        f"how fast the chains mix. sampling.split_error={2 * sampling.split_error:g} would be up to four "
        "times as quick."
    )


def _roughly(seconds: float) -> str:
    return f"{seconds / _HOUR:.0f} h" if seconds > 2 * _HOUR else f"{max(seconds / _MINUTE, 1):.0f} min"
