"""The clade network's arrays.

The tree hangs from taxon 0, and clades divide from the top down, second children first. A *division* lists
two or more parts, each a taxon or a clade, and any tree on those parts is then equally likely. Clade c starts
at *context* c. A context either asks whether some split has been drawn already, and leads on by the answer,
or has a logit for each of its clade's divisions. Clades and taxa go by the numbers of their splits.
"""

from typing import NamedTuple

import numpy as np

from vbpinf.numerics.arrays import Ints


class CladeLayout(NamedTuple):
    """Each array called `first_` gives the start of every owner's range, and ends with the total."""

    first_division: Ints  # by clade
    first_part: Ints  # by division
    parts: Ints
    question: Ints  # by context; -1 for none
    answers: Ints  # by context: where no and yes lead
    first_logit: Ints  # by context


def ranges(firsts: Ints, owners: Ints) -> tuple[Ints, Ints]:
    """Every item in the ranges of these owners, and the position of its owner among them."""
    sizes = firsts[owners + 1] - firsts[owners]
    positions = np.repeat(np.arange(len(owners)), sizes)
    return np.arange(sizes.sum()) + (firsts[owners] - sizes.cumsum() + sizes)[positions], positions
