import pytest
import torch
from tiny_runs import SEQUENCES

import vbpinf

pytestmark = pytest.mark.skipif(not torch.cuda.is_available(), reason="needs a CUDA device")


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
