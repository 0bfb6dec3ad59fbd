"""Which trees get a brief fit."""

import numpy as np
import pytest

import vbpinf
from vbpinf.inference.advice import BRIEF_FIT
from vbpinf.model.simulate import simulate_alignment
from vbpinf.trees.generate import random_topologies


@pytest.mark.parametrize(("length", "is_brief"), [(0.002, True), (0.1, False)])
def test_a_tree_of_moderate_size_gets_a_brief_fit_only_if_its_taxa_are_close(length, is_brief):
    tree = random_topologies(70, 1, np.random.default_rng(0))[0]
    alignment = simulate_alignment(tree, np.full(137, length), 150, 0, "jc69")
    keys = {"sampling.max_sweeps": 2, "sampling.split_error": 0.3, "sampling.evidence": "false"}
    summary = vbpinf.fit(alignment, progress=False, **keys, **{"support.effort": 0.1}).summary
    assert (BRIEF_FIT in summary["notes"]) == is_brief
