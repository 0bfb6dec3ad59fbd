"""Mk with every character ordered."""

from dataclasses import replace

from vbpinf.model.substitution import mk

MODEL = replace(mk.MODEL, iqtree_name="ORDERED", ordered=True)
