"""How the sampler's chains divide their time: between passes and jumps."""

import math
from dataclasses import dataclass

from vbpinf.moves.pieces.focus import Focus
from vbpinf.moves.tour import MoveMix

FIRST_JUMPS, _MOST_JUMPS, _FEWEST_JUMPS_IN_PIECES = 2, 16, 0.25
# In plain passes.
JUMP_COST = 0.15
_MOST_CUTS, _LONGEST_MEMORY = 3, 24
# Over the taxa, the chance of a far SPR at a step. Its cost grows with them, so its share of a pass does not.
_FAR_SPRS, _ENDS_OF_A_PIECE = 0.6, 40


@dataclass
class Yield:
    """How far so many moves of one kind have carried the chains, in the splits that are slowest.

    Each kind begins with one success, so that neither is given up while both fail.
    """

    moves: float = 1.0
    distance: float = 1.0

    def add(self, moves: int, distance: float) -> None:
        self.moves, self.distance = self.moves + moves, self.distance + distance


def mix_for(n_taxa: int, in_pieces: bool = False) -> MoveMix:
    """On real alignments, splits mix no faster when lengths move more often than this."""
    return MoveMix(lengths=3, length=0.4, far_spr=_FAR_SPRS / (_ENDS_OF_A_PIECE if in_pieces else n_taxa))


def cuts_per_pass(cuts: int, autocorrelation_time: float) -> int:
    """Where splits take many cuts to mix, parameters, jumps and counts need not follow each one."""
    return min(int(cuts * autocorrelation_time / _LONGEST_MEMORY) + 1, _MOST_CUTS)


def pass_cost(focus: Focus | None) -> float:
    """In plain passes."""
    return focus.cuts * (1.5 if focus.sprs else 1.0) if focus else 1.0


def jumps_per_pass(
    of_jumps: Yield, of_passes: Yield, autocorrelation_time: float, focus: Focus | None = None
) -> float:
    """Jumps and passes share the time as they yield for it. Chains that mix fast need few jumps."""
    cost = JUMP_COST / pass_cost(focus)
    advantage = (of_jumps.distance / of_jumps.moves / cost) / (of_passes.distance / of_passes.moves)
    count = min(advantage / cost, autocorrelation_time, _MOST_JUMPS)
    return max(count, _FEWEST_JUMPS_IN_PIECES) if focus else max(math.ceil(count), 1)
