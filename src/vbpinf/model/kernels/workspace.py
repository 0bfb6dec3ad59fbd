"""What one thread's kernels keep between calls: the patterns in blocks, and scratch arrays."""

from typing import NamedTuple, TypeAlias

import numpy as np

from vbpinf.model.kernels.repeats import BYTES_PER_PATTERN, Repeats, empty_repeats
from vbpinf.model.patterns import SitePatterns, allowed_states
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.lanes import WIDTH, aligned_zeros

# One item for each rate category. Its length, and so the number of lanes, is known when compiling.
Categories: TypeAlias = tuple[int, ...]

N_SETS = 16
_PATTERNS_IN_A_BLOCK = 2048
_BYTES_OF_REPEATS = 2**26
_LEAST_TREES_KEPT, _MOST_TREES_KEPT = 3, 256


class Block(NamedTuple):
    """Some of the patterns, in V vectors of eight."""

    repeats: Repeats
    root_sets: Ints  # [P], the state sets of taxon 0
    constants: Floats  # [1, V, 4, 8], 1 where every taxon allows the state
    weights: Floats  # [V, 8]


class Scratch(NamedTuple):
    """Lanes are C categories of 4 states. Matrices are kept by diagonals, as `diagonals.py` describes."""

    matrices: Floats  # [E, 4, C, 4], filled by the caller of `passes.prune_block`
    by_matrices: Floats  # [E, 4, C, 4], the derivatives by their transposes
    counts: Floats  # [C + 1, 4], as `ProcessGradient.site_counts`
    # [classes, C, 4]. A node's classes begin at `starts[node]`; the first rows are the state sets themselves.
    messages: Floats
    outsides: Floats
    exponents: Floats
    starts: Ints
    rescaled: Bools
    entries: Ints
    pair_table: Ints
    root_priors: Floats  # [sets, C, 4]
    twos: Floats  # [P, C, 4], the exponents that rescaling took out
    sites: Floats  # [2, 8 V]


def new_workspace(patterns: SitePatterns, categories: int) -> tuple[list[Block], Scratch]:
    """Sized for the worst case. Memory that no tree touches is never paged in."""
    n_taxa, n_blocks = patterns.n_taxa, -(-len(patterns) // _PATTERNS_IN_A_BLOCK)
    trees_kept = _BYTES_OF_REPEATS // (BYTES_PER_PATTERN * patterns.state_sets.size)
    capacity = n_taxa * (1 + min(max(trees_kept, _LEAST_TREES_KEPT), _MOST_TREES_KEPT))
    # Sorted patterns would have neighbouring classes add to one outside, each waiting for the last.
    parts = [
        np.random.default_rng(0).permutation(part) for part in np.array_split(range(len(patterns)), n_blocks)
    ]
    blocks = []
    for part in parts:
        some = SitePatterns(patterns.state_sets[:, part], patterns.weights[part])
        repeats = empty_repeats(some.state_sets, capacity)
        blocks.append(Block(repeats, some.state_sets[0].copy(), some.lane_constants, some.lane_weights))

    n_patterns, n_nodes = len(parts[0]), 2 * n_taxa - 2
    classes = N_SETS * (n_taxa + 1) + (n_taxa - 2) * n_patterns
    scratch = Scratch(
        matrices=aligned_zeros((n_nodes - 1, 4, categories, 4)),
        by_matrices=aligned_zeros((n_nodes - 1, 4, categories, 4)),
        counts=aligned_zeros((categories + 1, 4)),
        messages=aligned_zeros((classes, categories, 4)),
        outsides=aligned_zeros((classes, categories, 4)),
        exponents=aligned_zeros((classes, categories, 4)),
        starts=np.zeros(n_nodes, np.int64),
        rescaled=np.zeros(n_nodes, np.bool_),
        entries=np.zeros(n_nodes, np.int64),
        pair_table=np.zeros(n_patterns**2, np.uint16),
        root_priors=aligned_zeros((N_SETS, categories, 4)),
        twos=aligned_zeros((n_patterns, categories, 4)),
        sites=aligned_zeros((2, len(blocks[0].weights) * WIDTH)),
    )
    scratch.messages[:N_SETS] = allowed_states(np.arange(N_SETS, dtype=np.uint8))[:, None]
    return blocks, scratch
