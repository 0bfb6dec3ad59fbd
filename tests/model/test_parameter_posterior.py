"""Q over many partitions' parameters: its density, its inverse and its hand-written gradients."""

import numpy as np
import pytest
import torch
from model.samples import KINDS, sample

from vbpinf.model.joint import build_model
from vbpinf.support.index import SupportIndex
from vbpinf.trees.generate import random_topologies
from vbpinf.trees.topology import tally
from vbpinf.variational.edges import TableLayout
from vbpinf.variational.flows.flow import FlowSetup
from vbpinf.variational.parameters import ParameterPosterior


@pytest.fixture(params=[[], ["alpha"]], ids=["unlinked", "linked"])
def case(request):
    alignment, layout = sample(5, *KINDS["genes"])
    model, generator = build_model(alignment, layout=layout, link=request.param), np.random.default_rng(0)
    children = random_topologies(5, 3, generator)
    index = SupportIndex(tally(children))
    setup = FlowSetup(TableLayout(index), 0, False, True, torch.Generator())
    torch.manual_seed(0)
    posterior = ParameterPosterior(setup, model.initial_parameters(), model.space.groups())
    with torch.no_grad():
        for parameter in posterior.parameters():
            parameter += 0.2 * torch.randn(parameter.shape)
    edges = setup.layout.edges(index.locate(children))
    x, edges.centre, noise = (torch.tensor(generator.normal(size=(3, n))) for n in (7, 7, model.n_parameters))
    return posterior, edges, x, noise


def test_the_determinant_and_the_inverse(case):
    posterior, edges, x, noise = case
    y, parameters, log_det, _, _ = posterior(x, noise, None, edges)
    jacobian = torch.autograd.functional.jacobian(
        lambda both: torch.cat(posterior(both[:, :7], both[:, 7:], None, edges)[:2], 1)[0],
        torch.cat([x, noise], 1),
    )
    assert jacobian[:, 0].slogdet()[1].item() == pytest.approx(log_det.item())
    torch.testing.assert_close(posterior.inverse(y, parameters, edges)[:2], (x, noise))


def test_the_arrays_match_autograd(case):
    posterior, edges, x, noise = case
    expected = posterior(x, noise, -x, edges)
    (expected[0].sin().sum() + expected[1].cos().sum() + 0.7 * expected[2].sum()).backward()
    wanted = {name: parameter.grad.to_dense() for name, parameter in posterior.named_parameters()}
    found, backward = posterior.forward_arrays(
        x.numpy(), edges.centre.numpy(), noise.numpy(), -x.numpy(), edges
    )
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other.detach(), atol=1e-9)
    table = backward(np.cos(found[0]), -np.sin(found[1]), 0.7).table
    posterior.table.weight.grad = posterior.table.row_gradient(*table)
    gradients = {name: parameter.grad.to_dense() for name, parameter in posterior.named_parameters()}
    torch.testing.assert_close(gradients, wanted, atol=1e-4, rtol=1e-4)
