"""The `flow` configuration group."""

from dataclasses import dataclass, field
from typing import Any


@dataclass
class FlowSettings:
    """`_target_` names a `Flow` class, or none for the PSP base alone; it is built with `options`.

    `step_size` has an entry for each schedule. `copula` puts the copula flow under another one.
    """

    name: str = "copula"
    _target_: str | None = "vbpinf.variational.flows.copula.Copula"
    layers: int = 1
    step_size: dict[str, float] = field(default_factory=lambda: {"fast": 0.015, "paper": 0.001})
    copula: bool = False
    options: dict[str, Any] = field(default_factory=dict)
