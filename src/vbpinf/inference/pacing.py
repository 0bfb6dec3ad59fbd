"""How the sampler's chains divide their time: among the moves, and among the parts of the tree."""

import math
from dataclasses import dataclass

import numpy as np

from vbpinf.analysis.pooling import Pool
from vbpinf.moves.regions import Region
from vbpinf.moves.tour import MoveMix

FIRST_JUMPS, _MOST_JUMPS = 2, 16
JUMP_COST = 0.1  # In passes.
# Over the taxa, the chance of a far SPR at a step. Its cost grows with them, so its share of a pass does not.
_FAR_SPRS = 0.6
# Splits as common as this bound the regions.
_FIXED = 0.99
_MOST_REGIONS, _SPLITS_LOOKED_AT = 8, 200
# What is left of a pass's cost once every message has been computed.
_MOVES_SHARE = 0.75


@dataclass
class Yield:
    """How far so many moves of one kind have carried the chains, in the splits that are slowest.

    Each kind begins with one success, so that neither is given up while both fail.
    """

    moves: int = 1
    distance: float = 1.0

    def add(self, moves: int, distance: float) -> None:
        self.moves, self.distance = self.moves + moves, self.distance + distance


def mix_for(n_taxa: int) -> MoveMix:
    """On real alignments, splits mix no faster when lengths move more often than this."""
    return MoveMix(lengths=3, length=0.4, far_spr=_FAR_SPRS / n_taxa)


def jumps_per_pass(of_jumps: Yield, of_passes: Yield, autocorrelation_time: float) -> int:
    """Jumps and passes share the time as they yield for it. Chains that mix fast need few jumps."""
    advantage = (of_jumps.distance / of_jumps.moves / JUMP_COST) / (of_passes.distance / of_passes.moves)
    return max(math.ceil(min(advantage / JUMP_COST, autocorrelation_time, _MOST_JUMPS)), 1)


def passes_over(region: Region, n_taxa: int) -> int:
    """As many as cost one pass over the whole tree."""
    return max(int(_MOVES_SHARE * n_taxa / region.n_ends), 1)


def slow_regions(pool: Pool, trust: float, n_taxa: int) -> list[Region]:
    """The regions that should take turns at every second pass, if that makes the largest error fall faster.

    In a large tree a few corners can mix ten times slower than the rest, and hold up the whole run.
    """
    of_splits, fixed = pool.autocorrelation_times(trust), pool.clades[pool.visited_shares() >= _FIXED]
    regions: dict[bytes, tuple[Region, float]] = {}
    for row in np.argsort(-of_splits, kind="stable")[:_SPLITS_LOOKED_AT]:
        region, others = Region.round(pool.clades[row], fixed), of_splits[row]
        regions.setdefault(region.bounds[0].tobytes(), (region, others))
        if len(regions) > _MOST_REGIONS:
            break
    chosen, own_times = zip(*regions.values(), strict=True)
    times = np.array([*own_times, others])  # Autocorrelation times, in passes.
    # A turn is worth its passes, until they have made the region forget where it was.
    turns = np.minimum([passes_over(region, n_taxa) for region in chosen], times[:-1])
    slowest = [
        2.0 * max((times[:count] / (1.0 + turns[:count] / count)).max(), times[count])
        for count in range(1, len(times))
    ]
    return list(chosen[: int(np.argmin([times[0], *slowest]))])
