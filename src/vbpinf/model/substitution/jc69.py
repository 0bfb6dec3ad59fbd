"""Jukes and Cantor (1969): every change is as likely as any other."""

from vbpinf.model.reversible import ReversibleModel

MODEL = ReversibleModel(title="JC69", iqtree_name="JC", classes=(0, 0, 0, 0, 0, 0), free_frequencies=False)
