"""What the tests of both families of topologies share."""

import torch

from vbpinf.numerics.streams import open_streams


def probabilities(family, children):
    return family.log_prob(family.index.locate(children)).exp().detach().numpy()


def assert_kernels_match_plain_pytorch(build):
    """`build(compiled)` gives the same family on either backend."""
    outcomes = []
    for compiled in (True, False):
        family = build(compiled).double()
        log_q = family.log_prob(family.sample(open_streams(0, "test", 12)))
        log_q.backward(torch.linspace(-1, 2, 12, dtype=torch.float64))
        outcomes.append((log_q.detach(), family.weight.grad.to_dense()))
    torch.testing.assert_close(outcomes[0][0], outcomes[1][0], rtol=0, atol=1e-10)
    torch.testing.assert_close(outcomes[0][1], outcomes[1][1], rtol=0, atol=1e-6)
    assert outcomes[0][1].abs().max() > 0.01
