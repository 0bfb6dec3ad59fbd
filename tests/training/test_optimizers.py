import copy

import numpy as np
import pytest
import torch

from vbpinf.numerics.streams import open_streams
from vbpinf.support.index import SupportIndex
from vbpinf.training.adam import LazyAdam
from vbpinf.training.rms import SparseRms
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.settings import FlowSettings

STEPS = 150
FACTORS = 0.75 ** (np.arange(STEPS) // 40)


def approximation(compiled):
    index = SupportIndex(tally(random_topologies(7, 40, np.random.default_rng(0))))
    return Approximation(index, FlowSettings(), np.zeros(2), seed=0, paper=True, compiled=compiled)


def backward(q, step):
    """A loss on two drawn trees, so that most rows are missed by most steps."""
    streams = open_streams(step, "test", 2)
    trees = q.topologies.sample(streams)
    draw = q.branches.draw(q.layout.edges(trees), streams)
    signal = torch.tensor([1.0, -0.5], dtype=torch.float64)
    loss = signal @ q.topologies.log_prob(trees) + (draw.log_lengths**2).sum() + (draw.parameters**2).sum()
    (loss + draw.log_density.sum()).backward()


def assert_same(one, other, tolerance):
    torch.testing.assert_close(one.state_dict(), other.state_dict(), rtol=0, atol=tolerance)


@pytest.mark.parametrize("compiled", [True, False])
def test_lazy_adam_follows_dense_adam(compiled):
    lazy, dense = approximation(compiled), approximation(compiled)
    ours, theirs = LazyAdam([(lazy, 0.01)], FACTORS, compiled), torch.optim.Adam(dense.parameters())
    for step in range(STEPS):
        backward(lazy, step)
        ours.descend()
        backward(dense, step)
        for parameter in dense.parameters():
            parameter.grad = parameter.grad.to_dense()
        theirs.param_groups[0]["lr"] = 0.01 * FACTORS[step]
        theirs.step()
        theirs.zero_grad()
    assert (lazy.branches.base.table.weight - dense.branches.base.table.weight).abs().max() > 0.01
    ours.release()
    assert_same(lazy.branches, dense.branches, 1e-4)
    np.testing.assert_allclose(lazy.topologies.probabilities(), dense.topologies.probabilities(), atol=1e-4)


def test_rms_kernel_matches_its_twin_and_moves_only_used_rows():
    fitted = []
    for compiled in (True, False):
        q = approximation(compiled)
        start, optimizer = copy.deepcopy(q.state_dict()), SparseRms([(q, 0.03)], FACTORS, compiled)
        used = torch.zeros(len(q.branches.base.table.weight), dtype=torch.bool)
        for step in range(40):
            backward(q, step)
            used |= q.branches.base.table.weight.grad.to_dense().ne(0).any(1)
            assert optimizer.descend()
        moved = (q.branches.base.table.weight != start["branches.base.table.weight"]).any(1)
        assert (moved == used).all() and not used.all()
        assert q.branches.flows[0].table.weight[:, 1:].abs().max() <= 0.4
        fitted.append(q)
    assert_same(fitted[0].branches, fitted[1].branches, 1e-4)
    np.testing.assert_allclose(
        fitted[0].topologies.probabilities(), fitted[1].topologies.probabilities(), atol=1e-4
    )


@pytest.mark.parametrize("kind", [SparseRms, LazyAdam])
def test_a_non_finite_gradient_changes_nothing(kind):
    q, untouched = approximation(True), approximation(True)
    optimizer = kind([(q, 0.03)], FACTORS, True)
    backward(q, 0)
    q.branches.model_parameters.mean.grad[0] = torch.nan
    assert not optimizer.descend()
    assert_same(q, untouched, 0)
    assert all(parameter.grad is None for parameter in q.parameters())
