"""How long to train, at what temperature and with what step sizes: the `schedule` and `anneal` groups."""

from dataclasses import dataclass

import numpy as np

from vbpinf.numerics.arrays import Floats

_STEPS_PER_TAXON, _FEWEST_STEPS, _MOST_STEPS = 50, 1_500, 4_000


@dataclass
class Anneal:
    """The inverse temperature rises from `start` to 1 over the first `fraction` of the steps.

    A `start` of None is the schedule's.
    """

    name: str = "linear"
    start: float | None = None
    fraction: float = 0.25

    def inverse_temperatures(self, steps: int, usual_start: float = 0.001) -> Floats:
        """One for each step."""
        start = self.start or usual_start
        if self.name == "none" or self.fraction == 0:
            return np.ones(steps)
        done = np.arange(1, steps + 1) / (self.fraction * steps)
        if self.name == "geometric":
            return start ** np.maximum(1 - done, 0)
        return np.minimum(start + done, 1)


@dataclass
class Schedule:
    """`name` chooses the optimiser, the decay, the start values and the kind of length gradient.

    `steps` of None follows the number of taxa. `length_step_size` of None is the flow's own.
    """

    name: str = "fast"
    steps: int | None = None
    estimator: str = "rws"
    topology_step_size: float = 0.03
    length_step_size: float | None = 0.015
    decay: float = 0.02

    @property
    def is_paper(self) -> bool:
        return self.name == "paper"

    @property
    def anneal_start(self) -> float:
        """The fast schedule begins at the search's lengths, which a hot start would undo."""
        return 0.001 if self.is_paper else 0.5

    def length(self, n_taxa: int) -> int:
        return self.steps or min(max(_STEPS_PER_TAXON * n_taxa, _FEWEST_STEPS), _MOST_STEPS)

    def step_size_factors(self, steps: int) -> Floats:
        """One for each step.

        The paper multiplies by `decay` after each twentieth of the run. The fast schedule holds the step
        sizes for a quarter, then lets them fall exponentially to `decay`.
        """
        if self.is_paper:
            return self.decay ** (20 * np.arange(steps) // steps).astype(np.float64)
        return self.decay ** np.maximum((np.arange(steps) / steps - 0.25) / 0.75, 0)
