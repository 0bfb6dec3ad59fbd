"""Random streams that depend only on a seed, a purpose and an index.

A stream is one SplitMix64 state (Steele, Lea and Flood 2014). Every particle and chain has its own, so
neither the number of threads nor a resumed run changes a draw.
"""

import hashlib
import math

import numpy as np

from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.jit import helper, kernel

_INCREMENT = np.uint64(0x9E3779B97F4A7C15)


def derive_seed(seed: int, purpose: str) -> int:
    """A 63-bit seed for one use of randomness, unrelated to that of any other purpose."""
    digest = hashlib.blake2b(f"{seed}/{purpose}".encode(), digest_size=8).digest()
    return int.from_bytes(digest, "little") >> 1


def open_streams(seed: int, purpose: str, count: int, first: int = 0) -> Words:
    """The states of streams `first` to `first + count - 1`. Drawing from them changes the array."""
    states = np.empty(count, np.uint64)
    _seed_states(derive_seed(seed, purpose), first, states)
    return states


def normals(streams: Words, width: int) -> Floats:
    """`[streams, width]` standard normal draws."""
    out = np.empty((len(streams), width))
    _fill_normal(streams, out)
    return out


def uniforms(streams: Words, width: int) -> Floats:
    """`[streams, width]` draws from the open unit interval."""
    out = np.empty((len(streams), width))
    _fill_uniform(streams, out)
    return out


@helper
def scramble(word: np.uint64) -> np.uint64:
    """SplitMix64's finaliser: a bijection in which every input bit reaches every output bit."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def uniform(streams: Words, index: int) -> float:
    """The next draw of stream `index`, strictly between 0 and 1."""
    streams[index] += _INCREMENT
    return (float(np.int64(scramble(streams[index]) >> np.uint64(12))) + 0.5) * 2.0**-52


@helper
def normal_pair(streams: Words, index: int) -> tuple[float, float]:
    """Two independent standard normal draws, by Marsaglia's polar method."""
    while True:
        x = 2.0 * uniform(streams, index) - 1.0
        y = 2.0 * uniform(streams, index) - 1.0
        radius = x * x + y * y
        if radius < 1.0:
            scale = math.sqrt(-2.0 * math.log(radius) / radius)
            return x * scale, y * scale


@kernel
def _seed_states(key: int, first: int, states: Words) -> None:
    for index in range(len(states)):
        states[index] = scramble(np.uint64(key) + np.uint64(first + index) * _INCREMENT)


@kernel
def _fill_normal(streams: Words, out: Floats) -> None:
    width = out.shape[1]
    for index in range(len(streams)):
        for column in range(0, width, 2):
            out[index, column], second = normal_pair(streams, index)
            if column + 1 < width:
                out[index, column + 1] = second


@kernel
def _fill_uniform(streams: Words, out: Floats) -> None:
    for index in range(len(streams)):
        for column in range(out.shape[1]):
            out[index, column] = uniform(streams, index)
