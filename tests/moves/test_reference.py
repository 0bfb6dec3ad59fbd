import numpy as np
import pytest
from enumeration import chains_from
from scipy import stats

from vbpinf.model.joint import build_model
from vbpinf.moves.reference import Backbone, Reference
from vbpinf.moves.sweep import sweep
from vbpinf.trees.generate import all_topologies
from vbpinf.trees.topology import tally

SEVEN = all_topologies(7)


def backbone_of(tree, internal_edges):
    return Backbone(tree, np.isin(np.arange(11), [*range(7), *internal_edges]))


@pytest.mark.parametrize("internal_edges", [(), (7,), (9,), (8, 10), (7, 8, 9, 10)])
@pytest.mark.parametrize("tree", [0, 400, 944])
def test_resolutions_are_counted_and_drawn_uniformly(tree, internal_edges):
    backbone = backbone_of(SEVEN[tree], internal_edges)
    n_holding = backbone.holds_in(SEVEN).sum()
    assert np.exp(backbone.log_count) == pytest.approx(n_holding)
    drawn = tally(backbone.resolve(20 * n_holding, np.random.default_rng(0)))
    assert len(drawn) == n_holding
    assert backbone.holds_in(drawn.children).all()
    assert n_holding == 1 or stats.chisquare(drawn.weights).pvalue > 1e-4


def test_a_backbone_holds_only_the_splits_that_are_all_but_certain():
    wanted = backbone_of(SEVEN[400], (8, 10))
    holding = wanted.holds_in(SEVEN)
    sample = np.concatenate([wanted.resolve(999, np.random.default_rng(0)), SEVEN[~holding][:1]])
    assert np.array_equal(Backbone.common_to(sample, 0.01).holds_in(SEVEN), holding)
    assert Backbone.common_to(sample, 0.0).free < wanted.free


def test_sweeps_at_the_foot_of_the_path_keep_the_reference():
    model = build_model(dict.fromkeys("abcdefg", "ACG"), rates="gamma", branch_prior="gammadir")
    backbone = backbone_of(SEVEN[400], (9,))
    shapes, rates = np.linspace(0.8, 6.0, 9), np.linspace(200.0, 10.0, 9)
    reference = Reference(backbone, shapes, rates, np.array([0.3]), np.array([[0.2]]))
    starts = reference.draw(1500, np.random.default_rng(0))
    chains = chains_from(model, starts)
    sweep(model, chains, beta=0.0, count=10, reference=reference)

    assert backbone.holds_in(chains.children).all()
    assert (chains.children != starts.children).any(axis=(1, 2)).mean() > 0.9
    assert stats.chisquare(tally(chains.children).weights).pvalue > 1e-3
    assert stats.kstest(chains.parameters[:, 0], stats.norm(0.3, 0.2).cdf).pvalue > 1e-3
    kinds = backbone.kinds(chains.children)
    for kind, (shape, rate) in enumerate(zip(shapes, rates, strict=True)):
        assert stats.kstest(rate * chains.lengths[kinds == kind], stats.gamma(shape).cdf).pvalue > 1e-3
