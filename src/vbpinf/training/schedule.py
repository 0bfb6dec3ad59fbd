"""How long to train, at what temperature and with what step sizes: the `schedule` and `anneal` groups."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vbpinf.conf_files import shipped
from vbpinf.named_classes import find_class
from vbpinf.numerics.arrays import Floats

STEPS_PER_BATCH = 50
_FAST, _LINEAR = shipped("schedule/fast"), shipped("anneal/linear")


@dataclass
class Anneal:
    """The inverse temperature rises from `start` to 1 over the first `fraction` of the steps.

    A `start` of None is the schedule's. For another curve, override `inverse_temperatures` in a subclass
    that `_target_` names. It finds settings of its own in `options`.

    >>> vbpinf.Anneal(start=0.5, fraction=1).inverse_temperatures(4).tolist()
    [0.75, 1.0, 1.0, 1.0]
    """

    name: str = _LINEAR["name"]
    start: float | None = _LINEAR["start"]
    fraction: float = _LINEAR["fraction"]
    _target_: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def built(self) -> "Anneal":
        """These settings in the class that they name."""
        return find_class(self._target_, Anneal)(**vars(self)) if self._target_ else self

    def inverse_temperatures(self, steps: int) -> Floats:
        """One for each step."""
        if self.name == "none" or self.fraction == 0:
            return np.ones(steps)
        start = self.start or _FAST["anneal_start"]
        done = np.arange(1, steps + 1) / (self.fraction * steps)
        if self.name == "geometric":
            return start ** np.maximum(1 - done, 0)
        return np.minimum(start + done, 1)


@dataclass
class Schedule:
    """The files in conf/schedule/ explain the fields.

    `steps` of None follows the problem. `length_step_size` of None is the flow's own. `own_estimator`
    has the `_target_` and `options` of an estimator that is not ours. For another decay, override
    `step_size_factors` in a subclass that `_target_` names. It finds settings of its own in `options`.

    >>> vbpinf.Schedule(decay=0.5, decay_shape="staircase").step_size_factors(40)[:4].tolist()
    [1.0, 1.0, 0.5, 0.5]
    """

    name: str = _FAST["name"]
    steps: int | None = _FAST["steps"]
    estimator: str = _FAST["estimator"]
    topology_step_size: float = _FAST["topology_step_size"]
    length_step_size: float | None = _FAST["length_step_size"]
    decay: float = _FAST["decay"]
    decay_shape: str = _FAST["decay_shape"]
    optimizer: str = _FAST["optimizer"]
    path_gradient: bool = _FAST["path_gradient"]
    elbo_share: float = _FAST["elbo_share"]
    published_form: bool = _FAST["published_form"]
    anneal_start: float = _FAST["anneal_start"]
    own_estimator: Any = None
    _target_: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    def built(self) -> "Schedule":
        """These settings in the class that they name."""
        return find_class(self._target_, Schedule)(**vars(self)) if self._target_ else self

    def step_size_factors(self, steps: int) -> Floats:
        """One for each step.

        The staircase multiplies by `decay` after each twentieth of the run. The exponential shape holds the
        step sizes for a quarter, then lets them fall to `decay`.
        """
        if self.decay_shape == "staircase":
            return self.decay ** (20 * np.arange(steps) // steps).astype(np.float64)
        return self.decay ** np.maximum((np.arange(steps) / steps - 0.25) / 0.75, 0)
