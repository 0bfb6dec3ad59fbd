import itertools
import subprocess
import sys
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import torch
from model.test_score import VALUES
from scipy import stats

from vbpinf.data.benchmark import alignment_path
from vbpinf.model.fixed import unconstrained
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_alignment, simulate_from_prior

CHILDREN, LENGTHS = np.array([[1, 3], [4, 2]], np.int32), np.array([0.5, 0.3, 0.8, 0.6, 0.25])


@pytest.mark.parametrize(("model", "rates"), [("jc69", "equal"), ("hky", "invariant"), ("gtr", "invgamma")])
def test_patterns_are_as_frequent_as_the_likelihood_says(model, rates):
    values = VALUES[model][0] | VALUES[rates][0]
    alignment = simulate_alignment(CHILDREN, LENGTHS, 60_000, 1, model, rates, **values)
    seen = Counter(zip(*alignment.sequences, strict=True))
    patterns = list(itertools.product("ACGT", repeat=4))
    probabilities = []
    for pattern in patterns:
        one_site = build_model(dict(zip("abcd", pattern, strict=True)), model, rates, backend="torch")
        inputs = torch.tensor(LENGTHS[None]), torch.tensor(unconstrained(one_site.space, values))
        probabilities.append(one_site.log_likelihood(CHILDREN[None], *inputs).exp().item())
    assert sum(probabilities) == pytest.approx(1, abs=1e-10)
    assert stats.chisquare([seen[p] for p in patterns], 60_000 * np.array(probabilities)).pvalue > 1e-3


def test_the_start_is_near_the_truth():
    alignment = simulate_alignment(CHILDREN, LENGTHS / 20, 20_000, 0, "hky", **VALUES["hky"][0])
    model = build_model(alignment, "hky")
    start = model.space.named(model.initial_parameters()[None])
    assert [value[0] for value in start.values()] == pytest.approx([3.5, 0.35, 0.15, 0.2, 0.3], rel=0.12)


def test_a_data_set_from_the_prior_depends_only_on_its_seed():
    first, again, other = (simulate_from_prior(6, 50, seed, "gtr", "gamma", "gammadir") for seed in (0, 0, 1))
    assert first.alignment == again.alignment != other.alignment
    assert (first.children.shape, first.lengths.shape, first.parameters.shape) == ((4, 2), (9,), (9,))


def test_the_shipped_example_is_what_its_script_makes(tmp_path):
    script = Path(__file__).parents[2] / "benchmarks" / "make_example.py"
    subprocess.run([sys.executable, script, tmp_path], check=True)
    assert (tmp_path / "example.fasta").read_text("utf-8") == alignment_path("example").read_text("utf-8")
