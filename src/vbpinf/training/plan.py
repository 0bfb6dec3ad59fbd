"""One stretch of training, fully decided before it starts."""

from dataclasses import dataclass

from vbpinf.numerics.arrays import Floats
from vbpinf.training.schedule import Anneal, Schedule
from vbpinf.variational.settings import FlowSettings


@dataclass(frozen=True)
class Plan:
    """`purpose` and `seed` name the random streams. The two arrays have an entry for each step."""

    purpose: str
    seed: int
    particles: int
    estimator: str
    paper: bool
    inverse_temperatures: Floats
    step_size_factors: Floats
    topology_step_size: float
    base_step_size: float
    flow_step_size: float

    @property
    def steps(self) -> int:
        return len(self.inverse_temperatures)


def make_plan(
    schedule: Schedule,
    anneal: Anneal,
    flow: FlowSettings,
    *,
    steps: int,
    seed: int,
    particles: int = 10,
    estimator: str | None = None,
    purpose: str = "training",
) -> Plan:
    flow_step_size = flow.step_size[schedule.name]
    return Plan(
        purpose=purpose,
        seed=seed,
        particles=particles,
        estimator=estimator or schedule.estimator,
        paper=schedule.is_paper,
        inverse_temperatures=anneal.inverse_temperatures(steps, schedule.anneal_start),
        step_size_factors=schedule.step_size_factors(steps),
        topology_step_size=schedule.topology_step_size,
        base_step_size=schedule.length_step_size or flow_step_size,
        flow_step_size=flow_step_size,
    )
