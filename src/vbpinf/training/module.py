"""The LightningModule: one training step of VBPI-NF (Zhang 2020, algorithm 1)."""

import math
from typing import Any

import lightning.pytorch as pl
import numpy as np
import torch

from vbpinf.errors import VbpinfError
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.streams import open_streams
from vbpinf.training.estimators import ESTIMATORS, normalised
from vbpinf.training.fused import FusedParticles
from vbpinf.training.gradients import AutogradParticles, make_optimizer
from vbpinf.training.optimizer import RowOptimizer
from vbpinf.training.plan import Plan
from vbpinf.variational.approximation import Approximation

_MOST_SKIPS_IN_A_ROW = 50


class VbpiModule(pl.LightningModule):
    """Fits an approximation to a model. A batch is a range of step numbers, which spreads Lightning's cost.

    `resumed` is what `export` gave at the end of an earlier batch.
    """

    optimizer: RowOptimizer

    def __init__(
        self,
        approximation: Approximation,
        model: PhyloModel,
        plan: Plan,
        resumed: dict[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.sbn = approximation.sbn
        self.base = approximation.branches.base
        self.flows = approximation.branches.flows
        self.model_parameters = approximation.branches.model_parameters
        self.likelihood = model
        # In a tuple, so that its parts are not registered a second time.
        self._whole = (approximation,)
        self.plan, self.resumed = plan, resumed
        drawer = FusedParticles if FusedParticles.fits(approximation) else AutogradParticles
        self._draw_particles = drawer(approximation, model, with_score=not plan.paper)
        skips: list[int] = resumed["skips"] if resumed else [0, 0]
        self.skipped_steps, self._skips_in_a_row = skips

    @property
    def approximation(self) -> Approximation:
        return self._whole[0]

    def configure_optimizers(self) -> RowOptimizer:
        self.optimizer = make_optimizer(self.plan, self.approximation)
        if self.resumed:
            self.optimizer.restore(self.resumed["optimizer"])
        return self.optimizer

    def export(self) -> dict[str, Any]:
        """Everything but the parameters that the next step depends on."""
        return {"optimizer": self.optimizer.export(), "skips": [self.skipped_steps, self._skips_in_a_row]}

    def transfer_batch_to_device(self, batch: range, device: torch.device, dataloader_idx: int) -> range:
        return batch

    def training_step(self, batch: range, batch_index: int) -> dict[str, Any]:
        """Take the batch's steps. Returns the unannealed log weights of those that were not skipped."""
        particles = self.plan.particles
        streams = open_streams(
            self.plan.seed, self.plan.purpose, len(batch) * particles, batch[0] * particles
        )
        with np.errstate(all="ignore"):
            taken = [self._step(*pair) for pair in zip(batch, streams.reshape(-1, particles), strict=True)]
        return {"log_weights": np.ravel([weights for weights in taken if weights is not None])}

    def on_train_end(self) -> None:
        self.optimizer.release()

    def _step(self, step: int, streams: Words) -> Floats | None:
        beta = float(self.plan.inverse_temperatures[step])
        particles = self._draw_particles(streams)
        log_weights = beta * particles.log_likelihood + particles.log_prior_ratio
        gradients = None
        if math.isfinite(log_weights.sum()):
            shares = normalised(log_weights)
            if not self.plan.paper:
                # Halfway to the ELBO's weights, so that poor draws are mended too and not just ignored.
                shares = (shares + 1 / len(shares)) / 2
            gradients = particles.backward(beta, shares, ESTIMATORS[self.plan.estimator](log_weights))
        if self.optimizer.descend(gradients):
            if self._skips_in_a_row:
                self._skips_in_a_row = 0
            return particles.log_likelihood + particles.log_prior_ratio
        self._count_skip(step)
        return None

    def _count_skip(self, step: int) -> None:
        self.skipped_steps += 1
        self._skips_in_a_row += 1
        if self._skips_in_a_row >= _MOST_SKIPS_IN_A_ROW:
            raise VbpinfError(
                f"Training diverged: {_MOST_SKIPS_IN_A_ROW} steps in a row, up to step {step + 1}, gave "
                "numbers that are not finite. Start a new run with smaller step sizes "
                "(schedule.length_step_size, flow.step_size) or fewer layers."
            )
