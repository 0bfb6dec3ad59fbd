"""Grows each clade's contexts from weighted trees, by asking what best foretells the clade's division.

Each answer's divisions have a Dirichlet prior round the probabilities before the question. The best question
is kept if it raises the marginal likelihood by more than the choice among all the questions explains.
"""

import math

import numpy as np

from vbpinf.numerics.arrays import Bools, Floats, Ints
from vbpinf.numerics.jit import kernel
from vbpinf.variational.clades.divisions import Divisions

# The prior's weight, in trees.
_PRIOR_TREES = 8.0
# Questions are judged by a context's likeliest divisions, and the rest as one.
_COLUMNS = 8


def grow_contexts(
    known: Divisions, children: Ints, splits: Ints, counts: Floats, prior: Floats
) -> tuple[Ints, Ints, list[Floats]]:
    """Each context's question, answers and probabilities. Tree k stands for `counts[k]` independent ones."""
    first, n_rows, taken = known.first_division, children.shape[1], known.taken.ravel()
    owners = np.repeat(np.arange(len(first) - 1), np.diff(first))
    seen = np.bincount(taken + 1, counts.repeat(n_rows), len(owners) + 1)[1:]
    totals, most = np.bincount(owners, seen, len(first) - 1), np.zeros(len(first) - 1)
    np.maximum.at(most, owners, seen)
    groups = np.split((seen + _PRIOR_TREES * prior) / (totals + _PRIOR_TREES)[owners], first[1:-1])
    question, answers = [-1] * len(groups), [(-1, -1)] * len(groups)

    history = _History(children, splits, counts, np.minimum(totals, counts.sum() - totals) >= 1.0)
    in_doubt = totals - most >= 1.0
    visits = np.flatnonzero(np.append(in_doubt[owners], False)[taken])
    visits = visits[np.argsort(taken[visits], kind="stable")]
    starts = np.searchsorted(taken[visits], first)
    waiting = [
        (clade, clade, visits[starts[clade] : starts[clade + 1]])
        for clade in np.flatnonzero(in_doubt).tolist()
    ]
    while waiting:
        context, clade, visits = waiting.pop()
        now, places, weights = groups[context], taken[visits] - first[clade], counts[visits // n_rows]
        columns = np.minimum(np.argsort(np.argsort(-now, kind="stable")), _COLUMNS - 1)
        asked, yes = history.best_question(
            visits, columns[places], weights, _PRIOR_TREES * np.bincount(columns, now)
        )
        if asked < 0:
            continue
        question[context], answers[context], groups[context] = asked, (len(groups), len(groups) + 1), now[:0]
        for part in (~yes, yes):
            seen = np.bincount(places[part], weights[part], len(now))
            if seen.sum() - seen.max() >= 1.0:
                waiting.append((len(groups), clade, visits[part]))
            groups.append((seen + _PRIOR_TREES * now) / (seen.sum() + _PRIOR_TREES))
            question.append(-1)
            answers.append((-1, -1))
    return np.array(question, np.int64), np.array(answers, np.int64), groups


class _History:
    """Each tree's `uncertain` splits in the order that they are drawn, and which come before each node."""

    def __init__(self, children: Ints, splits: Ints, counts: Floats, uncertain: Bools) -> None:
        in_order = np.take_along_axis(splits, children[:, ::-1].reshape(len(counts), -1), axis=1)
        self._questions, kept = np.flatnonzero(uncertain), np.append(uncertain, False)[in_order]
        self._drawn = (np.cumsum(uncertain) - 1)[in_order[kept]]
        ends = np.append(0, kept.cumsum()[1:-1:2]).reshape(len(counts), -1)
        self._starts, self._ends = ends[:, 0].copy(), ends[:, ::-1].ravel()

    def best_question(self, visits: Ints, options: Ints, weights: Floats, prior: Floats) -> tuple[int, Bools]:
        """The split to ask about, or -1, and each visit's answer."""
        spans = self._starts[visits * len(self._starts) // len(self._ends)], self._ends[visits]
        yes = np.zeros(len(visits), bool)
        best = _best_question(self._drawn, *spans, options, weights, prior, len(self._questions), yes)
        return int(self._questions[best]) if best >= 0 else -1, yes


@kernel
def _best_question(
    drawn: Ints,
    starts: Ints,
    ends: Ints,
    options: Ints,
    weights: Floats,
    prior: Floats,
    size: int,
    yes: Bools,
) -> int:
    table, totals = np.zeros((size, len(prior))), np.zeros(len(prior))
    for visit in range(len(weights)):
        totals[options[visit]] += weights[visit]
        for at in range(starts[visit], ends[visit]):
            table[drawn[at], options[visit]] += weights[visit]
    best, best_score, asked, whole = -1, -math.inf, 0, totals.sum()
    for question in range(size):
        if 1.0 <= table[question].sum() <= whole - 1.0:
            asked += 1
            score = _evidence(table[question], prior) + _evidence(totals - table[question], prior)
            if score > best_score:
                best, best_score = question, score
    if best < 0 or best_score - _evidence(totals, prior) < math.log(asked):
        return -1
    for visit in range(len(weights)):
        for at in range(starts[visit], ends[visit]):
            yes[visit] |= drawn[at] == best
    return best


@kernel
def _evidence(counts: Floats, prior: Floats) -> float:
    total = math.lgamma(prior.sum()) - math.lgamma(prior.sum() + counts.sum())
    for option in range(len(prior)):
        if counts[option] > 1e-9:
            total += math.lgamma(prior[option] + counts[option]) - math.lgamma(prior[option])
    return total
