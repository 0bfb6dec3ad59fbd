"""The LightningModule: one training step of VBPI-NF (Zhang 2020, algorithm 1)."""

from typing import Any

import lightning.pytorch as pl
import numpy as np
import torch

from vbpinf.errors import VbpinfError
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.streams import open_streams
from vbpinf.training.estimators import ESTIMATORS, normalised
from vbpinf.training.gradients import branch_loss_terms, make_optimizer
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
        self.skipped_steps, self._skips_in_a_row = resumed["skips"] if resumed else (0, 0)

    @property
    def approximation(self) -> Approximation:
        return self._whole[0]

    def configure_optimizers(self) -> RowOptimizer:
        self.optimizer = make_optimizer(self.plan, self.approximation.branches, self.sbn, self.sbn.compiled)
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
        taken = [self._step(*pair) for pair in zip(batch, streams.reshape(-1, particles), strict=True)]
        return {"log_weights": np.ravel([weights for weights in taken if weights is not None])}

    def on_train_end(self) -> None:
        self.optimizer.release()

    def _step(self, step: int, streams: Words) -> Floats | None:
        beta = float(self.plan.inverse_temperatures[step])
        trees = self.sbn.sample(streams)
        log_q_tree = self.sbn.log_prob(trees)
        edges = self.approximation.layout.edges(trees)
        draw = self.approximation.branches.draw(edges, streams, with_score=not self.plan.paper)
        log_likelihood, log_prior = self.likelihood.log_densities(
            trees.children, draw.log_lengths, draw.parameters
        )

        likelihood, prior, tree, branches = (
            term.numpy(force=True) for term in (log_likelihood, log_prior, log_q_tree, draw.log_density)
        )
        with np.errstate(invalid="ignore"):
            log_weights = beta * likelihood + prior - tree - branches
        if np.isfinite(log_weights).all():
            shares = normalised(log_weights)
            if not self.plan.paper:
                # Halfway to the ELBO's weights, so that poor draws are mended too and not just ignored.
                shares = (shares + 1 / len(shares)) / 2
            terms = branch_loss_terms(draw, log_likelihood, log_prior, beta, shares)
            signal = ESTIMATORS[self.plan.estimator](log_weights)
            terms.append((log_q_tree, torch.from_numpy(-signal).to(log_q_tree.device)))
            torch.autograd.backward(*zip(*terms, strict=True))
        if self.optimizer.descend():
            self._skips_in_a_row = 0
            return log_weights + (1 - beta) * likelihood
        self._count_skip(step)
        return None

    def _count_skip(self, step: int) -> None:
        self.skipped_steps += 1
        self._skips_in_a_row += 1
        if self._skips_in_a_row >= _MOST_SKIPS_IN_A_ROW:
            raise VbpinfError(
                f"Training diverged: {_MOST_SKIPS_IN_A_ROW} steps in a row, up to step {step + 1}, gave numbers "
                "that are not finite. Start a new run with smaller step sizes "
                "(schedule.length_step_size, flow.step_size) or fewer layers."
            )
