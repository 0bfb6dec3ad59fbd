"""Kimura (1980): HKY with equal frequencies."""

from dataclasses import replace

from vbpinf.model.substitution import hky

MODEL = replace(hky.MODEL, title="K80", iqtree_name="K80", free_frequencies=False)
