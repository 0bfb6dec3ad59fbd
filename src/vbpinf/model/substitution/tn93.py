"""Tamura and Nei (1993): each of the two transitions has its own ratio to the transversions."""

from vbpinf.model.reversible import ReversibleModel

MODEL = ReversibleModel(
    title="TN93",
    iqtree_name="TN",
    classes=(2, 0, 2, 2, 1, 2),
    keyword="kappas",
    columns=("kappa(AG)", "kappa(CT)"),
)
