import html
from collections import Counter

import numpy as np
import pytest
from reporting.synthetic import make_config, make_results
from scipy.stats import chi2_contingency, entropy

from vbpinf.analysis.predictive import predictive_check, with_predictive_check
from vbpinf.analysis.results import TreeSample
from vbpinf.data.alignment import Alignment
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_alignment
from vbpinf.reporting.report import render_report
from vbpinf.reporting.wording import predictive_sentence
from vbpinf.trees.generate import random_topologies

TREE, LENGTHS = random_topologies(8, 1, np.random.default_rng(0)), np.full((1, 13), 0.15)
TRUTH = TreeSample(TREE, LENGTHS, np.zeros(1), {})


def gapped(seed, **model):
    """The first taxon lacks a third of its sites, and the second has ambiguous ones."""
    whole = simulate_alignment(TREE[0], LENGTHS[0], 600, seed, **model)
    first, second, *rest = whole.sequences
    return Alignment(whole.taxa, ("-" * 200 + first[200:], second[:500] + "R" * 100, *rest))


def misfits(check):
    return {name for name, row in check["statistics"].items() if row["misfit"]}


def test_the_statistics_are_what_their_names_say():
    alignment = gapped(0)
    rows = [row.replace("R", "-") for row in alignment.sequences]
    columns = list(zip(*rows, strict=True))
    found = predictive_check(build_model(alignment), TRUTH, 0)["statistics"]
    assert {name: row["observed"] for name, row in found.items()} == pytest.approx(
        {
            "site_patterns": entropy(list(Counter(columns).values())),
            "states_per_site": np.mean([len(set(column) - {"-"}) for column in columns]),
            "composition": chi2_contingency([[row.count(base) for base in "ACGT"] for row in rows])[0],
        }
    )


def test_data_from_the_model_pass():
    checks = [predictive_check(build_model(gapped(seed)), TRUTH, seed) for seed in range(10)]
    assert sum(bool(misfits(check)) for check in checks) <= 1
    assert "passes" in predictive_sentence({"predictive_check": checks[0], "prior_only": False})


def test_unmodelled_rates_and_a_biased_taxon_are_found_and_the_right_rates_pass():
    varied = gapped(0, rates="gamma", alpha=0.3)
    check = predictive_check(build_model(varied), TRUTH, 0)
    assert misfits(check) == {"site_patterns", "states_per_site"}
    page = html.unescape(render_report(make_results(count=3, predictive_check=check), make_config(), [], ()))
    assert "fewer different states at a site than any of 50" in page and 'id="predictive"' in page
    right = TreeSample(TREE, LENGTHS, np.zeros(1), {"alpha": np.array([0.3])})
    assert not misfits(predictive_check(build_model(varied, rates="gamma"), right, 0))

    *rest, last = gapped(0).sequences
    biased = Alignment(varied.taxa, (*rest, last.replace("A", "G", 90)))
    assert "composition" in misfits(predictive_check(build_model(biased), TRUTH, 0))


def test_a_stored_check_is_not_drawn_again_and_a_fit_alone_has_none():
    for results in (make_results(count=2, predictive_check=None), make_results(count=2, fit_only=True)):
        assert with_predictive_check(results, None, 0) is results
