"""Budgets and target errors for everything after training: the `sampling` group."""

from dataclasses import dataclass


@dataclass
class Sampling:
    """Budgets count draws or sweeps, never seconds, so a busy machine changes no number."""

    # Draws from the fit that give the bounds. None: 100,000, or fewer on small and on very large problems.
    draws: int | None = None
    # Importance sampling stops at this many draws, and exact sweeps at this many sweeps. None: by size.
    max_draws: int | None = None
    max_sweeps: int | None = None
    # The largest standard error of a split's probability to aim for.
    split_error: float = 0.003
    # The standard error of the log marginal likelihood to aim for with stepping stone.
    evidence_error: float = 0.25
    # Equally weighted posterior trees to keep.
    trees: int = 2000
