"""Jukes and Cantor (1969): every change is as likely as any other."""

from vbpinf.model.reversible import ReversibleModel

MODEL = ReversibleModel(title="JC69", iqtree_name="JC", free_frequencies=False)
