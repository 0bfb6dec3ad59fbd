"""The likelihood of an edge between two known sequences, from the lower one's counts and the mutations.

A *slot* is one state in one class of sites. With n sites of the lower sequence in each slot,

    log L = Σ_slots n log P(stay) + Σ_mutations log P(old → new) / P(new → new).
"""

from typing import NamedTuple

import numpy as np

from vbpinf.model.families import factors_of
from vbpinf.model.joint import PhyloModel
from vbpinf.model.kernels.states import SMALLEST_TRANSITION
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import inlined
from vbpinf.numerics.lanes import WIDTH, dot, load, store

MISSING = 255
# An edge's row holds the number of its mutations, and then these. No move touches an edge that has more.
ROOM = 257


class Slots(NamedTuple):
    """One chain's processes. P(i → j) - [i = j] = Σ_m `loadings[slot of i, j, m]` expm1(`exponents[m]` t)."""

    exponents: Floats  # [modes, slots]
    loadings: Floats  # [slots, states, modes]
    diagonals: Floats  # [modes, slots]: the loadings for staying
    exits: Floats  # [slots]: the rate of leaving
    log_rates: Floats  # [slots, states]
    changes: Floats  # [modes + 1, slots], scratch: each expm1, and last P(stay)


def slots_of(model: PhyloModel, parameters: Floats) -> list[Slots]:
    """For each chain. Slots are numbered as the modes of `Rates` are."""
    factors, families, count = factors_of(model.space, parameters), model.compiled.families, len(parameters)
    sizes = [len(family.parts) * family.categories * family.n_states for family in families]
    widest, n_slots, first = max(family.n_states for family in families), sum(sizes) + -sum(sizes) % WIDTH, 0
    exponents, loadings = np.zeros((count, n_slots, widest)), np.zeros((count, n_slots, widest, widest))
    for family, size in zip(families, sizes, strict=True):
        process, n, own = family.process(factors), family.n_states, slice(first, first + size)
        by_class = process.rates[:, :, None] * process.eigenvalues[:, None, :]
        exponents[:, own, :n] = by_class.repeat(n, axis=1).reshape(count, size, n)
        products = np.einsum("rim,rmj->rijm", process.vectors, process.inverse)
        loadings[:, own, :n, :n] = products.repeat(family.categories, axis=0).reshape(count, size, n, n)
        first += size
    states = np.concatenate([np.arange(size) % f.n_states for f, size in zip(families, sizes, strict=True)])
    staying = slice(None), np.arange(n_slots), np.pad(states, (0, n_slots - first))
    rates, moving = np.einsum("ksjm,ksm->ksj", loadings, exponents), slice(-1)  # The last mode is stationary.
    tables = (
        exponents[..., moving].swapaxes(1, 2),
        loadings[..., moving],
        loadings[staying][..., moving].swapaxes(1, 2),
        -rates[staying],
        np.log(np.maximum(rates, SMALLEST_TRANSITION)),
        np.zeros((count, widest, n_slots)),
    )
    return list(map(Slots, *(np.ascontiguousarray(table, np.float32) for table in tables)))


@inlined
def note(row: Ints, site: int, old: int, new: int) -> None:
    """Add a mutation to an edge's row, if there is one."""
    if new != old and new != MISSING:
        row[0] += 1
        row[min(row[0], ROOM - 1)] = site << 10 | np.int64(old) << 5 | np.int64(new)


@inlined
def mutation(row: Ints, number: int) -> tuple[int, int, int]:
    """Its site, and its old and new states."""
    return row[1 + number] >> 10, row[1 + number] >> 5 & 31, row[1 + number] & 31


@inlined
def copy_row(source: Ints, target: Ints) -> None:
    for at in range(min(source[0] + 1, ROOM)):
        target[at] = source[at]


@inlined
def exit_rate(slots: Slots, counts: Floats) -> float:
    """The mutations that a sequence expects in a unit of length."""
    total = 0.0
    for at in range(0, len(counts), WIDTH):
        total += dot(load(counts, at), load(slots.exits, at))
    return total


@inlined
def fill_edge(slots: Slots, counts: Floats, length: float) -> float:
    """Prepare `transition`. Returns the log chance that no site of these `counts` changes."""
    total, n_modes = 0.0, len(slots.exponents)
    for at in range(0, len(counts), WIDTH):
        loss = lanes.splat(0.0)
        for mode in range(n_modes):
            change = lanes.expm1(load(slots.exponents, (mode, at)) * length)
            store(slots.changes, (mode, at), change)
            loss += load(slots.diagonals, (mode, at)) * change
        stay = lanes.maximum(1.0 + loss, SMALLEST_TRANSITION)
        store(slots.changes, (n_modes, at), stay)
        # The second term gives back what rounding took from `stay`, which a genome's sites would multiply.
        total += dot(load(counts, at), lanes.log(stay) + (loss - (stay - 1.0)) / stay)
    return total


@inlined
def transition(slots: Slots, first_slot: int, old: int, new: int) -> float:
    chance = 1.0 * (old == new)
    for mode in range(len(slots.exponents)):
        chance += np.float64(slots.loadings[first_slot + old, new, mode]) * slots.changes[mode, first_slot]
    return max(chance, SMALLEST_TRANSITION)
