import itertools

import numpy as np
import pytest
import torch

from vbpinf.conf_files import shipped
from vbpinf.support.index import SupportIndex
from vbpinf.training.estimators import vimco, wake_sleep
from vbpinf.training.schedule import Anneal, Schedule
from vbpinf.trees.generate import all_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.sbn import SBN

PAIRS = torch.tensor(list(itertools.product(range(15), repeat=2)))


def five_taxa(compiled):
    every, generator = all_topologies(5), torch.Generator().manual_seed(0)
    sbn = SBN(SupportIndex(tally(every)), compiled)
    with torch.no_grad():
        sbn.weight.normal_(generator=generator)
    log_q = sbn.log_prob(sbn.index.locate(every))[PAIRS]
    return sbn, log_q, 2 * torch.randn(15, generator=generator, dtype=torch.float64)[PAIRS] - log_q


def gradient(value, sbn):
    return torch.autograd.grad(value, sbn.weight)[0].to_dense()


def mean_estimate(estimator):
    """The estimator's expectation over every pair of trees."""
    sbn, log_q, log_weights = five_taxa(compiled=True)
    signals = torch.tensor(np.array([estimator(pair) for pair in log_weights.detach().numpy()]))
    return gradient((log_q.detach().sum(1, keepdim=True).exp() * signals * log_q).sum(), sbn)


def test_vimco_is_unbiased_for_the_two_sample_bound():
    sbn, log_q, log_weights = five_taxa(compiled=False)
    bound = (log_q.sum(1).exp() * (log_weights.logsumexp(1) - np.log(2))).sum()
    torch.testing.assert_close(mean_estimate(vimco), gradient(bound, sbn), rtol=1e-4, atol=1e-6)


def test_wake_sleep_is_unbiased_for_the_reweighted_score():
    sbn, log_q, log_weights = five_taxa(compiled=False)
    reweighted = ((log_q.sum(1, keepdim=True).exp() * log_weights.softmax(1)).detach() * log_q).sum()
    torch.testing.assert_close(mean_estimate(wake_sleep), gradient(reweighted, sbn), rtol=1e-4, atol=1e-6)


def test_the_papers_annealing_and_decay():
    steps = np.arange(1, 400_001)
    np.testing.assert_allclose(
        Anneal(start=0.001).inverse_temperatures(400_000), np.minimum(1, 0.001 + steps / 100_000)
    )
    factors = Schedule(**shipped("schedule/paper")).step_size_factors(400_000)
    assert factors[[0, 19_999, 20_000, -1]] == pytest.approx([1, 1, 0.75, 0.75**19])


def test_other_annealing_scales_with_the_steps():
    betas = Anneal("geometric", 0.01).inverse_temperatures(800)
    assert betas[[99, 199, 799]] == pytest.approx([0.1, 1, 1])
    assert (Anneal("none").inverse_temperatures(5) == 1).all()
