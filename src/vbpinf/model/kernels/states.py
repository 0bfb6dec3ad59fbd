"""The four states of eight patterns, as four values in lanes."""

from typing import TypeAlias

from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import Lanes

States: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

# Kernels raise transition probabilities to this, which bounds how far apart a message's states can be.
SMALLEST_TRANSITION = 2.0**-48


@helper
def load(array: Floats, node: int, vector: int) -> States:
    """From `array [nodes, vectors, 4, 8]`."""
    return (
        lanes.load(array, (node, vector, 0)),
        lanes.load(array, (node, vector, 1)),
        lanes.load(array, (node, vector, 2)),
        lanes.load(array, (node, vector, 3)),
    )


@helper
def splat(values: Floats) -> States:
    """`values [4]` in every lane."""
    return lanes.splat(values[0]), lanes.splat(values[1]), lanes.splat(values[2]), lanes.splat(values[3])


@helper
def added(x: States, y: States) -> States:
    return x[0] + y[0], x[1] + y[1], x[2] + y[2], x[3] + y[3]


@helper
def product(x: States, y: States) -> States:
    return x[0] * y[0], x[1] * y[1], x[2] * y[2], x[3] * y[3]


@helper
def scaled(x: States, factor: Lanes) -> States:
    return x[0] * factor, x[1] * factor, x[2] * factor, x[3] * factor


@helper
def summed(x: States) -> Lanes:
    return (x[0] + x[1]) + (x[2] + x[3])
