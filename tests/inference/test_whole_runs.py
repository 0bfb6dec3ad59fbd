"""Whole runs against exact answers, and on the cases where a variational fit goes wrong."""

import numpy as np
import pytest
from exact_jc69 import QUARTET, topology_likelihoods
from tiny_runs import SEQUENCES, two_peaks

import vbpinf

QUICK = {"steps": 600, "sampling.draws": 10_000, "sampling.trees": 200, "progress": False, "threads": 1}


def fit(alignment, **settings):
    return vbpinf.fit(alignment, **QUICK | settings)


def probabilities(posterior):
    return {frozenset(split.taxa): split.probability for split in posterior.splits}


def only_tree(tmp_path, newick):
    (tmp_path / "support.nwk").write_text(newick)
    return {"support": "trees", "support.files": str(tmp_path / "support.nwk"), "topology": "sbn"}


def assert_exact_on_the_quartet(posterior, tolerance):
    masses, found = topology_likelihoods(), probabilities(posterior)
    assert posterior.summary["evidence"]["value"] == pytest.approx(np.log(masses.mean()), abs=tolerance)
    for (one, other), mass in zip([("ab", "cd"), ("ac", "bd"), ("ad", "bc")], masses, strict=True):
        estimate = found.get(frozenset(one), found.get(frozenset(other), 0))
        assert estimate == pytest.approx(mass / masses.sum(), abs=0.02)


@pytest.mark.parametrize(
    "settings",
    [{}, {"flow": "psp", "estimator": "vimco"}, {"flow": "realnvp", "layers": 2}, {"refine": "true"}],
    ids=str,
)
def test_marginal_likelihood_and_splits_match_exact_integration(settings):
    posterior = fit(QUARTET, **settings)
    summary = posterior.summary
    assert posterior.evidence.standard_error < 0.04
    assert_exact_on_the_quartet(posterior, 3.5 * posterior.evidence.standard_error + 0.005)
    assert summary["elbo"]["mean"] < summary["bound_10"]["mean"] < summary["log_marginal_likelihood"]["mean"]
    if "flow" not in settings:  # The paper's flows have heavy tails, and may go either way.
        assert summary["refinement"]["path"] == ("exact_sweeps" if settings else "importance_sampling")
    assert summary["warnings"] == []


def test_the_seed_decides_the_numbers_and_the_threads_do_not():
    def numbers(**settings):
        posterior = fit(SEQUENCES, steps=100, **{"sampling.draws": 3000}, **settings)
        return posterior.summary | {"seconds": None}, probabilities(posterior)

    assert numbers(seed=0) == numbers(seed=0, threads=2) != numbers(seed=1)


@pytest.mark.parametrize(
    "model", [{}, {"model": "gtr", "rates": "invgamma", "branch_prior": "gammadir"}], ids=len
)
def test_plain_pytorch_trains_to_the_same_bounds(model):
    budgets = {
        "refine": "false",
        "sampling.draws": 2000,
        "sampling.max_draws": 2000,
        "sampling.max_sweeps": 10,
    }
    compiled, plain = (
        fit(SEQUENCES, steps=200, backend=name, **model, **budgets).summary for name in ("numba", "torch")
    )
    for bound in ("elbo", "bound_10", "log_marginal_likelihood"):
        assert plain[bound]["mean"] == pytest.approx(compiled[bound]["mean"], abs=0.05)


def test_a_support_of_one_wrong_tree_is_reported_and_left_alone(tmp_path):
    summary = fit(QUARTET, refine="false", **only_tree(tmp_path, "((a,d),b,c);")).summary
    masses = topology_likelihoods()
    assert summary["support"]["trees"] == 1
    assert summary["outside_support"] == pytest.approx(1 - masses[2] / masses.sum(), abs=0.05)
    assert any("refine=auto" in warning for warning in summary["warnings"])
    assert summary["evidence"]["value"] == pytest.approx(np.log(masses.mean()), abs=0.6)


def test_a_support_of_one_wrong_tree_is_mended_by_default(tmp_path):
    posterior = fit(QUARTET, **only_tree(tmp_path, "((a,d),b,c);"))
    assert posterior.summary["refinement"]["path"] == "exact_sweeps"
    assert posterior.summary["warnings"] == []
    assert_exact_on_the_quartet(posterior, 4 * posterior.evidence.standard_error)


def test_a_poor_fit_that_may_not_be_mended_gives_a_warning():
    assert fit(SEQUENCES, schedule="paper", steps=20, refine="false").summary["warnings"]


def test_a_poor_fit_keeps_its_own_bounds_and_says_what_supplied_the_rest(tmp_path):
    settings = {"schedule": "paper", "flow": "psp", "steps": 5, "sampling.split_error": 0.005}
    posterior = fit(QUARTET, out=tmp_path / "run", tracker="none", **settings)
    summary = posterior.summary
    assert (summary["steps"], summary["warnings"]) == (5, [])
    assert summary["elbo"]["mean"] < summary["evidence"]["value"] - 3
    assert "MCMC" in summary["sources"]["splits"]
    assert "MCMC" in (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert_exact_on_the_quartet(posterior, 4 * posterior.evidence.standard_error)


def test_fit_only_draws_for_the_bounds_and_does_nothing_else():
    summary, whole = (fit(SEQUENCES, steps=100, fit_only=only).summary for only in (True, False))
    assert (summary["draws"], summary["refinement"]["sweeps"]) == (10_000, 0)
    # Ten particles a step, and a refit that may draw three times as many but ends early on so few trees.
    spent = summary["likelihood_evaluations"]
    assert 1000 < spent["train"] == whole["likelihood_evaluations"]["train"] < 3000
    assert spent["total"] == spent["train"] + summary["draws"]
    assert summary["evidence"]["method"] == "none"
    assert summary["elbo"]["mean"] == pytest.approx(whole["elbo"]["mean"], abs=0.01)


def test_a_mode_that_the_support_lacks_is_found_and_weighed(tmp_path):
    alignment, renamed = two_peaks()
    one_peak = only_tree(tmp_path, fit(alignment, steps=300).sample_trees(1)[0])
    unrefined = fit(alignment, refine="false", **one_peak).summary
    assert unrefined["outside_support"] > 0.4
    assert "independent search" in unrefined["warnings"][0]

    found = probabilities(fit(alignment, **one_peak))
    assert any(0.2 < probability < 0.8 for probability in found.values())
    for clade, probability in found.items():
        mirror = frozenset(map(renamed.get, clade))
        mirrored = found.get(mirror, found.get(frozenset(renamed) - mirror, 0))
        assert probability == pytest.approx(mirrored, abs=0.05)


def test_identical_sequences_get_exact_sweeps_and_stepping_stone():
    names = [f"t{taxon}" for taxon in range(24)]
    posterior = fit(dict.fromkeys(names, "ACGT" * 10), steps=200, topology="sbn", **{"support.effort": 0.1})
    summary = posterior.summary
    assert summary["outside_support"] > 0.9
    assert (summary["refinement"]["path"], summary["evidence"]["method"]) == (
        "exact_sweeps",
        "stepping_stone",
    )
    # With no substitution every topology is all but equally likely, and each edge integrates on its own.
    cherries = [probability for clade, probability in probabilities(posterior).items() if len(clade) == 2]
    assert np.mean(cherries) == pytest.approx(1 / (2 * 24 - 5), rel=0.05)
    assert summary["evidence"]["value"] == pytest.approx(evidence_of_identical_sequences(), abs=1)
    (warning,) = summary["warnings"]
    assert "The prior on branch lengths fights the data" in warning


def test_identical_sequences_get_their_evidence_from_an_open_support():
    summary = fit({f"t{taxon}": "ACGT" * 10 for taxon in range(24)}).summary
    assert summary["outside_support"] < 0.1
    assert summary["evidence"]["method"] == "importance_sampling"
    for estimate in (summary["evidence"]["value"], summary["log_marginal_likelihood"]["mean"]):
        assert estimate == pytest.approx(evidence_of_identical_sequences(), abs=1)


def evidence_of_identical_sequences():
    lengths = np.random.default_rng(0).exponential(0.1, 10**6)
    return 45 * np.log(np.mean((0.25 + 0.75 * np.exp(-4 * lengths / 3)) ** 40)) - 40 * np.log(4)


def test_an_open_support_of_one_wrong_tree_still_gives_the_exact_answer(tmp_path):
    posterior = fit(QUARTET, **only_tree(tmp_path, "((a,d),b,c);") | {"topology": "clades"})
    assert_exact_on_the_quartet(posterior, 4 * posterior.evidence.standard_error + 0.01)
