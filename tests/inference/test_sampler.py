"""The sampler and the tempered path against enumeration, with good fits and with bad ones."""

import json
from functools import cache

import numpy as np
import pytest
from enumeration import SIX, four_taxa_with_parameters, six_taxa
from exact_jc69 import QUARTET, topology_likelihoods
from scipy.special import gammaln, logsumexp

import vbpinf
from vbpinf.analysis.settings import Sampling
from vbpinf.analysis.stepping_stone import Path, PathState
from vbpinf.data.newick import parse_tree
from vbpinf.data.write_trees import format_newick
from vbpinf.inference.sampler import Goal, Sampler
from vbpinf.model.joint import build_model
from vbpinf.model.simulate import simulate_alignment
from vbpinf.moves.chains import log_prior
from vbpinf.support.search import search_topologies
from vbpinf.trees.generate import all_topologies, random_topologies
from vbpinf.trees.splits import clade_members, split_probabilities
from vbpinf.trees.topology import WeightedTopologies

NAMES, EVERY = tuple("abcdef"), all_topologies(6)
QUICK = {
    "steps": 300,
    "sampling.draws": 4000,
    "sampling.trees": 500,
    "support.effort": 0.3,
    "sampling.max_sweeps": 1000,
}


def fit(alignment, tmp_path=None, only=None, **settings):
    """`only` is the one tree of a closed support."""
    settings = QUICK | settings
    if only is not None:
        (tmp_path / "support.nwk").write_text(format_newick(only, NAMES))
        settings |= {"support": "trees", "support.files": tmp_path / "support.nwk", "topology": "sbn"}
        del settings["support.effort"]
    return vbpinf.fit(alignment, progress=False, threads=1, **settings)


def split_scores(posterior, masses):
    """The misses of the splits, and their stated errors."""
    clades, exact = split_probabilities(WeightedTopologies(EVERY, masses))
    sides = [frozenset(np.array(NAMES)[members]) for members in clade_members(clades, 6)]
    truth = dict(zip(sides, exact, strict=True))
    truth |= {frozenset(NAMES) - side: probability for side, probability in truth.items()}
    return np.array(
        [(split.probability - truth[split.taxa], split.standard_error) for split in posterior.splits]
    ).T


def assert_exact(posterior, masses, log_evidence):
    misses, errors = split_scores(posterior, masses)
    assert errors.max() <= 0.01
    assert abs(misses).max() < 0.03
    value, error, _ = posterior.evidence
    assert value == pytest.approx(log_evidence, abs=3.5 * error + 0.03)
    assert error <= 0.25
    assert [warning for warning in posterior.summary["warnings"] if "error" in warning] == []


@cache
def two_distant_modes():
    """Half of the sites favour a tree that has no split in common with the other half's. No pass leaves any
    of the modes that result.

    Each topology's log mass is by importance sampling from a gamma for each length, refitted a few times.
    """
    tree = parse_tree("((a:.02,b:.02):.1,(c:.02,d:.02):.1,(e:.02,f:.02):.1);", NAMES)
    half = dict(zip(NAMES, simulate_alignment(*tree, 600, taxa=NAMES).sequences, strict=True))
    sites = {name: half[name] + half[other] for name, other in zip(NAMES, "acebfd", strict=True)}
    model, generator, masses = build_model(sites), np.random.default_rng(0), []
    for children in EVERY:
        shape, rate = np.full(9, 4.0), np.full(9, 60.0)
        for count in [300] * 7 + [3000]:
            lengths = generator.gamma(shape, 1 / rate, (count, 9))
            states = np.tile(children, (count, 1, 1)), lengths, lengths[:, :0]
            log_weights = model.compiled.log_likelihood(*states).value + log_prior(model, *states)
            log_weights -= (shape * np.log(rate * lengths) - rate * lengths - gammaln(shape)).sum(1)
            capped = np.exp(np.minimum(log_weights - np.quantile(log_weights, 0.9), 0))
            mean = np.average(lengths, 0, capped)
            shape = np.clip(mean**2 / (np.average((lengths - mean) ** 2, 0, capped) + 1e-12) / 1.3, 1, 100)
            rate = shape / mean
        masses.append(logsumexp(log_weights) - np.log(count))
    return sites, np.array(masses)


@pytest.mark.parametrize(
    ("settings", "least_share", "most_share"),
    [
        ({"sampling.draws": 20_000}, 0, 0.3),
        ({"refine": "true"}, 1, 1),
        ({"schedule": "paper", "flow": "psp", "steps": 1}, 0.5, 1),
        ({"schedule": "paper", "flow": "planar", "layers": 2, "steps": 1}, 0.5, 1),
    ],
    ids=["good", "chains alone", "untrained", "untrained planar"],
)
def test_any_fit_leads_to_the_enumerated_posterior(settings, least_share, most_share):
    exact, posterior = six_taxa(), fit(SIX, **settings)
    assert_exact(posterior, exact.weights().sum(axis=1), exact.log_evidence)
    assert least_share <= posterior.summary["refinement"]["mcmc_share"] <= most_share
    expected = exact.weights().sum(axis=0) @ exact.lengths.sum(axis=1)
    assert posterior.parameters["TL"].mean() == pytest.approx(expected, rel=0.05)


def test_a_posterior_mostly_outside_the_support(tmp_path):
    exact = six_taxa()
    masses = exact.weights().sum(axis=1)
    posterior = fit(SIX, tmp_path, EVERY[masses.argmax()])
    assert masses.max() < 0.3
    assert posterior.summary["outside_support"] == pytest.approx(1 - masses.max(), abs=0.03)
    assert "exact MCMC" in posterior.summary["sources"]["splits"]
    assert_exact(posterior, masses, exact.log_evidence)


def test_distant_modes_get_their_enumerated_weights():
    sites, log_masses = two_distant_modes()
    masses = np.exp(log_masses - logsumexp(log_masses))
    likely = WeightedTopologies(EVERY[masses > 0.005], masses[masses > 0.005])
    assert split_probabilities(likely)[1][6:].max() < 0.995  # No split is common to all the modes.
    budgets = {"support.effort": 1, "steps": 1000}
    assert_exact(fit(sites, **budgets), masses, logsumexp(log_masses))


def test_modes_that_the_support_lacks_are_weighed_within_the_stated_errors(tmp_path):
    sites, log_masses = two_distant_modes()
    masses = np.exp(log_masses - logsumexp(log_masses))
    posterior = fit(sites, tmp_path, EVERY[masses.argmax()], **{"sampling.max_sweeps": 200})
    misses, errors = split_scores(posterior, masses)
    # While the chains have not mixed, a mode lighter than one chain's share may have none in it.
    unseen = 0.003 if errors.max() <= 0.01 else 1 / posterior.summary["refinement"]["chains"]
    assert (abs(misses) < 3.5 * errors + unseen).all()
    assert len(misses) == 7
    assert errors.max() <= 0.01 or "Most in doubt" in " ".join(posterior.summary["warnings"])


def test_standard_errors_are_the_size_of_the_errors(tmp_path):
    exact = six_taxa()
    masses, splits, evidences = exact.weights().sum(axis=1), [], []
    posterior = fit(SIX, tmp_path, EVERY[masses.argmax()], **{"sampling.split_error": 0.025})
    for seed in range(12):
        again = posterior.evaluate(seed=seed, progress=False)
        misses, errors = split_scores(again, masses)
        splits.extend((misses / errors)[errors > 0.005])
        evidences.append((again.evidence.value - exact.log_evidence) / again.evidence.standard_error)
    assert 0.75 < np.sqrt(np.mean(np.square(splits))) < 1.3
    assert 0.5 < np.sqrt(np.mean(np.square(evidences))) < 1.6


def test_a_spent_budget_names_the_splits_in_doubt():
    summary = fit(SIX, refine="true", **{"sampling.max_sweeps": 12}).summary
    assert summary["refinement"]["sweeps"] == 12
    assert any("Most in doubt: 0." in warning and "max_sweeps" in warning for warning in summary["warnings"])


def finished_path(model, seed, target_error, max_passes=4000):
    goal = Goal(Sampling(split_error=0.05, trees=10).sized_for(model.n_taxa, model.work), seed)
    sampler = Sampler.start(model, None, goal, search_topologies(model, seed, effort=0.1))
    while not sampler.state.done:
        sampler.step()
    path = Path(
        model, sampler.advance_chains, PathState(sampler.state.lately), seed, target_error, max_passes
    )
    while not path.state.done:
        path.step()
    return path


def stepping_stone(*arguments):
    return finished_path(*arguments).estimate()


@pytest.mark.parametrize("budget", [150, 333])
def test_a_path_that_falls_short_spends_its_budget_and_no_more(budget):
    path = finished_path(six_taxa().model, 0, 1e-4, budget)
    assert not path.estimate().reached
    assert budget - 1 <= path.state.passes <= budget


def test_the_path_matches_quadrature():
    found = stepping_stone(build_model(QUARTET), 0, 0.01)
    assert found.reached
    assert found.value == pytest.approx(np.log(topology_likelihoods().mean()), abs=0.03)


def test_the_path_matches_enumeration_with_parameters():
    exact = four_taxa_with_parameters()
    found = stepping_stone(exact.model, 0, 0.03)
    assert found.value == pytest.approx(exact.log_evidence, abs=3 * found.standard_error + 0.02)


def test_the_paths_errors_are_the_size_of_its_errors():
    exact = six_taxa()
    runs = [stepping_stone(exact.model, seed, 0.2) for seed in range(20)]
    scores = [(run.value - exact.log_evidence) / run.standard_error for run in runs]
    assert 0.6 < np.sqrt(np.mean(np.square(scores))) < 1.5


def test_the_path_agrees_with_mrbayes_on_an_outbreak(shared):
    model = build_model(shared / "data/checks/outbreak30.fasta")
    mrbayes = json.loads((shared / "data/checks/outbreak30.json").read_text())["stepping_stone_runs"]
    found = stepping_stone(model, 0, 0.1)
    assert found.reached
    assert min(mrbayes) < found.value < max(mrbayes)


def test_an_evidence_short_of_its_target_is_never_quoted_in_silence():
    budgets = {"sampling.max_sweeps": 30, "sampling.evidence_error": 0.001}
    posterior = fit(SIX, **budgets)
    for summary in (posterior.summary, posterior.evaluate(method="stepping_stone", progress=False).summary):
        assert summary["stepping_stone"]["standard_error"] > 0.001
        assert any("marginal likelihood has a standard error" in warning for warning in summary["warnings"])


def test_draws_go_on_for_an_evidence_that_they_can_reach():
    """The chains have spent their passes, so the splits are given up."""
    budgets = {"sampling.max_sweeps": 12, "sampling.split_error": 0.0005, "sampling.evidence": "true"}
    rough = fit(SIX, **budgets, **{"sampling.max_draws": 4000}).summary
    target = rough["evidence"]["standard_error"] / 1.3
    summary = fit(SIX, **budgets, **{"sampling.evidence_error": target}).summary
    assert 4000 < summary["draws"] < 40_000
    assert summary["evidence"]["standard_error"] <= target
    assert "stepping_stone" not in summary


def test_an_evidence_that_draws_cannot_reach_is_left_to_the_path():
    budgets = {"sampling.split_error": 0.05, "sampling.evidence_error": 0.001, "sampling.evidence": "true"}
    summary = fit(SIX, **budgets, **{"sampling.max_sweeps": 60}).summary
    assert summary["draws"] < 5000
    assert summary["stepping_stone"]["value"] is not None


def test_chains_jump_often_between_modes_that_no_pass_joins_and_seldom_otherwise():
    def jumps_a_pass(model):
        goal = Goal(Sampling(trees=10, max_sweeps=100, split_error=0.003).sized_for(6, model.work), 0)
        found = search_topologies(model, 0, effort=0.5)  # Every restart, in whichever mode, gets a chain.
        sampler = Sampler.start(model, None, goal, found)
        while not sampler.state.done:
            sampler.step()
        return sampler.state.n_jumps / sampler.state.passes

    assert jumps_a_pass(build_model(two_distant_modes()[0])) > 2 * jumps_a_pass(six_taxa().model)


def test_no_chain_of_a_diffuse_tree_jumps_far_down():
    """The jumps are fitted to few states here, which recur, and among which are the chains' own."""
    generator, n_taxa = np.random.default_rng(0), 300
    tree, lengths = random_topologies(n_taxa, 1, generator)[0], generator.exponential(5e-4, 2 * n_taxa - 3)
    model = build_model(simulate_alignment(tree, lengths, 100, 0, "jc69"))
    found = search_topologies(model, 0, effort=0.1)
    sampler = Sampler.start(model, None, Goal(Sampling().sized_for(n_taxa, model.work), 0), found)
    seen = [found.settled.log_likelihood]
    for _ in range(10):
        sampler.step()
        seen.append(sampler.state.chains.log_likelihood.copy())
    assert np.concatenate(seen).min() > np.median(seen[6]) - 6 * seen[6].std()
