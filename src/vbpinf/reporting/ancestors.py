"""The files of `vbpinf ancestors`: two tables, a figure for each trait, and a page."""

import re
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vbpinf.analysis.ancestral_states import AncestralStates
from vbpinf.data.traits import Trait
from vbpinf.numerics.arrays import Bools, Floats
from vbpinf.reporting.drawing import Drawing, Pie
from vbpinf.reporting.methods import Methods, with_references
from vbpinf.reporting.pages import render
from vbpinf.reporting.style import printed_names
from vbpinf.reporting.svg import PALETTE
from vbpinf.reporting.tables import Row, format_table, name_list
from vbpinf.reporting.tree_figure import Colouring, KeyEntry
from vbpinf.reporting.wording import counted, probability

TABLE, CHANGES, PAGE = "ancestors.tsv", "ancestor_changes.tsv", "ancestors.html"
_COLUMNS = (
    "trait",
    "state",
    "probability",
    "standard_error",
    "clade_probability",
    "given_clade",
    "name",
    "taxa",
)
_COLOURS, _OTHERS = (*PALETTE, "#f2d338", "#1b2a5c", "#f2b1c8"), "#d5d5d5"
_ALWAYS_LISTED, _LEAST_LISTED, _MOST_STATES, _MOST_CHANGES = 10, 1e-4, 4, 8


class Ancestors(NamedTuple):
    """The drawn tree's nodes, taxa first and root last, and then the named groups.

    `members` is `[A, n]`, and `names` has the root and those groups by their rows. A probability's error is
    its sd among the trees times `relative_error`.
    """

    taxa: Sequence[str]
    members: Bools
    names: dict[int, str]
    clade_probability: Floats
    relative_error: float

    @property
    def root(self) -> int:
        return min(self.names)


def overview_of(trait: Trait, found: AncestralStates, ancestors: Ancestors) -> Row:
    """What the terminal and the page say of a trait."""
    states, order = trait.states, np.argsort(-found.changes, None, "stable")
    pairs = [
        pair for pair in zip(*np.unravel_index(order, found.changes.shape), strict=True) if pair[0] != pair[1]
    ]
    return {
        "name": trait.name,
        "states": len(states),
        "ancestors": [
            (name, _likeliest(states, found.probability[row])) for row, name in ancestors.names.items()
        ],
        "prior_changes": found.prior_changes,
        "total": float(found.changes.sum()),
        "changes": [(states[i], states[j], float(found.changes[i, j])) for i, j in pairs[:_MOST_CHANGES]],
    }


def ancestor_files(
    traits: Sequence[tuple[Trait, AncestralStates]],
    ancestors: Ancestors,
    draw: Callable[[Colouring], Drawing],
    summary: Row,
) -> dict[str, str | bytes]:
    """Their contents by name. Each of the summary's `traits` gains the name of its `figure`."""
    files: dict[str, str | bytes] = {}
    for (trait, found), overview in zip(traits, summary["traits"], strict=True):
        stem = "ancestors-" + re.sub(r"\W+", "_", trait.name.lower())[:40].strip("_")
        while f"{stem}.pdf" in files:
            stem += "_"
        figure, overview["figure"] = draw(_colouring(trait, found, ancestors.root + 1)), stem
        files |= {f"{stem}.pdf": figure.as_pdf(), f"{stem}.svg": figure.as_svg()}
    changes = (
        (trait.name, source, target, found.changes[i, j], found.rates[j])
        for trait, found in traits
        for i, source in enumerate(trait.states)
        for j, target in enumerate(trait.states)
        if i != j
    )
    return files | {
        PAGE: render(PAGE, summary=summary, files=files, methods=_methods(summary)),
        CHANGES: format_table(("trait", "from", "to", "changes", "rate"), changes),
        TABLE: format_table(_COLUMNS, (row for pair in traits for row in _rows(*pair, ancestors))),
    }


def _rows(trait: Trait, found: AncestralStates, ancestors: Ancestors) -> Iterator[tuple]:
    """The named ancestors first, then the others from the largest clade down, and taxa of uncertain state."""
    taxa, sizes = np.array(ancestors.taxa, object), ancestors.members.sum(1)
    named = {ancestors.members[row].tobytes() for row in ancestors.names}
    for row in sorted(range(len(sizes)), key=lambda row: (row not in ancestors.names, -sizes[row])):
        is_known = row < len(taxa) and trait.tips[row].sum() == 1
        if row not in ancestors.names and (is_known or ancestors.members[row].tobytes() in named):
            continue
        chances, names = found.probability[row], name_list(taxa[ancestors.members[row]])
        for rank, state in enumerate(np.argsort(-chances, kind="stable")):
            if rank < _ALWAYS_LISTED or chances[state] >= _LEAST_LISTED:
                estimate = chances[state], found.sd[row, state] * ancestors.relative_error
                as_clade = ancestors.clade_probability[row], found.given_clade[row, state]
                yield trait.name, trait.states[state], *estimate, *as_clade, ancestors.names.get(row), names


def _likeliest(states: Sequence[str], chances: Floats) -> str:
    order = np.argsort(-chances, kind="stable")
    count = min(_MOST_STATES, int((chances >= _LEAST_LISTED).sum()))
    words = [f"{states[state]} {probability(chances[state])}" for state in order[:count]]
    rest = f"all others {probability(chances[order[count:]].sum())}"
    return "; ".join(words + [rest] * (len(states) > count))


def _colouring(trait: Trait, found: AncestralStates, n_nodes: int) -> Colouring:
    """The root's states and the commonest get the colours."""
    chances, states = found.probability[:n_nodes], np.array(printed_names(trait.states), object)
    coloured = np.sort(np.argsort(-chances.mean(0) - chances[-1], kind="stable")[: len(_COLOURS)])
    colours = dict(zip(coloured.tolist(), _COLOURS, strict=False))
    pies = {}
    for node, own in enumerate(chances):
        slices = [
            *((own[state], colour) for state, colour in colours.items()),
            (1 - own[coloured].sum(), _OTHERS),
        ]
        pies[node] = Pie(tuple(piece for piece in slices if piece[0] > 0.002), _likeliest(trait.states, own))
    entries: list[KeyEntry] = [(None, ""), (None, f"Probabilities of {trait.name}:")]
    entries += [(Pie(((1.0, colour),)), states[state]) for state, colour in colours.items()]
    if len(states) > len(colours):
        entries.append((Pie(((1.0, _OTHERS),)), counted(len(states) - len(colours), "other state")))
    return Colouring(pies, ["?" if row.all() else " or ".join(states[row]) for row in trait.tips], entries)


def _methods(summary: Row) -> Methods:
    rates, each = "one rate for all changes (Lewis 2001)", "The rate"
    if summary["unequal"]:
        rates, each = "a rate for each direction", "Each rate"
    means = ", ".join(f"{trait['prior_changes']:g} for {trait['name']}" for trait in summary["traits"])
    mean = "a chosen number of changes" if summary["prior_changes"] else "the changes that parsimony needs"
    return with_references(
        f"We reconstructed ancestral states on {counted(summary['trees'], 'posterior tree')} of equal "
        f"weight. {summary['rooting']} Each trait followed a Markov model with {rates}. The root's states "
        f"had their stationary frequencies. {each} was integrated out on each tree, under an exponential "
        f"prior. Its mean gave {mean} ({means}). "
        "A node stands for the most recent common ancestor of its taxa in every tree (Pagel et al. "
        "2004). The expected numbers of changes were computed exactly (Minin and Suchard 2008)."
    )
