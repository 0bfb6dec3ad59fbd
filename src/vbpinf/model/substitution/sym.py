"""Zharkikh (1994): GTR with equal frequencies."""

from dataclasses import replace

from vbpinf.model.substitution import gtr

MODEL = replace(gtr.MODEL, title="SYM", iqtree_name="SYM", free_frequencies=False)
