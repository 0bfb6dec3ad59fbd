"""The likelihood arithmetic of a sweep: join two partials, and score the edge between two.

`rates` is None under JC69 with equal rates. Numba then drops the general branches before compiling.
"""

import math
from typing import NamedTuple, TypeAlias

from vbpinf.model.kernels import states
from vbpinf.model.kernels.states import SMALLEST_TRANSITION, States
from vbpinf.model.kernels.transitions import fill_transition
from vbpinf.numerics.arrays import Floats, Ints
from vbpinf.numerics.jit import helper
from vbpinf.numerics.lanes import (
    LOG_2,
    Lanes,
    dot,
    exponent,
    largest,
    load,
    log_parts,
    maximum,
    minimum,
    power_of_two,
    splat,
    store,
)

# One chain's `SiteProcess` as float32 `[CATEGORIES + C, 4]`. These are the first rows of its parts; a
# category's row starts with its rate and its weight.
Rates: TypeAlias = Floats
EIGENVALUES, FREQUENCIES, VECTORS, INVERSE, CATEGORIES = 0, 1, 2, 6, 10

# An array `[rows, B, 4, lanes]` and a row of it.
Place: TypeAlias = tuple[Floats, int]

# Partials for proposals. They are named like nodes, from 2N-2 on.
SPARE_ROWS = 66
# Two partials this small, across an edge of 1e-12, still give a normal float32.
_RESCALE_BELOW = 2.0**-40
_SMALLEST = 2.0**-126


class Partials(NamedTuple):
    """One thread's scratch. Patterns come in B blocks of one vector each; there are C rate categories.

    Internal node x keeps its partial in `inner[rows[x]]`, divided at each pattern by a power of two. Only
    the weighted sum of those powers' logs is ever needed, and it is `log_scales[rows[x]]`.
    """

    tips: Floats  # [N, B, 4, lanes]
    constants: Floats  # [1, B, 4, lanes]
    weights: Floats  # [B, lanes]
    run_ends: Ints  # a run of blocks shares its weights
    invariant: int  # the category of invariant sites, or -1
    inner: Floats  # [rows, C, B, 4, lanes]
    rows: Ints
    log_scales: Floats
    peaks: Floats  # [B, lanes]
    terms: Floats  # [B, 1 + 3C, lanes]; under JC69 [B, 2, lanes]
    factors: Floats  # float32 [max(C, 9), 4]


@helper
def join(
    partials: Partials, rates: Rates | None, node: int, one: int, to_one: float, other: int, to_other: float
) -> None:
    """The partial of `node` becomes (P(to_one) one) * (P(to_other) other)."""
    row = partials.rows[node]
    inner, peaks = partials.inner[row], partials.peaks
    if rates is None:
        _join_jc69(inner[0], peaks, _find(partials, one, 0), to_one, _find(partials, other, 0), to_other)
    else:
        for block in range(len(peaks)):
            store(peaks, block, 0.0)
        for category in range(len(inner)):
            factors, rate = partials.factors, rates[CATEGORIES + category, 0]
            system = rates[EIGENVALUES], rates[VECTORS:], rates[INVERSE:]
            fill_transition(*system, rate * to_one, factors[8], factors[:4])
            fill_transition(*system, rate * to_other, factors[8], factors[4:])
            a, b = _find(partials, one, category), _find(partials, other, category)
            _join_general(inner[category], peaks, a, b, factors)
    log_scale = partials.log_scales[partials.rows[one]] + partials.log_scales[partials.rows[other]]
    partials.log_scales[row] = log_scale + _rescale(inner, peaks, partials.weights)


@helper
def load_edge(partials: Partials, rates: Rates | None, one: int, other: int) -> float:
    """Prepare `edge_log_likelihood` for the edge between two partials, and return the log scale to add."""
    terms = partials.terms
    if rates is None:
        _terms_jc69(terms, _find(partials, one, 0), _find(partials, other, 0))
    else:
        for block in range(len(terms)):
            store(terms, block, 0.0)
        for category in range(partials.inner.shape[1]):
            a, b = _find(partials, one, category), _find(partials, other, category)
            _terms_general(terms, a, b, rates, category)
    return partials.log_scales[partials.rows[one]] + partials.log_scales[partials.rows[other]]


@helper
def edge_log_likelihood(partials: Partials, rates: Rates | None, length: float) -> float:
    """A site's likelihood is terms[0] + sum_j terms[j] expm1(lambda_j length).

    Patterns of one weight are multiplied together, their exponents set aside, so a run takes one logarithm.
    """
    terms, factors = partials.terms, partials.factors
    if rates is None:
        decay = splat(math.expm1(-4.0 / 3.0 * length))
    else:
        for category in range(partials.inner.shape[1]):
            for k in range(3):
                factors[category, k] = math.expm1(
                    length * rates[CATEGORIES + category, 0] * rates[EIGENVALUES, k]
                )
    start, total = 0, 0.0
    for end in partials.run_ends:
        product, twos = splat(1.0), splat(0.0)
        for block in range(start, end):
            site = load(terms, block)
            if rates is None:
                site += decay * load(terms, (block, 1))
            else:
                for category in range(partials.inner.shape[1]):
                    site += _three_terms(terms[block], factors, category)
            site = maximum(site, _SMALLEST)
            product *= site * power_of_two(-exponent(site))
            twos += exponent(site)
        more_twos, rest = log_parts(product)
        weights = load(partials.weights, start)
        total += LOG_2 * dot(weights, twos + more_twos) + dot(weights, rest)
        start = end
    return total


@helper
def _three_terms(terms: Floats, factors: Floats, category: int) -> Lanes:
    first = 1 + 3 * category
    return (
        factors[category, 0] * load(terms, first)
        + factors[category, 1] * load(terms, first + 1)
        + factors[category, 2] * load(terms, first + 2)
    )


@helper
def _find(partials: Partials, node: int, category: int) -> Place:
    """Where a node's partial is.

    In the invariant category every taxon shows the states that all allow. It is then zero from the start
    where it must end as zero, and never sets a scale at which the other categories would underflow.
    """
    if node >= len(partials.tips):
        return partials.inner[partials.rows[node]], category
    return (partials.constants, 0) if category == partials.invariant else (partials.tips, node)


@helper
def _rescale(partial: Floats, peaks: Floats, weights: Floats) -> float:
    """If any pattern is getting small, bring each one's peak into [1/2, 1). Returns the log scale taken."""
    lowest = splat(1.0)
    for block in range(len(peaks)):
        lowest = minimum(lowest, load(peaks, block))
    if -largest(-lowest) >= _RESCALE_BELOW:
        return 0.0
    total = 0.0
    for block in range(len(peaks)):
        twos = exponent(load(peaks, block)) + 1.0
        total += dot(twos, load(weights, block))
        for category in range(len(partial)):
            for state in range(4):
                index = (category, block, state)
                store(partial, index, load(partial, index) * power_of_two(-twos))
    return LOG_2 * total


@helper
def _join_jc69(out: Floats, peaks: Floats, one: Place, to_one: float, other: Place, to_other: float) -> None:
    """(P(t) x)_s = (1 - 4 p) x_s + p sum(x), where p is the chance of one given change."""
    p = max(-0.25 * math.expm1(-4.0 / 3.0 * to_one), SMALLEST_TRANSITION)
    q = max(-0.25 * math.expm1(-4.0 / 3.0 * to_other), SMALLEST_TRANSITION)
    keep_one, keep_other = splat(1.0 - 4.0 * p), splat(1.0 - 4.0 * q)
    for block in range(len(out)):
        a, b = states.load(*one, block), states.load(*other, block)
        spread_one, spread_other = p * states.summed(a), q * states.summed(b)
        peak = splat(0.0)
        for state in range(4):
            value = (keep_one * a[state] + spread_one) * (keep_other * b[state] + spread_other)
            store(out, (block, state), value)
            peak = maximum(peak, value)
        store(peaks, block, peak)


@helper
def _terms_jc69(terms: Floats, one: Place, other: Place) -> None:
    for block in range(len(terms)):
        a, b = states.load(*one, block), states.load(*other, block)
        same = 0.25 * (a[0] * b[0] + a[1] * b[1] + a[2] * b[2] + a[3] * b[3])
        apart = states.summed(a) * states.summed(b)
        store(terms, block, same)
        store(terms, (block, 1), same - 0.0625 * apart)


@helper
def _inner_product(matrix: Floats, row: int, x: States) -> Lanes:
    return matrix[row, 0] * x[0] + matrix[row, 1] * x[1] + matrix[row, 2] * x[2] + matrix[row, 3] * x[3]


@helper
def _join_general(out: Floats, peaks: Floats, one: Place, other: Place, transitions: Floats) -> None:
    for block in range(len(out)):
        a, b, peak = states.load(*one, block), states.load(*other, block), load(peaks, block)
        for state in range(4):
            value = _inner_product(transitions, state, a) * _inner_product(transitions, 4 + state, b)
            store(out, (block, state), value)
            peak = maximum(peak, value)
        store(peaks, block, peak)


@helper
def _terms_general(terms: Floats, one: Place, other: Place, rates: Rates, category: int) -> None:
    """By reversibility, frequencies * vectors[:, k] is inverse[k], so both sides are projected on that."""
    weight = rates[CATEGORIES + category, 1]
    for block in range(len(terms)):
        a, b = states.load(*one, block), states.load(*other, block)
        same = _inner_product(rates, FREQUENCIES, states.product(a, b))
        store(terms, block, load(terms, block) + weight * same)
        for k in range(3):
            term = weight * _inner_product(rates, INVERSE + k, a) * _inner_product(rates, INVERSE + k, b)
            store(terms, (block, 1 + 3 * category + k), term)
