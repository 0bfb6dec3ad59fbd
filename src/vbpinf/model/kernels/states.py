"""A group of four states of eight patterns, as four values in lanes."""

from typing import TypeAlias

from vbpinf.numerics import lanes
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import Lanes, Row

States: TypeAlias = tuple[Lanes, Lanes, Lanes, Lanes]

# What `lanes.row` takes for values of eight lanes.
EIGHT = (0, 0)

# Kernels raise transition probabilities to this, which bounds how far apart a message's states can be.
SMALLEST_TRANSITION = 2.0**-48


@helper
def load(row: Row, at: int) -> States:
    return lanes.load(row, at), lanes.load(row, at + 1), lanes.load(row, at + 2), lanes.load(row, at + 3)


@helper
def entries(row: Row, at: int) -> States:
    """Four single numbers, each in every lane."""
    return lanes.entry(row, at), lanes.entry(row, at + 1), lanes.entry(row, at + 2), lanes.entry(row, at + 3)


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
