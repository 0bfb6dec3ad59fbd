"""A whole training step through Lightning, against its K likelihood gradients alone."""

import time
from unittest.mock import patch

from measuring import remembered
from pages import table

from vbpinf.cli.arguments import parse_arguments
from vbpinf.data.benchmark import alignment_path
from vbpinf.model.joint import build_model
from vbpinf.settings.compose import Composer
from vbpinf.settings.machine import computing_with
from vbpinf.support.index import SupportIndex
from vbpinf.support.search import search_topologies
from vbpinf.training.module import TrainingModule
from vbpinf.training.plan import make_plan
from vbpinf.training.schedule import Anneal, Schedule
from vbpinf.training.trainer import train
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.settings import FlowSettings

DATA, STEPS, PAPER_STEPS = "ds4", 2000, 400_000
CASES = (
    "flow=copula",
    "flow=planar layers=32",
    "flow=realnvp layers=10",
    "flow=psp schedule=paper",
    "flow=realnvp layers=10 schedule=paper",
)


def training_seconds(model, index, case, steps):
    config = Composer("train").compose(next(iter(parse_arguments(case.split()).jobs())))
    flow, schedule = FlowSettings(**config["flow"]), Schedule(**config["schedule"])
    q = Approximation(index, flow, model.initial_parameters(), 0, schedule.published_form, True)
    module = TrainingModule(q, model, make_plan(schedule, Anneal(), flow, steps=steps, seed=0))
    start = time.perf_counter()
    train(module)
    return time.perf_counter() - start


def milliseconds(model, index, case):
    """Those of a step, and of the likelihood calls of the same steps, replayed with nothing between them."""
    training_seconds(model, index, case, 2)
    calls, likelihood = [], model.compiled.log_likelihood

    def recording(*arguments):
        calls.append(arguments)
        return likelihood(*arguments)

    with patch.object(model.compiled, "log_likelihood", recording):
        whole = training_seconds(model, index, case, STEPS)
    start = time.perf_counter()
    for arguments in calls:
        likelihood(*arguments)
    return 1000 * whole / STEPS, 1000 * (time.perf_counter() - start) / STEPS


def measure():
    model = build_model(alignment_path(DATA))
    with computing_with(1):
        index = SupportIndex(search_topologies(model, seed=0).topologies)
        return {case: milliseconds(model, index, case) for case in CASES}


def section(work):
    return table(
        [
            {
                "Settings": f"`{case}`",
                "Step, ms": f"{step:.2f}",
                "Likelihood gradients, ms": f"{alone:.2f}",
                "Ratio": f"{step / alone:.1f}",
                f"{PAPER_STEPS:,} such steps, minutes": f"{step * PAPER_STEPS / 60_000:.0f}",
            }
            for case, (step, alone) in remembered(work / "steps.json", measure).items()
        ]
    )
