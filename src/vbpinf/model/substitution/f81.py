"""Felsenstein (1981): the rate of a change is the frequency of the new base."""

from vbpinf.model.reversible import ReversibleModel

MODEL = ReversibleModel(title="F81", iqtree_name="F81")
