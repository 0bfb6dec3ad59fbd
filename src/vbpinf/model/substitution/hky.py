"""Hasegawa, Kishino and Yano (1985): transitions are kappa times as fast as transversions."""

from vbpinf.model.reversible import ReversibleModel

MODEL = ReversibleModel(
    title="HKY",
    iqtree_name="HKY",
    classes=(1, 0, 1, 1, 0, 1),
    keyword="kappa",
    columns=("kappa",),
    prior_subject="kappa / (1 + kappa)",
)
