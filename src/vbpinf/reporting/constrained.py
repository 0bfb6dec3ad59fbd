"""The nodes of a drawn tree that a constraint holds, whose probability is therefore no support."""

from collections.abc import Sequence

import numpy as np

from vbpinf.analysis.run_summary import Summary
from vbpinf.numerics.arrays import Bools
from vbpinf.reporting.tables import Row
from vbpinf.trees.consensus import Consensus


def constraints_in(summary: Summary) -> list[Row]:
    """Each has a `kind` and `taxa`. A partial one has the taxa that it parts them from, as `against`.

    The clade of an `ingroup` is of all but its `taxa`.
    """
    return summary["input"].get("constrained") or []


def constrained_nodes(tree: Consensus, taxa: Sequence[str], summary: Summary, dated: bool = False) -> Bools:
    """Whether the edge above each node parts a constraint's two sides. `taxa` may have been pruned."""
    held = np.zeros(len(tree.parent), bool)
    if not (constraints := [one for one in constraints_in(summary) if one["kind"] != "negative"]):
        return held
    below, rows = tree.members(), {name: row for row, name in enumerate(taxa)}
    sizes = below.sum(1)
    for one in constraints:
        inside, against = (
            [rows[name] for name in one.get(key, ()) if name in rows] for key in ("taxa", "against")
        )
        if one["kind"] == "ingroup":
            inside = sorted(set(rows.values()) - set(inside))
        n_inside, is_partial = below[:, inside].sum(1), one["kind"] == "partial"
        n_outside = below[:, against].sum(1) if is_partial else sizes - n_inside
        outside = len(against) if is_partial else len(taxa) - len(inside)
        if min(len(inside), outside + dated) > 1:
            held |= (n_inside == len(inside)) & (n_outside == 0)
            held |= (n_inside == 0) & (n_outside == outside) & (not dated)
    return held
