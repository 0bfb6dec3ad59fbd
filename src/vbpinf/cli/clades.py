"""What the terminal shows of tested clades."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from vbpinf.cli.display import aligned, wrapped
from vbpinf.reporting import wording
from vbpinf.words import some_of

if TYPE_CHECKING:
    from vbpinf.runs.clade_tests import Clade

_SMALL = 0.01


def show_clades(clades: Sequence["Clade"], summary: Mapping[str, Any]) -> None:
    rows = [("Probability", "Odds", "Prior", "From", "Taxa")]
    for one in clades:
        prior, taxa = wording.from_log(one.log_prior_probability), some_of(one.taxa, 8)
        rows.append((_probability(one), _odds(one), prior, one.source, taxa))
    blocks = [aligned(rows)]
    if "dated" not in summary:
        blocks.append("The trees are unrooted: a group counts if a branch parts it from all the other taxa.")
    blocks += [f"Warning: {text}" for one in clades for text in one.warnings]
    if count := len(summary["warnings"]):
        blocks.append(f"Warning: The run has {wording.counted(count, 'warning')}. See its report.")
    print("", blocks[0], *(f"\n{wrapped(text)}" for text in blocks[1:]), sep="\n")


def _probability(clade: "Clade") -> str:
    if math.isinf(clade.log_odds):
        return f"{clade.probability:.0f}"
    if _SMALL <= clade.probability <= 1 - _SMALL:
        return f"{clade.probability:.3f} +/- {max(clade.standard_error, 0.001):.3f}"
    if math.isnan(clade.log_odds):
        return wording.probability(clade.probability)
    rarer = wording.from_log(-abs(clade.log_odds) - math.log1p(math.exp(-abs(clade.log_odds))))
    return f"1 - {rarer}" if clade.log_odds > 0 else f"{rarer} +/- {_relative(clade)}"


def _odds(clade: "Clade") -> str:
    if not math.isfinite(clade.log_odds):
        return "-"
    side = "for" if clade.log_odds >= 0 else "against"
    return f"{wording.from_log(abs(clade.log_odds))} to 1 {side}, +/- {_relative(clade)}"


def _relative(clade: "Clade") -> str:
    return f"{clade.log_odds_error:.{1 if clade.log_odds_error < 0.1 else 0}%}"
