"""Prunes a subtree, and grafts it with a new sequence for its joint.

At each site a joint takes one of the most parsimonious states between its three neighbours, each as likely.
A joint that has another state could not be proposed, so it stays where it is.
"""

from vbpinf.moves.edge_moves import draw
from vbpinf.moves.linked_tree import LinkedTree, beyond, graft, redirect
from vbpinf.moves.mutations.edges import MISSING, ROOM, copy_row, mutation, note
from vbpinf.moves.mutations.sequences import ABOVE, BELOW, SAVED, STEM, Sequences, list_differences
from vbpinf.moves.mutations.zones import NONE, Zones, refile, unfile
from vbpinf.numerics.arrays import Ints, Words
from vbpinf.numerics.jit import inlined


@inlined
def prune(
    tree: LinkedTree, zones: Zones, parents: Ints, sequences: Sequences, stem: int
) -> tuple[int, float]:
    """Returns the sibling, and how many sequences the joint could have. If that is 0, nothing is pruned."""
    joint, rows, states = parents[stem], sequences.mutations, sequences.states
    upper = parents[joint]
    if upper < 0 or tree.cells[upper] != tree.cells[joint]:
        return 0, 0.0
    one, other = beyond(tree, joint, stem)
    sibling, options, rows[BELOW, 0] = one + other - upper, 1.0, 0
    if max(rows[joint, 0], rows[sibling, 0], rows[stem, 0]) >= ROOM:
        return sibling, 0.0
    for turn, node in enumerate((joint, sibling, stem)):
        for number in range(rows[node, 0]):
            site = mutation(rows[node], number)[0]
            above, middle, below = states[upper, site], states[joint, site], states[sibling, site]
            if turn == 0 or (middle == above and (turn == 1 or (below == middle) | (below == MISSING))):
                count, first, second, third = _parsimonious(above, below, states[stem, site])
                options *= count * ((middle == first) | (middle == second) | (middle == third))
                note(rows[BELOW], site, above, below)
    if not options or rows[BELOW, 0] >= ROOM:
        return sibling, 0.0
    copy_row(rows[sibling], rows[SAVED])
    copy_row(rows[BELOW], rows[sibling])
    redirect(tree, upper, joint, sibling, 0.0)
    redirect(tree, sibling, joint, upper, 0.0)
    unfile(zones, joint)
    parents[sibling], zones.tops[joint] = upper, joint
    for node in (sibling, stem):
        refile(zones, tree, parents, rows, node)
    return sibling, options


@inlined
def put_back(
    tree: LinkedTree, zones: Zones, parents: Ints, sequences: Sequences, stem: int, sibling: int
) -> None:
    copy_row(sequences.mutations[SAVED], sequences.mutations[sibling])
    _insert(tree, zones, parents, sequences.mutations, stem, sibling)


@inlined
def propose_joint(sequences: Sequences, stream: Words, stem: int, upper: int, lower: int) -> float:
    """Fill the rows `ABOVE`, `BELOW` and `STEM`, and the last counts. Returns the options, as `prune`."""
    (states, _, first_slots, counts, rows, differing), options = sequences, 1.0
    rows[ABOVE, 0] = rows[BELOW, 0] = rows[STEM, 0] = 0
    for slot in range(counts.shape[1]):
        counts[-1, slot] = counts[upper, slot]
    listed = list_differences(sequences, upper, stem)
    for number in range(rows[lower, 0]):
        site, old, _ = mutation(rows[lower], number)
        if states[stem, site] == old or states[stem, site] == MISSING:
            differing[listed], listed = site, listed + 1
    for site in differing[:listed]:
        above, below, own = states[upper, site], states[lower, site], states[stem, site]
        count, first, second, third = _parsimonious(above, below, own)
        middle, options = (first, second, third)[int(count * draw(stream))], options * count
        note(rows[ABOVE], site, above, middle)
        note(rows[BELOW], site, middle, below)
        note(rows[STEM], site, middle, own)
        counts[-1, first_slots[site] + above] -= 1
        counts[-1, first_slots[site] + middle] += 1
    return options * (max(rows[ABOVE, 0], rows[BELOW, 0], rows[STEM, 0]) < ROOM)


@inlined
def accept_joint(
    tree: LinkedTree, zones: Zones, parents: Ints, sequences: Sequences, stem: int, lower: int
) -> None:
    (states, words, _, counts, rows, _), joint, upper = sequences, parents[stem], parents[lower]
    for word in range(words.shape[1]):
        words[joint, word] = words[upper, word]
    for number in range(rows[ABOVE, 0]):
        site, _, new = mutation(rows[ABOVE], number)
        states[joint, site] = new
    for slot in range(counts.shape[1]):
        counts[joint, slot] = counts[-1, slot]
    copy_row(rows[ABOVE], rows[joint])
    copy_row(rows[BELOW], rows[lower])
    copy_row(rows[STEM], rows[stem])
    _insert(tree, zones, parents, rows, stem, lower)


@inlined
def _insert(tree: LinkedTree, zones: Zones, parents: Ints, mutations: Ints, stem: int, lower: int) -> None:
    joint = parents[stem]
    graft(tree, joint, stem, parents[lower], lower, 0.5)
    parents[joint], parents[lower], zones.tops[joint] = parents[lower], joint, NONE
    refile(zones, tree, parents, mutations, joint)


@inlined
def _parsimonious(above: int, below: int, own: int) -> tuple[int, int, int, int]:
    """How many states, and then those, with the last repeated. Only `above` cannot be missing."""
    if below == above or own == above or (below == own and own == MISSING):
        return 1, above, above, above
    if below == own:
        return 1, own, own, own
    first, second = min(below, own), max(below, own)
    return (2, above, first, first) if second == MISSING else (3, above, first, second)
