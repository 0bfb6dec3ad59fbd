import pytest
import torch
from fake_gpu import FakeGpu
from tiny_runs import SEQUENCES, TINY

import vbpinf
from vbpinf.settings.machine import computing_with
from vbpinf.variational.flows.copula import Copula

needs_a_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


@pytest.fixture
def on_a_fake_gpu(monkeypatch):
    """Lightning wants a real device, so the module's own steps are taken without it."""

    def train(module, *_):
        module.configure_optimizers()
        module.take_steps(range(module.plan.steps))
        module.resumed = module.export()
        module.configure_optimizers().release()

    monkeypatch.setattr("vbpinf.settings.machine.count_gpus", lambda: 1)
    monkeypatch.setattr("vbpinf.training.trainer.train", train)
    return FakeGpu()


@pytest.mark.parametrize(
    "choices",
    [
        {"flow": "copula", "model": "hky", "rates": "invgamma", "partitions": "codon"},
        {"flow": "planar", "layers": 2, "schedule": "paper", "branch_prior": "gammadir"},
        {"flow": "realnvp", "layers": 2, "model": "gtr"},
    ],
    ids=lambda choices: choices["flow"],
)
def test_a_whole_run_keeps_its_tensors_on_one_device(choices, on_a_fake_gpu):
    keys = TINY | choices | {"refine": "auto", "sampling.max_sweeps": 8, "progress": False, "threads": 1}
    with on_a_fake_gpu:
        gpu = vbpinf.fit(SEQUENCES, device="cuda", **keys)
    cpu = vbpinf.fit(SEQUENCES, backend="torch", **keys)
    assert on_a_fake_gpu.operations > 500
    assert gpu.summary["elbo"] == pytest.approx(cpu.summary["elbo"], rel=1e-6)


def test_a_tensor_left_on_the_cpu_fails(on_a_fake_gpu, monkeypatch):
    honest = Copula.carry
    monkeypatch.setattr(Copula, "carry", lambda flow, x, *rest: honest(flow, x + torch.zeros(x.shape), *rest))
    with on_a_fake_gpu, pytest.raises(RuntimeError, match="same device") as caught:
        vbpinf.fit(SEQUENCES, device="cuda", progress=False, **TINY)
    assert caught.traceback[-3].name == "<lambda>"


def test_a_gpu_run_asks_for_repeatable_sums():
    with computing_with(1, "cuda"):
        assert torch.are_deterministic_algorithms_enabled()
    assert not torch.are_deterministic_algorithms_enabled()


@needs_a_gpu
def test_a_gpu_repeats_its_numbers():
    keys = TINY | {"device": "cuda", "steps": 300, "fit_only": True, "progress": False}
    assert vbpinf.fit(SEQUENCES, **keys).summary["elbo"] == vbpinf.fit(SEQUENCES, **keys).summary["elbo"]


@needs_a_gpu
@pytest.mark.parametrize("schedule", ["fast", "paper"])
@pytest.mark.parametrize(("flow", "model"), [("copula", "gtr"), ("planar", "jc69"), ("realnvp", "jc69")])
def test_a_gpu_trains_to_the_bounds_of_the_cpu(flow, model, schedule):
    settings = {"flow": flow, "model": model, "schedule": schedule, "steps": 300, "refine": "false"}
    budgets = {"sampling.draws": 5000, "sampling.max_draws": 5000, "sampling.max_sweeps": 10}
    cpu, gpu = (
        vbpinf.fit(SEQUENCES, device=device, progress=False, **settings, **budgets).summary
        for device in ("cpu", "cuda")
    )
    assert gpu["bound_10"]["mean"] == pytest.approx(cpu["bound_10"]["mean"], abs=0.3)
