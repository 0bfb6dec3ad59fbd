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


def polishing_plan(flow: FlowSettings, seed: int, purpose: str) -> Plan:
    """A few steps of wake-sleep with many particles.

    With ten, wake-sleep is biased toward the main modes, and the trees that it starves get huge weights.
    """
    schedule = Schedule(topology_step_size=0.05, length_step_size=0.005, decay=0.1)
    return make_plan(schedule, Anneal("none"), flow, steps=400, seed=seed, particles=200, purpose=purpose)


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
        inverse_temperatures=anneal.inverse_temperatures(steps),
        step_size_factors=schedule.step_size_factors(steps),
        topology_step_size=schedule.topology_step_size,
        base_step_size=schedule.length_step_size or flow_step_size,
        flow_step_size=flow_step_size,
    )
