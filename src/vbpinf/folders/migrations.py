"""The state that an earlier format's checkpoint holds, in today's form."""

from typing import Any

from vbpinf.inference.fit import FitState
from vbpinf.inference.state import RunState
from vbpinf.inference.stored import restored


def state_of_format_1(state: dict[str, Any] | None, n_taxa: int) -> RunState:
    """Its support and its fit carry over, and a first training goes on to the steps that it was planned for.

    Refits, polishing and a stand-in were ways to mend that fit. The sampler does so from where they left it.
    """
    if not (state and state["batches"]):
        return RunState()
    fit = {
        "batches": state["batches"],
        "default_steps": min(max(200 * n_taxa, 1_500), 6_000),
        "weights": state["fit"],
        "training": None if state["fitted"] else state["training"],
        "curves": state["curves"],
        "done": state["fitted"] > 0,
    }
    return RunState(fit=restored(FitState, fit), seconds=state["seconds"])
