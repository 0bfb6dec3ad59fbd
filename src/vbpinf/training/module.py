"""The LightningModule: the training steps of VBPI-NF (Zhang 2020, algorithm 1)."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import lightning.pytorch as pl
import numpy as np
import torch

from vbpinf.errors import VbpinfError
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.arrays import Floats, Words
from vbpinf.numerics.streams import derive_seed, open_streams
from vbpinf.training.estimators import curve_bounds, length_weights, topology_weights
from vbpinf.training.fused import particles_of
from vbpinf.training.gradients import AutogradParticles, Particles, make_optimizer
from vbpinf.training.habits import Habits, is_hooked
from vbpinf.training.kept_state import restore_state, state_of
from vbpinf.training.optimizer import RowOptimizer
from vbpinf.training.plan import Plan
from vbpinf.training.schedule import STEPS_PER_BATCH
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.flows.flow import Flow

_MOST_SKIPS_IN_A_ROW = 50
_EPOCHS = 50
# A draw that breaks a constraint counts as this many nats worse than the worst of its step's others.
_PENALTY = 10.0


class TrainingModule(pl.LightningModule):
    """Fits an approximation to a model. `vbpinf.VbpiModule` builds one from an alignment.

    One of Lightning's steps is a batch of `steps_per_batch` of the plan's, which spreads Lightning's cost.
    An epoch is a fiftieth of the plan. `resumed` is what `export` gave at the end of an earlier batch.
    """

    optimizer: RowOptimizer

    def __init__(
        self,
        approximation: Approximation,
        model: PhyloModel,
        plan: Plan,
        resumed: dict[str, Any] | None = None,
        steps_per_batch: int = STEPS_PER_BATCH,
    ) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.sbn = approximation.topologies  # Any family, under the name that checkpoints have.
        self.base = approximation.branches.base
        self.flows = approximation.branches.flows
        self.model_parameters = approximation.branches.model_parameters
        self.likelihood = model
        # In a tuple, so that its parts are not registered a second time.
        self._whole = (approximation.train(),)
        self.plan, self.resumed, self.steps_per_batch = plan, resumed, steps_per_batch
        # Logging and epochs cost as much as several steps, so they are left out where nothing listens.
        self.is_watched = True
        self._batches_per_epoch = math.ceil(plan.steps / steps_per_batch / _EPOCHS)
        self._draw_particles = particles_of(approximation, model, plan.schedule.path_gradient)
        self._habits: Habits | None = None
        self._clip_value: float | None = None
        self.skipped_steps = self._skips_in_a_row = self._counted_steps = 0
        if resumed:
            self._restore(resumed)

    @property
    def approximation(self) -> Approximation:
        return self._whole[0]

    def export(self) -> dict[str, Any]:
        """Everything but the parameters that the next step depends on."""
        ours = self._our_optimizer
        return {"optimizer": ours.export() if ours else {"steps_taken": self.steps_taken}} | self._progress()

    @property
    def steps_taken(self) -> int:
        return ours.steps_taken if (ours := self._our_optimizer) else self._counted_steps

    def settle(self) -> None:
        """Bring every row up to date, so that the parameters can be read from outside a step."""
        if ours := self._our_optimizer:
            ours.settle()

    def configure_callbacks(self) -> list[pl.Callback]:
        # Lightning is about to refuse clipping under manual optimisation. The first step gives it back.
        self._clip_value, self.trainer.gradient_clip_val = self.trainer.gradient_clip_val, None
        return []

    def setup(self, stage: str) -> None:
        trainer = self.trainer
        if trainer.world_size > 1 or trainer.precision != "32-true":
            raise VbpinfError("vbpinf trains on one device, and chooses its own precision. Give devices=1.")

    def _apply(self, fn: Callable[[torch.Tensor], torch.Tensor], recurse: bool = True) -> "TrainingModule":
        """Lightning moves a module whole, but each part stays where the module's `device` put it."""
        probe = fn(torch.zeros(1, dtype=torch.float32))
        if probe.dtype != torch.float32:
            raise VbpinfError("vbpinf chooses its own precision, so a module cannot be converted.")
        if not probe.is_cpu and self.likelihood.device.type == "cpu":
            raise VbpinfError("This fit was built for the CPU. Give it device='cuda', or accelerator='cpu'.")
        return self

    def configure_optimizers(self) -> Any:
        """An override may return optimisers of its own, and schedulers, which step after every batch."""
        self.optimizer = make_optimizer(self.plan, self.approximation)
        if self.resumed and "moments" in self.resumed["optimizer"]:
            self.optimizer.restore(self.resumed["optimizer"])
        return self.optimizer

    def train_dataloader(self) -> "_Batches":
        return _Batches(self._batches_per_epoch if self.is_watched else self.plan.steps)

    def on_train_batch_start(self, batch: Any, batch_index: int) -> int | None:
        if self.steps_taken < self.plan.steps:
            return None
        self.trainer.should_stop = True
        return -1

    def training_step(self, batch: Any, batch_index: int) -> dict[str, Any]:
        """Take the next steps. Returns them, and the unannealed log weights of those not skipped."""
        first, habits = self.steps_taken, self._habits_of_this_fit()
        steps = range(first, min(first + self.steps_per_batch, self.plan.steps))
        taken: list[Floats] = []
        # Lightning counts a step when its wrapper of an optimiser is called.
        counter: Any = self.trainer.strategy._lightning_optimizers[0]
        if habits.are_present():
            counter._on_before_step()
            taken.append(self.take_steps(steps, habits))
            counter._on_after_step()
        else:
            counter.step(lambda: taken.append(self.take_steps(steps)))
        if self.is_watched:
            self._report(taken[0], steps[-1])
        if steps.stop == self.plan.steps:
            self.trainer.should_stop = True
        return {"steps": steps, "log_weights": taken[0]}

    def take_steps(self, steps: range, habits: Habits | None = None) -> Floats:
        if not any(parameter.requires_grad for parameter in self.parameters()):
            raise VbpinfError("Every parameter has requires_grad=False, so there is nothing to train.")
        plan, draw = self.plan, self._particles_by_autograd() if habits else self._draw_particles
        streams = open_streams(
            plan.seed, plan.purpose, len(steps) * plan.particles, steps[0] * plan.particles
        )
        with np.errstate(all="ignore"), torch.random.fork_rng(devices=[]):
            # For dropout, and other noise of a researcher's own.
            torch.default_generator.manual_seed(derive_seed(plan.seed, f"{plan.purpose} noise {steps[0]}"))
            taken = [
                self._step(step, draw(own), habits)
                for step, own in zip(steps, streams.reshape(len(steps), -1), strict=True)
            ]
        self._counted_steps = steps.stop
        return np.ravel([weights for weights in taken if weights is not None])

    def on_train_end(self) -> None:
        if ours := self._our_optimizer:
            ours.release()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint |= self._progress()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        # Loaded outside a trainer, it gets no optimiser's state either, and its schedule begins again.
        self._restore(checkpoint | ({} if self._trainer else {"steps_taken": 0}))

    def _progress(self) -> dict[str, Any]:
        return {
            "skips": [self.skipped_steps, self._skips_in_a_row],
            "steps_taken": self.steps_taken,
            "estimator": state_of(self.plan.estimator),
        }

    def _restore(self, progress: dict[str, Any]) -> None:
        self.skipped_steps, self._skips_in_a_row = progress["skips"]
        self._counted_steps = progress.get("steps_taken", 0)
        restore_state(self.plan.estimator, progress.get("estimator", {}))

    @property
    def _our_optimizer(self) -> RowOptimizer | None:
        in_use = self._trainer.optimizers if self._trainer else [self.optimizer]
        return next((each for each in in_use if isinstance(each, RowOptimizer)), None)

    def _habits_of_this_fit(self) -> Habits:
        """Not in a hook of Lightning's, which a subclass might override without calling ours."""
        trainer = self.trainer
        if self._habits is None or self._habits.optimizers is not trainer.optimizers:
            trainer.gradient_clip_val = trainer.gradient_clip_val or self._clip_value
            self._habits = Habits(self)
        return self._habits

    def _particles_by_autograd(self) -> Callable[[Words], Particles]:
        # A flow's own `carry` gives the path derivative without calling the flow, and so its hooks.
        hooked = (flow for flow in self.flows if isinstance(flow, Flow) and is_hooked(flow))
        bypassed = any(type(flow).carry is not Flow.carry for flow in hooked)
        with_score = self.plan.schedule.path_gradient and not bypassed
        return AutogradParticles(self.approximation, self.likelihood, with_score)

    def _report(self, log_weights: Floats, step: int) -> None:
        bounds = curve_bounds(log_weights)
        if finite := {name: value for name, value in bounds.items() if math.isfinite(value)}:
            self.log_dict(finite, prog_bar=True, on_step=True, on_epoch=True, batch_size=len(log_weights))
        self.log("inverse_temperature", float(self.plan.inverse_temperatures[step]))
        for config in self.trainer.lr_scheduler_configs:
            scheduler: Any = config.scheduler
            on_plateau = isinstance(scheduler, torch.optim.lr_scheduler.ReduceLROnPlateau)
            scheduler.step(*[bounds["elbo"]] * on_plateau)

    def _step(self, step: int, particles: Particles, habits: Habits | None) -> Floats | None:
        beta = float(self.plan.inverse_temperatures[step])
        log_weights = beta * particles.log_likelihood + particles.log_prior_ratio
        backward, constraints = None, self.likelihood.constraints
        held = constraints.holds(particles.children) if constraints.is_loose else None
        if held is not None:
            log_weights[~held] = log_weights[held].min() - _PENALTY if held.any() else 0.0
        if math.isfinite(log_weights.sum()):
            estimator, even = self.plan.estimator, self.plan.schedule.elbo_share
            shares = length_weights(estimator, log_weights, particles.by_path, even)
            if held is not None:
                shares = shares * held
            backward = partial(particles.backward, beta, shares, topology_weights(estimator, log_weights))
        if habits:
            has_moved = habits.descend(backward, -log_weights.mean())
        else:
            has_moved = self.optimizer.descend(backward() if backward else None)
        if has_moved:
            if self._skips_in_a_row:
                self._skips_in_a_row = 0
            unannealed = particles.log_likelihood + particles.log_prior_ratio
            return unannealed if held is None else np.where(held, unannealed, -np.inf)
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


class _Batches:
    """An epoch's batches are only counted: the optimiser knows which step is next, so there is no state."""

    def __init__(self, count: int) -> None:
        self._count = count

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[int]:
        return iter(range(self._count))

    def state_dict(self) -> dict[str, Any]:
        return {}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        pass
