"""Budgets and target errors for everything after training: the `sampling` group."""

from dataclasses import dataclass, replace

# Default budgets shrink once draws, or passes of all chains, times the problem's size pass these.
_DRAW_WORK, _PASS_WORK = 3e9, 4e10
_DRAWS_PER_TAXON, _FEWEST_DRAWS, _MOST_DRAWS = 4_000, 10_000, 100_000
_FEWEST_PASSES, _MOST_PASSES = 200, 16_000
# Errors are known better from more chains, but each has to burn in.
_MANY_CHAINS, _FEW_CHAINS, _LARGE_SIZE = 32, 16, 50_000


@dataclass
class Sampling:
    """Budgets count draws or passes, never seconds, so a busy machine changes no number. None is by size."""

    # The fewest draws from the fit: 100,000, or fewer on small and on large problems.
    draws: int | None = None
    # The sampler stops at this many draws, and each chain at this many passes over its tree.
    max_draws: int | None = None
    max_sweeps: int | None = None
    # The largest standard error of a split's probability that passes without a warning.
    split_error: float = 0.01
    # The same for the log marginal likelihood.
    evidence_error: float = 0.25
    # Equally weighted posterior trees to keep.
    trees: int = 2000

    def sized_for(self, n_taxa: int, work: float) -> "Sampling":
        """These settings with every budget filled in. `work` is the model's: its cost for each taxon."""
        size = n_taxa * work
        affordable = int(_DRAW_WORK / size / 1000) * 1000
        usual = max(min(_DRAWS_PER_TAXON * n_taxa, _MOST_DRAWS, affordable), _FEWEST_DRAWS)
        draws = self.draws or min(usual, self.max_draws or usual)
        passes = min(max(int(_PASS_WORK / size / count_chains(size)), _FEWEST_PASSES), _MOST_PASSES)
        max_draws = max(self.max_draws or 10 * _MOST_DRAWS, draws)
        return replace(self, draws=draws, max_draws=max_draws, max_sweeps=self.max_sweeps or passes)


def count_chains(size: float) -> int:
    return _FEW_CHAINS if size > _LARGE_SIZE else _MANY_CHAINS
