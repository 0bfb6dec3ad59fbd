"""What puts the tree in time, with the constraints and the outgroup as clades of a rooted tree."""

from collections.abc import Sequence
from typing import Any

from vbpinf.data.alignment import Alignment
from vbpinf.data.constraints import read_constraint_tree
from vbpinf.data.dates.contradictions import RequiredClade
from vbpinf.data.dates.resolve import BLOCK, timing_of
from vbpinf.data.faults import listed
from vbpinf.data.layout import Layout
from vbpinf.data.mrbayes.clock import BlockDating
from vbpinf.data.statements import Ledger, Origin
from vbpinf.data.timing import Timing
from vbpinf.resolving.groups import outgroup_names


def timing_for(
    config: dict[str, Any], alignment: Alignment, layout: Layout, block: BlockDating | None, ledger: Ledger
) -> Timing | None:
    """`layout` has the block's constraints, and not those of the key, which are read here."""
    taxa, block, clades = alignment.taxa, block or BlockDating(), []
    with ledger.gathering():
        if config["constraints"]:
            clades += _typed_constraints(config["constraints"], taxa, layout.deleted, ledger)
        elif layout.constraints or layout.partial or layout.negative:
            cause = (
                "its constraints are those of an unrooted tree. Under a clock, give clades in constraints=."
            )
            ledger.record(BLOCK, "constraints", "refused", cause)
        else:
            clades += [_constraint(rows, taxa, BLOCK) for rows in block.clades]
    with ledger.gathering():
        if "outgroup" in config["from_block"]:
            remark = "its outgroup does not root a dated tree. Typed as outgroup=, it does."
            ledger.record(BLOCK, "outgroup", "noted", remark)
        elif outgroup := outgroup_names(config["outgroup"], taxa, layout.deleted):
            clades.append(_ingroup(outgroup, taxa, ledger))
    if any(key.partition(".")[0] == "branch_prior" for key in config["from_block"]):
        ledger.record(BLOCK, "brlenspr", "noted", "the clock takes the place of its prior on branch lengths.")
    return timing_of(config, alignment, ledger, clades, block.ages, block.calibrations, layout.deleted)


def _typed_constraints(
    source: str, taxa: Sequence[str], deleted: Sequence[str], ledger: Ledger
) -> list[RequiredClade]:
    groups, free, origin = read_constraint_tree(source, taxa, deleted)
    clades = [_constraint(rows, taxa, origin) for rows in groups if 1 < len(rows) < len(taxa)]
    if free:
        cause = (
            f"the tree lacks {listed([taxa[row] for row in free])}, and a backbone is not built for dated "
            "trees. Place them, or write ... for them, as in ((A,B),...)."
        )
        ledger.record(origin, "tree", "refused", cause)
        return []
    if not clades:
        ledger.record(origin, "tree", "refused", "the tree constrains nothing: it has no inner brackets.")
    remark = "Constraints: the tree is read as rooted, so the taxa in each pair of brackets form a clade."
    ledger.record(origin, "tree", "applied", remark)
    return clades


def _constraint(rows: Sequence[int], taxa: Sequence[str], origin: Origin) -> RequiredClade:
    return RequiredClade(f"the constraint on {listed([taxa[row] for row in rows])}", frozenset(rows), origin)


def _ingroup(outgroup: list[str], taxa: Sequence[str], ledger: Ledger) -> RequiredClade:
    origin = Origin("outgroup=")
    rows = frozenset(row for row, name in enumerate(taxa) if name not in outgroup)
    remark = f"Outgroup: the taxa other than {listed(outgroup)} form a clade, and the root lies outside it."
    ledger.record(origin, "outgroup", "applied", remark)
    return RequiredClade("the clade of all but the outgroup", rows, origin)
