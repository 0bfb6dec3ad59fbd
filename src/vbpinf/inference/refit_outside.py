"""What the refit needs of a topology model, for one of a researcher's own."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np
import torch

from vbpinf.numerics.arrays import Floats
from vbpinf.support.index import Located
from vbpinf.trees.topology import WeightedTopologies, merge
from vbpinf.variational.approximation import Approximation

_TREES_IN_A_STEP, _STEPS = 64, 200


class OutsideNetwork:
    """It answers as a `CladeNetwork` does."""

    worth = 0.0

    def __init__(self, q: Approximation, step_size: float, generator: np.random.Generator) -> None:
        self._q, self._step_size, self._generator = q, step_size, generator
        trees = merge(*q.index.batches)
        possible = np.isfinite(q.topology_log_probs(trees.children))
        self.support = WeightedTopologies(trees.children[possible], trees.weights[possible])

    def frozen(self) -> Callable[[Located], Floats]:
        then = self._state()

        def log_q(trees: Located) -> Floats:
            now = self._state()
            self._q.topologies.load_state_dict(then)
            values = self._q.topology_log_probs(trees.children) if len(trees.children) else np.empty(0)
            self._q.topologies.load_state_dict(now)
            return values

        return log_q

    def fit_to(self, sample: WeightedTopologies) -> None:
        """By the model's own method of this name, or else by Adam, whose result must fit better to stand."""
        model: Any = self._q.topologies
        if hasattr(model, "fit_to"):
            with torch.no_grad():
                model.fit_to(sample)
            return
        before, shares = self._state(), sample.weights / sample.weights.sum()
        to_beat = shares @ self._q.topology_log_probs(sample.children)
        with torch.random.fork_rng(devices=[]):  # For dropout.
            torch.default_generator.manual_seed(int(self._generator.integers(2**63)))
            self._climb(sample, shares.cumsum())
        if not shares @ self._q.topology_log_probs(sample.children) > to_beat:
            model.load_state_dict(before)

    @torch.enable_grad()
    def _climb(self, sample: WeightedTopologies, ends: Floats) -> None:
        model = self._q.topologies.train()
        optimizer = torch.optim.Adam(model.parameters())
        for step in range(_STEPS):
            # A systematic sample, whose heavy trees have next to no noise.
            points = (np.arange(_TREES_IN_A_STEP) + self._generator.random()) / _TREES_IN_A_STEP
            rows, counts = np.unique(np.searchsorted(ends[:-1], points), return_counts=True)
            log_q = model.log_prob(self._q.index.locate(sample.children[rows]))
            log_q.backward(torch.from_numpy(-counts / _TREES_IN_A_STEP).to(log_q.dtype))
            for parameter in model.parameters():
                parameter.grad = None if parameter.grad is None else parameter.grad.to_dense()
            optimizer.param_groups[0]["lr"] = self._step_size * (1 - step / _STEPS)
            optimizer.step()
            optimizer.zero_grad()
        model.eval()

    def _state(self) -> dict[str, Any]:
        return copy.deepcopy(self._q.topologies.state_dict())
