"""Tavaré (1986): every pair of bases has its own exchangeability."""

from vbpinf.model.reversible import PAIRS, ReversibleModel

MODEL = ReversibleModel(
    title="GTR",
    iqtree_name="GTR",
    classes=(0, 1, 2, 3, 4, 5),
    columns=tuple(f"r({one}<->{other})" for one, other in PAIRS),
)
