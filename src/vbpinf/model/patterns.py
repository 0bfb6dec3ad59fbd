"""An alignment's distinct columns, and their layout for kernels."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from vbpinf.data.alignment import Alignment
from vbpinf.model.reversible import N_STATES
from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.lanes import WIDTH, aligned_zeros


@dataclass(frozen=True, eq=False)
class SitePatterns:
    """Columns `state_sets [N, P]` (uint8; bit i allows state i), each seen `weights [P]` times (float64).

    The `lane_` arrays are float32, with pattern p in lane `p % 8` of vector `p // 8`. The last of the V
    vectors is filled up with gaps of weight 0.
    """

    state_sets: Ints
    weights: Floats

    @classmethod
    def of(cls, alignment: Alignment) -> "SitePatterns":
        columns = np.ascontiguousarray(alignment.state_sets().T)
        keys = columns.view(np.dtype((np.void, columns.shape[1]))).ravel()
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return cls(np.ascontiguousarray(columns[first].T), counts.astype(np.float64))

    @property
    def n_taxa(self) -> int:
        return len(self.state_sets)

    def __len__(self) -> int:
        return len(self.weights)

    @property
    def constant_sets(self) -> Ints:
        """`[P]`: the states that every taxon allows."""
        return np.bitwise_and.reduce(self.state_sets, axis=0)

    @cached_property
    def lane_tips(self) -> Floats:
        """`[N, V, states, 8]`: 1 where the taxon allows the state."""
        return _in_lanes(self.state_sets)

    @cached_property
    def lane_constants(self) -> Floats:
        """`[1, V, states, 8]`: 1 where every taxon allows the state."""
        return _in_lanes(self.constant_sets[None])

    @cached_property
    def lane_weights(self) -> Floats:
        """`[V, 8]`."""
        weights = aligned_zeros((-(-len(self) // WIDTH), WIDTH))
        weights.reshape(-1)[: len(self)] = self.weights
        return weights


def allowed_states(sets: Ints) -> Bools:
    """`[..., states]` from state sets `[...]`."""
    return (sets[..., None] >> np.arange(N_STATES, dtype=np.uint8)) & 1 > 0


def _in_lanes(sets: Ints) -> Floats:
    padded = np.pad(sets, ((0, 0), (0, -sets.shape[1] % WIDTH)), constant_values=2**N_STATES - 1)
    allowed = allowed_states(padded.reshape(len(sets), -1, WIDTH)).swapaxes(2, 3)
    lanes = aligned_zeros(allowed.shape)
    lanes[...] = allowed
    return lanes
