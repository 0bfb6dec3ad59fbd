import math

import numpy as np
import pytest

from vbpinf.analysis.earlier_summaries import upgraded_summary
from vbpinf.runs.evaluation import evaluation_seed
from vbpinf.runs.pooled_evidence import disagreement, with_evaluation


def summary(value, error, seed=0, draws=1000, method="importance_sampling"):
    evidence = {"value": value, "standard_error": error, "method": "none" if value is None else method}
    return upgraded_summary({"evidence": evidence, "warnings": [], "seed": seed, "draws": draws})


def pooled(own, *later):
    for number, new in enumerate(later, 1):
        own = with_evaluation(own, new, f"f{number}", run_seed=0)
    return own


def test_no_two_evaluations_share_a_seed_with_each_other_or_a_run():
    seeds = {evaluation_seed(seed, number) for seed in range(50) for number in range(1, 21)}
    assert len(seeds) == 1000 and min(seeds) >= 50 and max(seeds) < 2**53


def test_pooling_gives_what_one_long_sample_would():
    weights = np.random.default_rng(0).lognormal(0, 1, 6000)
    parts = np.split(weights, [1000, 1500])
    found = pooled(
        *(
            summary(math.log(w.mean()) - 9000, w.std() / w.mean() / len(w) ** 0.5, seed, len(w))
            for seed, w in enumerate(parts)
        )
    )
    assert found["evidence"]["value"] == pytest.approx(math.log(weights.mean()) - 9000, abs=1e-9)
    assert found["evidence"]["standard_error"] >= 0.99 * weights.std() / weights.mean() / 6000**0.5
    assert found["sources"]["evidence"] == "3 pooled estimates, by the fit's draws"
    assert not disagreement(found)


def test_an_estimate_that_missed_the_tail_is_not_favoured_and_the_error_covers_both():
    found = pooled(summary(-12.0, 0.001), summary(-10.0, 0.3, seed=1))
    value, error = found["evidence"]["value"], found["evidence"]["standard_error"]
    assert value == pytest.approx(math.log((math.exp(-12) + math.exp(-10)) / 2))
    assert value - 1.5 * error < -12 and value + error > -10
    assert found["own_evidence"]["value"] == -12
    assert "-12.00, from the run itself, and -10.00, from f1" in disagreement(found)


def test_a_seed_counts_once_with_its_longest_estimate():
    own, again, longer = summary(-10.0, 0.2), summary(-10.0, 0.2), summary(-10.1, 0.1, draws=4000)
    assert pooled(own, again, again)["evidence"] == own["evidence"]
    assert pooled(own, longer, again)["evidence"] == longer["evidence"]
    other = summary(-10.0, 0.2, seed=5)
    assert pooled(own, other, other)["evidence"]["standard_error"] == pytest.approx(0.2 / 2**0.5)


def test_an_untrusted_estimate_is_left_out():
    untrusted, stones = summary(None, None), summary(-10.0, 0.2, 1, method="stepping_stone")
    for found in (pooled(untrusted, stones), pooled(stones, untrusted)):
        assert found["evidence"] == stones["evidence"] and not disagreement(found)
        assert "tempered path" in found["sources"]["evidence"]
    assert pooled(untrusted, untrusted)["evidence"]["value"] is None


def test_evaluations_of_format_1_join_the_pool():
    own, earlier = summary(-10.0, 0.2), summary(-10.0, 0.1)["evidence"]
    stored = own | {"own_evidence": own["evidence"], "evidence": earlier}
    stored["evaluations"] = [{"folder": "old", "seed": 1, **earlier}]
    found = pooled(stored, summary(-10.0, 0.2, seed=7))
    assert found["evidence"]["standard_error"] == pytest.approx(0.1)


def test_a_path_that_the_run_joined_stays_in_the_pool_of_paths_and_counts_once_in_the_evidence():
    own = summary(-10.0, 0.2) | {"stepping_stone": {"value": -10.0, "standard_error": 0.4, "runs": 64}}
    later = summary(-10.0, 0.4, 1, method="stepping_stone") | {"stepping_stone": {"runs": 64}}
    for found in (pooled(own, later), pooled(own, later, later)):
        assert found["stepping_stone"] == pytest.approx(
            {"value": -10.0, "standard_error": 0.4 / 2**0.5, "runs": 128}
        )
        assert found["evidence"]["standard_error"] == pytest.approx(math.hypot(0.1, 0.2))
