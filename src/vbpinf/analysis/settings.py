"""Budgets and target errors for everything after training: the `sampling` group."""

from dataclasses import dataclass, replace

# Default budgets shrink once draws, or passes of all chains, times the problem's size pass these.
_DRAW_WORK, _PASS_WORK = 3e9, 5e10
_FEWEST_DRAWS, _MOST_DRAWS, _LARGEST_BUDGET = 10_000, 50_000, 1_000_000
_FEWEST_STEPS, _MOST_STEPS = 300, 2_500
# Steps and draws for each unit of `demand`.
_STEPS, _DRAWS = 2.0, 60.0
_FEWEST_PASSES, _MOST_PASSES = 200, 16_000
_FEWEST_TREES, _MOST_TREES, _KEPT_TIPS = 200, 2_000, 500_000
# Errors are known better from more chains, but each has to burn in.
_MANY_CHAINS, _FEW_CHAINS, _LARGE_SIZE = 32, 16, 50_000


@dataclass
class Sampling:
    """Budgets count draws or passes, never seconds, so a busy machine changes no number. None is by size."""

    # The fewest draws from the fit: 50,000, or fewer on small and on large problems.
    draws: int | None = None
    # The sampler stops at this many draws, and each chain at this many passes over its tree.
    max_draws: int | None = None
    max_sweeps: int | None = None
    # The largest standard error of a split's probability that passes without a warning.
    split_error: float = 0.01
    # The same for the log marginal likelihood.
    evidence_error: float = 0.25
    # Under auto the evidence is left out where it would take several times as long as the trees.
    evidence: str = "auto"
    # Equally weighted posterior trees to keep: 2,000, or fewer of over 250 taxa.
    trees: int | None = None

    def sized_for(self, n_taxa: int, work: float, usual_draws: int | None = None) -> "Sampling":
        """These settings with every budget filled in. `work` is the model's: its cost for each taxon."""
        size, usual = n_taxa * work, usual_draws or self.usual_draws(n_taxa, work)
        draws = self.draws or min(usual, self.max_draws or usual)
        passes = min(max(int(_PASS_WORK / size / count_chains(size)), _FEWEST_PASSES), _MOST_PASSES)
        max_draws = max(self.max_draws or _LARGEST_BUDGET, draws)
        trees = self.trees or min(max(_KEPT_TIPS // n_taxa, _FEWEST_TREES), _MOST_TREES)
        return replace(
            self, draws=draws, max_draws=max_draws, max_sweeps=self.max_sweeps or passes, trees=trees
        )

    def demand(self, n_taxa: int) -> float:
        """What a problem asks for, until it is large: ways to err grow as the square of the taxa."""
        return (n_taxa * Sampling.split_error / self.split_error) ** 2

    def usual_steps(self, n_taxa: int) -> int:
        return min(max(round(_STEPS * self.demand(n_taxa) / 50) * 50, _FEWEST_STEPS), _MOST_STEPS)

    def usual_draws(self, n_taxa: int, work: float) -> int:
        wanted = min(_DRAWS * self.demand(n_taxa), _MOST_DRAWS, _DRAW_WORK / (n_taxa * work))
        return max(int(wanted / 1000) * 1000, _FEWEST_DRAWS)


def count_chains(size: float) -> int:
    return _FEW_CHAINS if size > _LARGE_SIZE else _MANY_CHAINS
