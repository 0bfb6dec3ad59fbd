import json

import numpy as np
import pytest
from enumeration import four_taxa_with_parameters, six_taxa
from exact_jc69 import QUARTET, topology_likelihoods

from vbpinf.analysis.stepping_stone import stepping_stone
from vbpinf.model.joint import build_model

# Eight sites for one pairing make its split certain, so the path starts from a backbone.
RESOLVED = {"a": "AAAACCCCT", "b": "AAAACCCCT", "c": "GGGGTTTTT", "d": "GGGGTTTTA"}


@pytest.mark.parametrize("sequences", [QUARTET, RESOLVED])
def test_a_quartet_matches_quadrature(sequences):
    found = stepping_stone(build_model(sequences), seed=0, target_error=0.02)
    assert found.reached
    assert found.standard_error <= 0.02
    assert found.value == pytest.approx(np.log(topology_likelihoods(sequences).mean()), abs=0.06)


@pytest.mark.parametrize("enumerate_trees", [six_taxa, four_taxa_with_parameters])
def test_brute_force_integration_agrees(enumerate_trees):
    exact = enumerate_trees()
    found = stepping_stone(exact.model, seed=0, target_error=0.05)
    assert found.value == pytest.approx(exact.log_evidence, abs=3 * found.standard_error + 0.02)


def test_standard_errors_are_the_size_of_the_errors():
    exact = six_taxa()
    runs = [stepping_stone(exact.model, seed) for seed in range(12)]
    scores = [(run.value - exact.log_evidence) / run.standard_error for run in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_an_outbreak_agrees_with_mrbayes_unless_the_budget_is_tiny(shared):
    model = build_model(shared / "data/checks/outbreak30.fasta")
    mrbayes = json.loads((shared / "data/checks/outbreak30.json").read_text())["stepping_stone_runs"]
    found = stepping_stone(model, seed=0, target_error=0.25)
    assert found.reached
    assert min(mrbayes) < found.value < max(mrbayes)
    hurried = stepping_stone(model, seed=0, max_sweeps=1500)
    assert hurried.sweeps <= 1500
    assert not hurried.reached
    assert hurried.standard_error > 0.5
