"""The training, fully decided before it starts."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from vbpinf.errors import VbpinfError
from vbpinf.named_classes import built, find_class
from vbpinf.numerics.arrays import Floats
from vbpinf.training.estimators import ESTIMATORS, Estimator
from vbpinf.training.schedule import Anneal, Schedule
from vbpinf.variational.settings import BaseSettings, FlowSettings

# A flow or base that has no step size for a schedule takes the one that it has for the same optimiser.
_SCHEDULE_WITH = {"rms": "fast", "adam": "paper"}


@dataclass(frozen=True)
class Plan:
    """`purpose` and `seed` name the random streams. The two arrays have an entry for each step."""

    purpose: str
    seed: int
    particles: int
    estimator: Callable[[Floats], Floats]
    schedule: Schedule
    inverse_temperatures: Floats
    step_size_factors: Floats
    flow_step_size: float
    own_base_step_size: float | None = None

    @property
    def steps(self) -> int:
        return len(self.inverse_temperatures)

    @property
    def base_step_size(self) -> float:
        return self.schedule.length_step_size or self.flow_step_size

    def lengthened(self, steps: int) -> "Plan":
        """With at least so many steps. Those added are like the last."""
        more = (0, max(steps - self.steps, 0))
        return replace(
            self,
            inverse_temperatures=np.pad(self.inverse_temperatures, more, "edge"),
            step_size_factors=np.pad(self.step_size_factors, more, "edge"),
        )


def make_plan(
    schedule: Schedule,
    anneal: Anneal,
    flow: FlowSettings,
    *,
    steps: int,
    seed: int,
    particles: int = 10,
    purpose: str = "training",
    base: BaseSettings | None = None,
) -> Plan:
    schedule, anneal = schedule.built(), replace(anneal, start=anneal.start or schedule.anneal_start).built()
    own = schedule.own_estimator
    return Plan(
        purpose=purpose,
        seed=seed,
        particles=particles,
        estimator=(
            built(find_class(own["_target_"], Estimator), own["options"])
            if own
            else ESTIMATORS[schedule.estimator]
        ),
        schedule=schedule,
        inverse_temperatures=_for_each(steps, anneal.inverse_temperatures(steps), f"anneal={anneal.name}"),
        step_size_factors=_for_each(steps, schedule.step_size_factors(steps), f"schedule={schedule.name}"),
        flow_step_size=_step_size("flow", flow.step_size, schedule),
        own_base_step_size=_step_size("base", base.step_size, schedule) if base and base.step_size else None,
    )


def _step_size(group: str, sizes: dict[str, float], schedule: Schedule) -> float:
    if not (size := sizes.get(schedule.name) or sizes.get(_SCHEDULE_WITH[schedule.optimizer])):
        raise VbpinfError(f"{group}.step_size has no entry for schedule={schedule.name}. Add one.")
    return size


def _for_each(steps: int, given: Floats, source: str) -> Floats:
    values = np.asarray(given, np.float64)
    if values.shape != (steps,) or not (np.isfinite(values) & (values >= 0)).all():
        raise VbpinfError(f"{source} must give a finite number, 0 or more, for each of the {steps} steps.")
    return values
