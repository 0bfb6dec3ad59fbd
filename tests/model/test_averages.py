"""Averages over models, against each model's own evidence."""

import itertools
from collections import Counter
from functools import cache

import numpy as np
import pytest
from enumeration import Enumeration, chains_from, identical_starts
from model.samples import sample
from scipy import stats
from scipy.special import logsumexp, softmax

import vbpinf
from vbpinf.data.layout import Layout, Partition
from vbpinf.data.newick import parse_tree
from vbpinf.model.averages import Matrices, Selector
from vbpinf.model.guide import rough_tree
from vbpinf.model.joint import PhyloModel, build_model
from vbpinf.model.parameters import ParameterSpace
from vbpinf.moves.sweep import sweep
from vbpinf.moves.switches import switch_models

DNA = {"a": "AAAACCCCGGTTAGCTAC", "b": "AGAGCTCTGGTTAGCTAA", "c": "GGAATCCTGATTAGCCAC"}
PROTEIN = {"a": "MKLEFPQIVS", "b": "MKIEFPQVVT", "c": "MRLEYPEIIS"}
WEIGHTS = {"wag": 0.5, "mtmam": 0.2, "poisson": 0.2, "jtt": 0.1}


@cache
def submodel_evidences():
    """By MrBayes's code. Each is the mean likelihood under SYM of rates drawn from the submodel's prior."""
    model, generator, count, found = build_model(DNA, "sym"), np.random.default_rng(0), 2000, {}
    trees = identical_starts(model, count).children
    for code in itertools.product(range(6), repeat=6):
        if all(digit <= max(code[:place], default=-1) + 1 for place, digit in enumerate(code)):
            sizes = np.bincount(code)
            rates = (generator.dirichlet(sizes, count) / sizes)[:, code]
            lengths, ratios = generator.exponential(0.1, (count, 3)), np.log(rates[:, :5] / rates[:, 5:])
            values = model.compiled.log_likelihood(trees, lengths, ratios).value
            found[int("".join(str(digit + 1) for digit in code))] = logsumexp(values) - np.log(count)
    return found


def test_the_moves_visit_the_submodels_by_their_evidence():
    model, evidences = build_model(DNA, "gtr_mixed+FQ"), submodel_evidences()
    chains, seen = chains_from(model, identical_starts(model, 400)), Counter()
    covariance = np.diag([1.0] * 6 + [0.1])
    for count in 20, *[1] * 40:
        sweep(model, chains, count=count, covariance=covariance)
        seen.update(model.space.named(chains.parameters)["gtrsubmodel"].tolist())
    expected = softmax(list(evidences.values()))
    found = np.array([seen[code] for code in evidences]) / seen.total()
    digits = np.array([list(str(code)) for code in evidences])
    shared = (digits[:, :, None] == digits[:, None, :]).T
    assert len(evidences) == 203 and np.abs(shared @ expected - shared.mean(2)).max() > 0.1
    np.testing.assert_allclose(shared @ found, shared @ expected, atol=0.025)


def test_the_submodels_prior_has_the_density_that_gives_their_mean_evidence():
    model, generator, count = build_model(DNA, "gtr_mixed+FQ"), np.random.default_rng(1), 100_000
    proposal = stats.multivariate_t(np.zeros(6), df=8, seed=1)
    points, trees = proposal.rvs(count), identical_starts(model, count).children
    likelihoods = model.compiled.log_likelihood(trees, generator.exponential(0.1, (count, 3)), points).value
    log_weights = likelihoods + model.space.log_prior(points)[0] - proposal.logpdf(points)
    expected = logsumexp(list(submodel_evidences().values())) - np.log(203)
    assert logsumexp(log_weights) - np.log(count) == pytest.approx(expected, abs=0.04)
    assert Enumeration(model, 1 << 16).log_evidence == pytest.approx(expected, abs=0.04)


def test_a_run_gives_each_matrix_its_probability_and_the_average_its_evidence(tmp_path):
    rows = PROTEIN | {"d": "-" * 10}  # It says nothing, and gives the run a tree to infer.
    keys = {"model.matrices": list(WEIGHTS), "model.matrix_weights": list(WEIGHTS.values())}
    summary = vbpinf.fit(rows, model="mixed", out=tmp_path / "run", tracker="none", **keys).summary
    evidences = np.array([Enumeration(build_model(rows, name), 1 << 13).log_evidence for name in WEIGHTS])
    joint = evidences + np.log(list(WEIGHTS.values()))
    ((average,), ranking) = summary["model_averages"], summary["model_ranking"]
    found = {row["model"].lower(): row["probability"] for row in average["models"]}
    assert [found.get(name, 0.0) for name in WEIGHTS] == pytest.approx(softmax(joint), abs=0.04)
    assert summary["evidence"]["value"] == pytest.approx(logsumexp(joint), abs=0.1)
    assert (ranking[0]["model"].lower(), ranking[0]["chosen"]) == (list(WEIGHTS)[joint.argmax()], True)
    assert ranking[0]["value"] == pytest.approx(evidences[joint.argmax()], abs=0.15)


def test_switches_are_exact_even_where_the_layout_is_wrong():
    """Two partitions each choose a matrix, in a layout that all but hides the likeliest."""
    keys = {"name": "mixed", "matrices": list(WEIGHTS), "matrix_weights": list(WEIGHTS.values())}
    halves = [tuple(range(5)), tuple(range(5, 10))]
    layout = Layout(tuple(Partition(str(sites), sites, "protein") for sites in halves))
    usual = build_model(PROTEIN, keys, layout=layout, link="rate")
    wrong = dict.fromkeys((0, 1), Matrices(WEIGHTS, np.array([-200.0, 0.0, -3.0, -40.0])))
    model = PhyloModel(ParameterSpace(usual.partitions, "rate", wrong), usual.geometry, "numba")
    chains = chains_from(model, identical_starts(model, 1500))
    for _ in range(8):
        switch_models(model, chains, 1.0)
    one = chains.children[:1], chains.lengths[:1], np.empty((1, 0))
    each = [
        build_model(PROTEIN, name, layout=layout, link="rate").compiled.by_partition(*one)[0]
        for name in WEIGHTS
    ]
    expected = softmax(np.transpose(each) + np.log(list(WEIGHTS.values())), axis=1)
    found = [np.bincount(wrong[0].selector.models(own), minlength=4) / 1500 for own in chains.parameters.T]
    assert expected[:, 0].min() > 0.3
    np.testing.assert_allclose(found, expected, atol=0.04)
    whole = model.compiled.log_likelihood(chains.children, chains.lengths, chains.parameters).value
    np.testing.assert_allclose(chains.log_likelihood, whole)


def test_partitions_have_their_own_model_unless_linked():
    alignment, layout = sample(
        4, *[("dna", 20, "gtr_mixed"), ("protein", 10, "mixed")] * 2, ("dna", 9, "GTR")
    )
    for link, groups in (None, [(0,), (1,), (2,), (3,)]), ("exchangeabilities", [(0, 2), (1, 3)]):
        space = build_model(alignment, layout=layout, link=link).space
        assert [block.partitions for block, _ in space.averages] == groups


def test_a_hopeless_model_keeps_its_prior_weight():
    selector = Selector(np.array([0.1, 0.2, 0.3, 0.4]), np.array([-1e5, 0.0, -2e5, -3.0]), 6.0)
    models = selector.models(selector.sample(np.random.default_rng(0).random((20_000, 2))))
    assert np.bincount(models) / len(models) == pytest.approx(selector.weights, abs=0.01)
    edges = np.r_[-np.inf, selector.cuts, np.inf]
    widths = np.maximum(np.diff(stats.norm.cdf(edges)), -np.diff(stats.norm.sf(edges)))
    masses = widths * np.exp(selector.log_heights[selector.order]) / stats.norm.pdf(0)
    assert masses == pytest.approx(selector.weights[selector.order])


def test_neighbour_joining_recovers_additive_distances():
    distances = np.array(
        [[0, 5, 9, 9, 8], [5, 0, 10, 10, 9], [9, 10, 0, 8, 7], [9, 10, 8, 0, 3], [8, 9, 7, 3, 0]]
    )
    expected = parse_tree("((a:2,b:3):3,c:4,(d:2,e:1):2);", tuple("abcde"))
    for found, wanted in zip(rough_tree(distances.astype(float)), expected, strict=True):
        np.testing.assert_allclose(found, wanted)
