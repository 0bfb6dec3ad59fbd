"""Numbers distinct rows of words in order of first appearance. Every hash match is checked in full."""

import numpy as np

from vbpinf.numerics.arrays import Ints, Words
from vbpinf.numerics.jit import helper, kernel
from vbpinf.numerics.streams import scramble

# Room is made for one chunk of keys at a time, so memory follows the distinct rows.
_CHUNK = 1 << 14
_ODD = np.uint64(0x9E3779B97F4A7C15)


class RowSet:
    """A growing set of rows of `width` words. A row keeps its number for good.

    It grows without copying until it has `room` rows.
    """

    def __init__(self, width: int, room: int = 0) -> None:
        self._rows = np.empty((0, width), np.uint64)
        self._slots = np.full(1, -1, np.int32)
        self._size = 0
        self._reserve(room)

    def __len__(self) -> int:
        return self._size

    @property
    def rows(self) -> Words:
        return self._rows[: self._size]

    @property
    def slots(self) -> Ints:
        """The hash table, for kernels that call `slot_of`."""
        return self._slots

    def add(self, keys: Words) -> Ints:
        """The numbers of the rows `[..., width]`; unseen ones join the set."""
        flat, numbers = self._flatten(keys)
        for first in range(0, len(flat), _CHUNK):
            chunk = slice(first, first + _CHUNK)
            self._reserve(self._size + len(flat[chunk]))
            self._size = _look_up(flat[chunk], self._rows, self._slots, self._size, True, numbers[chunk])
        return numbers.reshape(keys.shape[:-1])

    def find(self, keys: Words) -> Ints:
        """The numbers of the rows `[..., width]`, with -1 for unseen ones."""
        flat, numbers = self._flatten(keys)
        _look_up(flat, self._rows, self._slots, self._size, False, numbers)
        return numbers.reshape(keys.shape[:-1])

    def _flatten(self, keys: Words) -> tuple[Words, Ints]:
        flat = np.ascontiguousarray(keys, np.uint64).reshape(-1, self._rows.shape[1])
        return flat, np.empty(len(flat), np.int32)

    def _reserve(self, size: int) -> None:
        if size <= len(self._rows):
            return
        kept, capacity = self.rows, 1 << size.bit_length()
        self._rows = np.empty((capacity, kept.shape[1]), np.uint64)
        self._slots = np.full(2 * capacity, -1, np.int32)
        _look_up(kept, self._rows, self._slots, 0, True, np.empty(len(kept), np.int32))


@helper
def slot_of(key: Words, rows: Words, slots: Ints) -> np.int64:
    """Open addressing with linear probing. `slots` there holds the row's number, or -1 if it is unseen."""
    digest, mask = np.uint64(0), len(slots) - 1
    for word in range(len(key)):  # No word waits for the one before.
        digest += scramble(key[word] + np.uint64(word + 1) * _ODD)
    slot = np.int64(digest >> np.uint64(1)) & mask
    while slots[slot] >= 0:
        word = 0
        while word < len(key) and rows[slots[slot], word] == key[word]:
            word += 1
        if word == len(key):
            break
        slot = (slot + 1) & mask
    return slot


@kernel
def _look_up(keys: Words, rows: Words, slots: Ints, size: int, insert: bool, numbers: Ints) -> int:
    """Returns the new size."""
    for key in range(len(keys)):
        slot = slot_of(keys[key], rows, slots)
        if slots[slot] < 0 and insert:
            for word in range(keys.shape[1]):
                rows[size, word] = keys[key, word]
            slots[slot] = size
            size += 1
        numbers[key] = slots[slot]
    return size
