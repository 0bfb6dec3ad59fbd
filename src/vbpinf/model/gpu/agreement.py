"""The GPU's kernel is used only once it has agreed with the CPU's, on this GPU and this model."""

from functools import partial
from typing import NamedTuple

import numpy as np
import torch

from vbpinf.errors import VbpinfError
from vbpinf.model.compiled import CompiledModel
from vbpinf.model.first_guess import first_guess
from vbpinf.trees.generate import random_topologies

_INSTEAD = "Use backend=numba, which keeps the likelihood on the CPU."


class Disagreement(NamedTuple):
    """The largest of each kind, as a share of the tree's log-likelihood or of its largest derivative."""

    value: float
    gradient: float
    between_launches: float


# Far above float32's rounding. A race would differ from one launch to the next.
ALLOWED = Disagreement(1e-4, 2e-3, 0.0)


def differences(cpu: CompiledModel, gpu: CompiledModel, count: int = 3) -> Disagreement:
    """On random trees, whose lengths span four orders of magnitude and whose likelihoods are tiny."""
    generator, n_edges, guess = np.random.default_rng(0), cpu.geometry.n_edges, first_guess(cpu.space)
    lengths = 10 ** generator.uniform(-4, 0, (count, n_edges))
    trees = random_topologies((n_edges + 3) // 2, count, generator).astype(np.int32), lengths
    parameters = guess + 0.1 * generator.standard_normal((count, len(guess)))
    right, found, again = (
        np.column_stack([one.value, one.by_lengths * lengths, one.by_parameters])
        for one in (model.of_branches(trees, parameters, True) for model in (cpu, gpu, gpu))
    )
    values = np.column_stack([found[:, 0], gpu.of_branches(trees, parameters, False).value])

    def largest(ours: np.ndarray, theirs: np.ndarray) -> float:
        # Without data the true values are zero, and each edge still rounds.
        return float((np.abs(ours - theirs).max(1) / (np.abs(theirs).max(1) + n_edges / 10)).max())

    return Disagreement(
        largest(values, right[:, :1]), largest(found[:, 1:], right[:, 1:]), largest(again, found)
    )


def on_gpu(cpu: CompiledModel, device: torch.device) -> CompiledModel:
    try:
        from vbpinf.model.gpu.pruner import TritonPruner

        gpu = cpu.with_pruners(partial(TritonPruner, device=device))
        found = differences(cpu, gpu)
    except VbpinfError:
        raise
    except Exception as error:  # No C compiler, an old GPU: Triton's failures have no common class.
        cause = (str(error).strip() or type(error).__name__).splitlines()[-1]
        raise VbpinfError(
            f"Triton cannot run the likelihood on {device}: {cause.rstrip('.')}. {_INSTEAD}"
        ) from error
    if not all(np.less_equal(found, ALLOWED)):
        raise VbpinfError(
            f"The likelihood on {device} differs from the CPU's, by {found.value:.1e} of its value and "
            f"{found.gradient:.1e} of its gradient, and by {found.between_launches:.1e} between two "
            f"launches. {_INSTEAD}"
        )
    return gpu
