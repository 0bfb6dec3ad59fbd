from types import SimpleNamespace

import numpy as np
from enumeration import identical_starts, six_taxa

from vbpinf.inference.pacing import Yield, jumps_per_pass, slow_regions
from vbpinf.moves.chains import Chains, concatenate
from vbpinf.moves.jumps import Jumps
from vbpinf.moves.regions import Region
from vbpinf.numerics.streams import open_streams
from vbpinf.trees.splits import edge_clades


def test_jumps_get_time_as_they_earn_it():
    counts = [jumps_per_pass(Yield(1000, distance), Yield(100, 100.0), 50.0) for distance in (1, 45, 900)]
    assert counts == [1, 5, 16]


def test_jumps_go_on_while_nothing_moves_the_slowest_splits():
    of_jumps, of_passes, count = Yield(), Yield(), 2
    for _ in range(500):
        of_jumps.add(count, 0.0)
        of_passes.add(1, 0.0)
        count = jumps_per_pass(of_jumps, of_passes, 1000.0)
    assert 8 <= count <= 12


def test_chains_that_mix_fast_get_few_jumps():
    assert jumps_per_pass(Yield(10, 100.0), Yield(10, 1.0), 1.5) == 2


def test_distance_counts_the_clades_that_chains_differ_in():
    exact = six_taxa()
    one, other = (
        Chains.start(exact.model, identical_starts(exact.model, 1, tree), open_streams(0, "apart", 1))
        for tree in exact.topologies[[0, -1]]
    )
    jumps = Jumps(exact.model, concatenate([one, other] * 10), 2)
    own, theirs = (set(map(bytes, edge_clades(chain.children)[0])) for chain in (one, other))
    stayed, moved = jumps.distances(one.children, one.children, other.children)
    assert stayed == 0
    assert np.isclose(moved, len(own ^ theirs))
    assert own != theirs


def bits(*groups):
    return np.array([[sum(1 << taxon for taxon in group)] for group in groups], np.uint64)


def test_a_region_lies_between_the_nearest_fixed_clades():
    fixed = bits(range(1, 12), range(3, 10), (4, 5, 6), (4, 5), (10, 11), (7,))
    inner, top = (Region.round(clade, fixed) for clade in bits((7, 8), (1, 2)))
    assert np.array_equal(inner.bounds, bits(range(3, 10), (4, 5, 6)))
    assert np.array_equal(top.bounds, bits(range(1, 12), range(3, 10), (10, 11)))
    assert (inner.n_ends, top.n_ends) == (6, 5)


def pool_of(times):
    """Twelve fixed clades of five taxa. Within each is a split with this autocorrelation time."""
    fixed = bits(range(1, 61), *(range(first, first + 5) for first in range(1, 61, 5)))
    slow = bits(*((first, first + 1) for first in range(1, 61, 5)))
    return SimpleNamespace(
        clades=np.vstack([fixed, slow]),
        visited_shares=lambda: np.r_[np.ones(13), np.full(12, 0.5)],
        autocorrelation_times=lambda trust: np.r_[np.zeros(13), times],
    )


def test_only_corners_that_hold_up_the_run_get_passes_of_their_own():
    chosen = slow_regions(pool_of([5, 80, 5, 5, 60, *[5] * 7]), 0.0, 61)
    assert np.array_equal([region.bounds[0] for region in chosen], bits(range(6, 11), range(21, 26)))
    assert slow_regions(pool_of([30] * 12), 0.0, 61) == []
    assert slow_regions(pool_of([1, *[0.1] * 11]), 0.0, 61) == []
