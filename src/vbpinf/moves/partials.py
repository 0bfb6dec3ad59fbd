"""The likelihood arithmetic of a pass: join two partials, and score the edge between two.

`rates` is None under JC69 with equal rates. Numba then drops the general branches before compiling. Those
take each part of the model in turn, with loops over its groups of four states that compile away for one.
"""

import math
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from vbpinf.model.kernels import states
from vbpinf.model.kernels.states import EIGHT, SMALLEST_TRANSITION, States
from vbpinf.numerics import lanes
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import LOG_2, WIDTH, Lanes, Row, dot, entry, exponent, load, maximum, store

# One chain's processes as a float32 vector. It begins with every part's eigenvalues times rates, `[C, S]`.
# Each part's `system` follows: these sections of S rows, each row filled up to whole vectors. The two rows of
# the last are the frequencies times a category's probability, and times the invariant share.
Rates: TypeAlias = Floats
VECTORS_TRANSPOSED, INVERSE, INVERSE_TRANSPOSED, PRIORS = range(4)

# A part's sizes, and where it begins in each array. Its patterns come in blocks of one vector each.
_SIZES = ("groups", "categories", "blocks", "conditions", "runs")
PART = np.dtype(
    [(name, np.int64) for name in (*_SIZES, "block", "run", "tip", "inner", "term", "mode", "system")]
)
Part: TypeAlias = Any
Groups: TypeAlias = Any
_ONE_GROUP = (0,)
_IDENTITY = np.eye(WIDTH + 1, WIDTH, dtype=np.float32)

# Two partials this small, across an edge of 1e-12, still give a normal float32.
_RESCALE_BELOW = 2.0**-40
_SMALLEST = 2.0**-126
_LEAST_CHANCE = 1e-30


class Partials(NamedTuple):
    """One thread's scratch. Shapes are one part's, for S states, C categories and B blocks; parts follow
    each other along the axis marked *, which counts vectors.

    Internal node x keeps its partial in `inner[rows[x]]`, divided at each pattern by a power of two. Only
    the weighted sum of those powers' logs is ever needed, and it is `log_scales[rows[x]]`. Partials for
    proposals are named like nodes, from 2N-2 on.
    """

    parts: np.ndarray  # of PART
    tips: Floats  # [N + 1, *(B, S), lanes]; the last row has the states that an invariant site may be in
    unscaled: Floats  # [*B, lanes], 1 where a site may be invariant
    weights: Floats  # [*B, lanes]
    run_ends: Ints  # a run of blocks shares its weights
    inner: Floats  # [rows, *(C, B, S), lanes]
    rows: Ints
    log_scales: Floats
    peaks: Floats  # [B, lanes]
    terms: Floats  # [*(B, 1 + C (S - 1)), lanes]; under JC69 [B, 2, lanes]
    changes: Floats  # [2, numbers]: for two edges, expm1 of length times the start of `Rates`
    matrices: Floats  # [3, numbers]: two transposed transition matrices, and room to make one
    groups: Ints  # any array with an item for each group of the widest part


@helper
def join(
    partials: Partials, rates: Rates | None, node: int, one: int, to_one: float, other: int, to_other: float
) -> None:
    """The partial of `node` becomes (P(to_one) one) * (P(to_other) other)."""
    log_scale = partials.log_scales[partials.rows[one]] + partials.log_scales[partials.rows[other]]
    if rates is None:
        _join_jc69(partials, node, one, to_one, other, to_other)
        log_scale += _rescale(partials, partials.parts[0], node)
    else:
        _fill_changes(partials.changes[0], rates, to_one)
        _fill_changes(partials.changes[1], rates, to_other)
        for part in partials.parts:
            if part.groups == 1:
                _join_part(partials, rates, part, node, one, other, _ONE_GROUP)
            else:
                _join_part(partials, rates, part, node, one, other, partials.groups[: part.groups])
            # A chance of being recorded is a plain sum, in which a term that underflows does not count.
            if not part.conditions:
                log_scale += _rescale(partials, part, node)
    partials.log_scales[partials.rows[node]] = log_scale


@helper
def load_edge(partials: Partials, rates: Rates | None, one: int, other: int) -> float:
    """Prepare `edge_log_likelihood` for the edge between two partials, and return the log scale to add."""
    if rates is None:
        _terms_jc69(partials, one, other)
    else:
        for part in partials.parts:
            if part.groups == 1:
                _terms_part(partials, rates, part, one, other, _ONE_GROUP)
            else:
                _terms_part(partials, rates, part, one, other, partials.groups[: part.groups])
    return partials.log_scales[partials.rows[one]] + partials.log_scales[partials.rows[other]]


@helper
def edge_log_likelihood(partials: Partials, rates: Rates | None, length: float) -> float:
    """A site's likelihood is terms[0] + sum_j terms[j] expm1(lambda_j length)."""
    if rates is None:
        partials.changes[0, 0] = math.expm1(-4.0 / 3.0 * length)
        return _sum_sites(partials, partials.parts[0], None)
    _fill_changes(partials.changes[0], rates, length)
    total = 0.0
    for part in partials.parts:
        if part.groups == 1:
            total += _sum_sites(partials, part, _ONE_GROUP)
        else:
            total += _sum_sites(partials, part, partials.groups[: part.groups])
    return total


@helper
def _sum_sites(partials: Partials, part: Part, groups: Groups | None) -> float:
    """Patterns of one weight are multiplied together, their exponents set aside, so a run takes one log."""
    terms, changes = (
        lanes.row(partials.terms, part.term, EIGHT),
        lanes.row(partials.changes, (0, part.mode), EIGHT),
    )
    weights, categories = lanes.row(partials.weights, part.block, EIGHT), part.categories
    start, total = 0, 0.0
    if part.conditions:
        for block in range(part.blocks):
            total += dot(load(weights, block), _site(terms, changes, block, categories, groups))
        return -part.conditions * math.log(max(total, _LEAST_CHANCE))
    for run in range(part.run, part.run + part.runs):
        product, twos, end = lanes.splat(1.0), lanes.splat(0.0), partials.run_ends[run]
        for block in range(start, end):
            site = maximum(_site(terms, changes, block, categories, groups), _SMALLEST)
            product *= site * lanes.power_of_two(-exponent(site))
            twos += exponent(site)
        more_twos, rest = lanes.log_parts(product)
        total += LOG_2 * dot(load(weights, start), twos + more_twos) + dot(load(weights, start), rest)
        start = end
    return total


@helper
def _site(terms: Row, changes: Row, block: int, categories: int, groups: Groups | None) -> Lanes:
    if groups is None:
        return load(terms, 2 * block) + entry(changes, 0) * load(terms, 2 * block + 1)
    size = 4 * len(groups)
    at = block * (1 + categories * (size - 1))
    site = load(terms, at)
    for category in range(categories):
        change = entry(changes, category * size) * load(terms, at + 1)
        for mode in range(1, size - 1):
            change += entry(changes, category * size + mode) * load(terms, at + 1 + mode)
        site += change
        at += size - 1
    return site


@helper
def _find(partials: Partials, part: Part, node: int, category: int) -> Row:
    """A node's partial `[B, S]`."""
    if node < len(partials.tips) - 1:
        return lanes.row(partials.tips, (node, part.tip), EIGHT)
    at = part.inner + category * part.blocks * 4 * part.groups
    return lanes.row(partials.inner, (partials.rows[node], at), EIGHT)


@helper
def _rescale(partials: Partials, part: Part, node: int) -> float:
    """If any pattern is getting small, bring each one's peak into [1/2, 1). Returns the log scale taken.

    A site that may be invariant is never scaled: what underflows is nothing beside its invariant term.
    """
    peaks, unscaled = lanes.row(partials.peaks, 0, EIGHT), lanes.row(partials.unscaled, part.block, EIGHT)
    lowest, blocks, size = lanes.splat(1.0), part.blocks, 4 * part.groups
    for block in range(blocks):
        lowest = lanes.minimum(lowest, load(peaks, block) + load(unscaled, block))
    if lanes.smallest(lowest) >= _RESCALE_BELOW:
        return 0.0
    total, partial = 0.0, _find(partials, part, node, np.int64(0))
    for block in range(blocks):
        twos = (exponent(load(peaks, block)) + 1.0) * (1.0 - load(unscaled, block))
        total += dot(twos, load(partials.weights, part.block + block))
        for category in range(part.categories):
            first = (category * blocks + block) * size
            for at in range(first, first + size):
                store(partial, at, load(partial, at) * lanes.power_of_two(-twos))
    return LOG_2 * total


@helper
def _join_jc69(partials: Partials, node: int, one: int, to_one: float, other: int, to_other: float) -> None:
    """(P(t) x)_s = (1 - 4 p) x_s + p sum(x), where p is the chance of one given change."""
    part, only = partials.parts[0], np.int64(0)
    out, peaks = _find(partials, part, node, only), lanes.row(partials.peaks, 0, EIGHT)
    first, second = _find(partials, part, one, only), _find(partials, part, other, only)
    p = max(-0.25 * math.expm1(-4.0 / 3.0 * to_one), SMALLEST_TRANSITION)
    q = max(-0.25 * math.expm1(-4.0 / 3.0 * to_other), SMALLEST_TRANSITION)
    keep_one, keep_other = lanes.splat(1.0 - 4.0 * p), lanes.splat(1.0 - 4.0 * q)
    for block in range(part.blocks):
        a, b = states.load(first, 4 * block), states.load(second, 4 * block)
        spread_one, spread_other = p * states.summed(a), q * states.summed(b)
        peak = lanes.splat(0.0)
        for state in range(4):
            value = (keep_one * a[state] + spread_one) * (keep_other * b[state] + spread_other)
            store(out, 4 * block + state, value)
            peak = maximum(peak, value)
        store(peaks, block, peak)


@helper
def _terms_jc69(partials: Partials, one: int, other: int) -> None:
    part, only, terms = partials.parts[0], np.int64(0), lanes.row(partials.terms, 0, EIGHT)
    first, second = _find(partials, part, one, only), _find(partials, part, other, only)
    for block in range(part.blocks):
        a, b = states.load(first, 4 * block), states.load(second, 4 * block)
        same = 0.25 * (a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])
        store(terms, 2 * block, same)
        store(terms, 2 * block + 1, same - 0.0625 * (states.summed(a) * states.summed(b)))


@helper
def _fill_changes(changes: Floats, rates: Rates, length: float) -> None:
    exponents = rates[:]  # Numba takes `rates` to be optional, and a slice of it to be an array.
    for at in range(0, len(changes), WIDTH):
        store(changes, at, lanes.expm1(load(exponents, at) * length))


@helper
def _section(rates: Rates, part: Part, section: int, size: int) -> Row:
    return lanes.row(rates[:], part.system + section * size * _stride(size), EIGHT)


@helper
def _stride(size: int) -> int:
    return (size + WIDTH - 1) & -WIDTH


@helper
def _two_products(
    one: Row, a: Row, other: Row, b: Row, first: int, group: int, groups: Groups
) -> tuple[States, States]:
    """A group's states of `one` times `a[first:]`, and of `other` times `b[first:]`.

    The matrices are stored transposed. Eight sums at once hide the latency of each.
    """
    size, at = 4 * len(groups), 4 * group
    x = states.scaled(states.entries(one, at), load(a, first))
    y = states.scaled(states.entries(other, at), load(b, first))
    for state in range(1, size):
        at += _stride(size)
        x = states.added(x, states.scaled(states.entries(one, at), load(a, first + state)))
        y = states.added(y, states.scaled(states.entries(other, at), load(b, first + state)))
    return x, y


@helper
def _fill_transitions(partials: Partials, rates: Rates, part: Part, category: int, groups: Groups) -> None:
    """Pᵀ = I + V⁻ᵀ (changes Vᵀ) for both edges, eight columns at a time."""
    size, matrices = 4 * len(groups), partials.matrices
    vectors, inverse = _section(rates, part, VECTORS_TRANSPOSED, size), _section(rates, part, INVERSE, size)
    a, b, width = (
        lanes.row(matrices, 2, EIGHT),
        lanes.row(matrices, (2, WIDTH * size), EIGHT),
        _stride(size) // WIDTH,
    )
    of_one = lanes.row(partials.changes, (0, part.mode + category * size), EIGHT)
    of_other = lanes.row(partials.changes, (1, part.mode + category * size), EIGHT)
    one, other = lanes.row(matrices, 0, EIGHT), lanes.row(matrices, 1, EIGHT)
    for column in range(width):
        for mode in range(size):
            store(a, mode, entry(of_one, mode) * load(vectors, mode * width + column))
            store(b, mode, entry(of_other, mode) * load(vectors, mode * width + column))
        for group in range(len(groups)):
            x, y = _two_products(inverse, a, inverse, b, np.int64(0), group, groups)
            for state in range(4):
                row = 4 * group + state
                identity = load(_IDENTITY, row & 7 if row >> 3 == column else WIDTH)
                store(one, row * width + column, maximum(SMALLEST_TRANSITION, x[state] + identity))
                store(other, row * width + column, maximum(SMALLEST_TRANSITION, y[state] + identity))


@helper
def _join_part(
    partials: Partials, rates: Rates, part: Part, node: int, one: int, other: int, groups: Groups
) -> None:
    size, blocks, peaks = 4 * len(groups), part.blocks, lanes.row(partials.peaks, 0, EIGHT)
    to_one, to_other = lanes.row(partials.matrices, 0, EIGHT), lanes.row(partials.matrices, 1, EIGHT)
    for block in range(blocks):
        store(peaks, block, 0.0)
    for category in range(part.categories):
        _fill_transitions(partials, rates, part, category, groups)
        a, b = _find(partials, part, one, category), _find(partials, part, other, category)
        out = _find(partials, part, node, category)
        for block in range(blocks):
            peak = load(peaks, block)
            for group in range(len(groups)):
                x, y = _two_products(to_one, a, to_other, b, block * size, group, groups)
                for state in range(4):
                    store(out, block * size + 4 * group + state, x[state] * y[state])
                    peak = maximum(peak, x[state] * y[state])
            store(peaks, block, peak)


@helper
def _terms_part(partials: Partials, rates: Rates, part: Part, one: int, other: int, groups: Groups) -> None:
    """By reversibility, frequencies * vectors[:, k] is inverse[k], so both sides are projected on that."""
    size, blocks, terms = 4 * len(groups), part.blocks, lanes.row(partials.terms, part.term, EIGHT)
    inverse, priors = _section(rates, part, INVERSE_TRANSPOSED, size), _section(rates, part, PRIORS, size)
    width, weight = 1 + part.categories * (size - 1), lanes.splat(0.0)
    for state in range(size):
        weight += entry(priors, state)
    constants = lanes.row(partials.tips, (len(partials.tips) - 1, part.tip), EIGHT)
    for block in range(blocks):
        unchanged = lanes.splat(0.0)
        for state in range(size):
            unchanged += entry(priors, _stride(size) + state) * load(constants, block * size + state)
        store(terms, block * width, unchanged)
    for category in range(part.categories):
        a, b = _find(partials, part, one, category), _find(partials, part, other, category)
        for block in range(blocks):
            same = load(terms, block * width)
            for state in range(size):
                same += entry(priors, state) * (load(a, block * size + state) * load(b, block * size + state))
            for group in range(len(groups)):
                x, y = _two_products(inverse, a, inverse, b, block * size, group, groups)
                first = block * width + 1 + category * (size - 1) + 4 * group
                for state in range(4):
                    if 4 * group + state < size - 1:  # The last mode is the stationary one.
                        store(terms, first + state, weight * x[state] * y[state])
            store(terms, block * width, same)
