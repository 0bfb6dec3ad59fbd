"""Budgets and target errors for everything after training: the `sampling` group."""

from dataclasses import dataclass, replace

# Default budgets shrink once draws, or sweeps of all chains, times taxa times site patterns pass these.
_DRAW_WORK, _SWEEP_WORK = 1e10, 3e10
_DRAWS_PER_TAXON, _FEWEST_DRAWS, _MOST_DRAWS = 4_000, 10_000, 100_000
_FEWEST_SWEEPS, _MOST_SWEEPS = 200, 4_000
CHAINS = 64


@dataclass
class Sampling:
    """Budgets count draws or sweeps, never seconds, so a busy machine changes no number. None is by size."""

    # Draws from the fit that give the bounds: 100,000, or fewer on small and on very large problems.
    draws: int | None = None
    # Importance sampling stops at this many draws, and each chain of exact sweeps at this many sweeps.
    max_draws: int | None = None
    max_sweeps: int | None = None
    # The largest standard error of a split's probability that passes without a warning.
    split_error: float = 0.01
    # The same for the log marginal likelihood.
    evidence_error: float = 0.25
    # Equally weighted posterior trees to keep.
    trees: int = 2000

    def sized_for(self, n_taxa: int, n_patterns: int, rate_categories: int) -> "Sampling":
        """These settings with every budget filled in."""
        size = n_taxa * n_patterns
        usual = max(
            min(_DRAWS_PER_TAXON * n_taxa, _MOST_DRAWS, int(_DRAW_WORK / size / 1000) * 1000), _FEWEST_DRAWS
        )
        draws = self.draws or min(usual, self.max_draws or usual)
        sweeps = min(max(int(_SWEEP_WORK / size / rate_categories / CHAINS), _FEWEST_SWEEPS), _MOST_SWEEPS)
        max_draws = max(self.max_draws or 10 * usual, draws)
        return replace(self, draws=draws, max_draws=max_draws, max_sweeps=self.max_sweeps or sweeps)
