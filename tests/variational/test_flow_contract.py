"""The contract must catch each mistake that a new flow can make."""

import pytest
import torch

from vbpinf.variational.flows.contract import check_flow
from vbpinf.variational.flows.flow import Flow


class Stretch(Flow):
    def __init__(self, setup, mistake=None):
        super().__init__()
        self.table, self.mistake = setup.table(1), mistake
        self.shift = 0.0
        if mistake == "idle parameter":
            self.spare = torch.nn.Parameter(torch.zeros(1))
        if mistake == "unsaved state":
            self.shift = torch.rand((), generator=setup.generator)
        if mistake == "kernel":
            self.shift = float(setup.compiled)

    def offset(self, edges):
        if self.mistake == "edge order":
            return torch.arange(edges.centre.shape[1])
        return edges.centre.mean(0) if self.mistake == "batch" else self.shift

    def forward(self, x, edges):
        log_scale = self.table(edges)[..., 0]
        log_det = log_scale.mean(1) if self.mistake == "determinant" else log_scale.sum(1)
        if self.mistake == "three taxa":
            log_det = log_det + 0 * x[:, edges.n_taxa :].mean(1)
        return x * log_scale.exp() + self.offset(edges), log_det[
            :, None
        ] if self.mistake == "shape" else log_det

    def inverse(self, y, edges):
        if self.mistake in ("determinant", "no inverse"):
            return None
        log_scale = self.table(edges)[..., 0]
        sign = -1 if self.mistake == "inverse's sign" else 1
        return (y - self.offset(edges)) / log_scale.exp(), sign * log_scale.sum(1)

    def carry(self, x, score, edges):
        return (*self(x, edges), score) if self.mistake == "score" else super().carry(x, score, edges)


@pytest.mark.parametrize("mistake", [None, "no inverse"])
def test_a_sound_flow_passes_and_leaves_the_global_generator_alone(mistake):
    state = torch.get_rng_state()
    check_flow(Stretch, mistake=mistake)
    assert torch.equal(state, torch.get_rng_state())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ("shape", "must return"),
        ("three taxa", r"not finite \(3 taxa"),
        ("edge order", "order of the internal edges"),
        ("batch", "other trees of the batch"),
        ("determinant", "not its Jacobian's"),
        ("inverse's sign", "has an inverse that"),
        ("score", "wrong score"),
        ("idle parameter", "gives spare no gradient"),
        ("unsaved state", "saved and loaded"),
        ("kernel", "other values when compiled"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(AssertionError, match=message):
        check_flow(Stretch, mistake=mistake)
