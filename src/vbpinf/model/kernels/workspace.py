"""What one thread's kernels keep between calls for a family of parts: patterns in blocks, and scratch."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vbpinf.model.kernels.repeats import BYTES_PER_PATTERN, Repeats, common_sets, empty_repeats
from vbpinf.model.patterns import GROUP, SitePatterns, allowed_states, padded_states
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.lanes import WIDTH, aligned_zeros

# One item for each rate category. Its length, and so the number of lanes, is known when compiling.
Categories: TypeAlias = tuple[int, ...]
# One item for each group of four states. For one group it is a tuple, so that loops over groups compile
# away. For more it is an array, so that one kernel serves any number.
Groups: TypeAlias = Any

# Messages are stored times this. With the upper half of a float32's range too, few of them need rescaling.
LIFT_TWOS = 40.0
LIFT = 2.0**LIFT_TWOS

_PATTERNS_IN_A_BLOCK = 2048
_BYTES_OF_REPEATS = 2**26
_LEAST_TREES_KEPT, _MOST_TREES_KEPT = 3, 256


class Block(NamedTuple):
    """Some of a part's patterns, in V vectors of eight. State sets are numbered as in `Scratch.messages`."""

    repeats: Repeats
    root_sets: Ints  # [P], the state sets of taxon 0
    constants: Floats  # [G, V, 4, 8], 1 where every taxon allows the state
    weights: Floats  # [V, 8]
    value_weights: Floats  # [V, 8]; a negative one counts in the value alone, and not in the gradient
    linear: bool  # whether the weights are those of the likelihoods, and not of their logs


class Scratch(NamedTuple):
    """Lanes are C categories of 4 states, and there are G groups of states.

    A matrix is G × G tiles, each kept by diagonals as `diagonals.py` describes.
    """

    matrices: Floats  # [G, G, E, 4, C, 4], filled by the caller of `passes.prune_block`
    by_matrices: Floats  # [G, G, E, 4, C, 4], the derivatives by their transposes
    counts: Floats  # [G, C + 1, 4], as `ProcessGradient.site_counts`
    # [G, classes, C, 4]. A node's classes begin at `starts[node]`; the first rows are the state sets.
    messages: Floats
    outsides: Floats
    exponents: Floats  # [classes, C, 4]
    starts: Ints
    places: Ints  # where a node's outsides begin
    free: Ints
    rescaled: Bools
    entries: Ints
    pair_table: Ints
    root_priors: Floats  # [G, sets, C, 4]
    twos: Floats  # [P, C, 4], the exponents that rescaling took out
    sites: Floats  # [2, 8 V]


class Workspace(NamedTuple):
    """Each block comes with the number of its part."""

    blocks: list[tuple[int, Block]]
    scratch: Scratch
    shape: tuple[Groups, Categories]


def new_workspace(
    parts: Sequence[tuple[SitePatterns, bool]], categories: int, all_patterns: int
) -> Workspace:
    """For each part's patterns and whether it is `linear`, in a model with `all_patterns` in all.

    It is sized for the worst case. Memory that no tree touches is never paged in.
    """
    n_taxa = parts[0][0].n_taxa
    trees_kept = _BYTES_OF_REPEATS // (BYTES_PER_PATTERN * n_taxa * all_patterns)
    capacity = n_taxa * (1 + min(max(trees_kept, _LEAST_TREES_KEPT), _MOST_TREES_KEPT))
    numbers: dict[tuple[bool, ...], int] = {}
    blocks = []
    for member, (patterns, linear) in enumerate(parts):
        for piece in np.array_split(range(len(patterns)), -(-len(patterns) // _PATTERNS_IN_A_BLOCK)):
            # Sorted patterns would have neighbouring classes add to one outside, each waiting for the last.
            some = patterns.take(np.random.default_rng(0).permutation(piece))
            blocks.append((member, _new_block(some, linear, capacity, numbers)))
    sets = np.array(list(numbers)).reshape(len(numbers), -1, GROUP).swapaxes(0, 1)
    scratch = _new_scratch(n_taxa, max(len(block.root_sets) for _, block in blocks), sets, categories)
    return Workspace(blocks, scratch, ((0,) if len(sets) == 1 else np.arange(len(sets)), (0,) * categories))


def _new_block(
    patterns: SitePatterns, linear: bool, capacity: int, numbers: dict[tuple[bool, ...], int]
) -> Block:
    """`numbers` gains the state sets that are new to the family. The constant patterns weigh nothing."""
    common, sets = common_sets(patterns.state_sets), np.unique(patterns.state_sets)
    columns = np.hstack([np.tile(common, (patterns.n_taxa, 1)), patterns.state_sets])
    patterns = SitePatterns(columns, np.pad(patterns.weights, (len(common), 0)), patterns.n_states)
    allowed = allowed_states(sets, padded_states(patterns.n_states)).tolist()
    renamed = np.array([numbers.setdefault(tuple(row), len(numbers)) for row in allowed], np.uint16)
    tips = renamed[np.searchsorted(sets, patterns.state_sets)]
    constants = patterns.in_lanes(patterns.constant_sets[None])[0]
    by_group = constants.reshape(len(constants), -1, GROUP, WIDTH).swapaxes(0, 1).copy()
    signed, weights = patterns.lane_weights(), patterns.lane_weights()
    if not linear:
        weights[weights < 0] = 0
    repeats = empty_repeats(tips, len(common), capacity)
    return Block(repeats, tips[0].copy(), by_group, weights, signed, linear)


def _new_scratch(n_taxa: int, n_patterns: int, sets: Bools, categories: int) -> Scratch:
    (groups, n_sets, _), n_nodes, lanes = sets.shape, 2 * n_taxa - 2, (categories, GROUP)
    classes = n_sets + min(n_sets, n_patterns) * n_taxa + (n_taxa - 2) * n_patterns
    scratch = Scratch(
        matrices=aligned_zeros((groups, groups, n_nodes - 1, GROUP, *lanes)),
        by_matrices=aligned_zeros((groups, groups, n_nodes - 1, GROUP, *lanes)),
        counts=aligned_zeros((groups, categories + 1, GROUP)),
        messages=aligned_zeros((groups, classes, *lanes)),
        outsides=aligned_zeros((groups, classes, *lanes)),
        exponents=aligned_zeros((classes, *lanes)),
        starts=np.zeros(n_nodes, np.int64),
        places=np.zeros(n_nodes, np.int64),
        free=np.zeros(n_nodes, np.int64),
        rescaled=np.zeros(n_nodes, np.bool_),
        entries=np.zeros(n_nodes, np.int64),
        pair_table=np.zeros(n_patterns**2, np.uint16),
        root_priors=aligned_zeros((groups, n_sets, *lanes)),
        twos=aligned_zeros((n_patterns, *lanes)),
        sites=aligned_zeros((2, n_patterns + -n_patterns % WIDTH)),
    )
    scratch.messages[:, :n_sets] = LIFT * sets[:, :, None]
    return scratch
