"""The fit: it trains the approximation that the configuration asks for, and nothing else."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

from vbpinf.analysis.divergence import quick_kl_to_reference
from vbpinf.analysis.draws import draw_many
from vbpinf.inference.budgets import fit_budget
from vbpinf.inference.refit import can_refit, refit
from vbpinf.inference.settings import RunSettings
from vbpinf.model.joint import PhyloModel
from vbpinf.numerics.streams import open_streams
from vbpinf.progress import Progress
from vbpinf.support.index import SupportIndex
from vbpinf.support.search import SearchResult
from vbpinf.training.estimators import curve_bounds
from vbpinf.training.plan import Plan, make_plan
from vbpinf.trees.topology import WeightedTopologies
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.start import start_from

# Lightning takes seconds to import, and only training needs it.
if TYPE_CHECKING:
    from vbpinf.training.callbacks import Curves
    from vbpinf.training.module import TrainingModule

# Where the search's restarts hardly overlap, no closed support holds the posterior, so its steps are cut.
_LEAST_COVERAGE, _BRIEF = 0.01, 0.1
_REFIT_DRAWS_PER_STEP, _DRAWS_FOR_A_POINT = 30, 1000


def empty_curves() -> dict[str, Any]:
    """The record that `Curves` fills."""
    return {"rows": [], "steps": 0, "seconds": 0.0, "skipped_steps": 0, "log_weights": []}


@dataclass
class FitState:
    """The support is built from `batches`; only a fit of release 0.2 has more than one.

    `default_steps` are taken unless the schedule names a number. `training` is the optimiser's state, while
    training is under way. `refit_draws` counts those after it.
    """

    batches: list[WeightedTopologies]
    default_steps: int
    weights: dict[str, Any] | None = None
    training: dict[str, Any] | None = None
    curves: dict[str, Any] = field(default_factory=empty_curves)
    refit_draws: int = 0
    done: bool = False


class Fit:
    def __init__(self, model: PhyloModel, settings: RunSettings, state: FitState) -> None:
        self.model, self.state, self._settings = model, state, settings

    @classmethod
    def start(
        cls,
        model: PhyloModel,
        settings: RunSettings,
        candidates: WeightedTopologies | None,
        search: Callable[[], SearchResult] | None = None,
    ) -> "Fit":
        """The search gives the support, unless there are `candidates`, and the fast schedule's start."""
        searched, steps = candidates is None, fit_budget(model, settings).steps
        if candidates is None:
            assert search
            candidates = search().topologies
        fit = cls(model, settings, FitState([candidates], steps))
        if search:
            if not settings.schedule.published_form:
                states, plan = search().plausible_states(len(search().log_joint)), fit.plan()
                start_from(fit.q, states, plan.own_base_step_size or plan.base_step_size)
                fit.state.weights = fit.weights()
            may_cut = searched and not (settings.fit_only or fit.q.topologies.is_open)
            if may_cut and search().coverage < _LEAST_COVERAGE:
                fit.state.default_steps = round(_BRIEF * steps)
        return fit

    @property
    def steps(self) -> int:
        return self._settings.schedule.steps or self.state.default_steps

    @cached_property
    def q(self) -> Approximation:
        settings = self._settings
        q = Approximation(
            SupportIndex(*self.state.batches, alignment=self.model.alignment),
            settings.flow,
            self.model.initial_parameters(),
            settings.seed,
            settings.schedule.published_form,
            settings.compiled,
            self.model.groups(),
            settings.topology,
            self.model,
            settings.base,
        )
        if self.state.weights is not None:
            q.load_state_dict(self.state.weights)
        return q.with_networks_on(settings.device).eval()

    def plan(self) -> Plan:
        settings = self._settings
        return make_plan(
            settings.schedule,
            settings.anneal,
            settings.flow,
            steps=self.steps,
            seed=settings.seed,
            particles=settings.particles,
            purpose="training 0",
            base=settings.base,
        )

    def module(self) -> "TrainingModule":
        from vbpinf.training.module import TrainingModule

        return TrainingModule(
            self.q, self.model, self.plan(), self.state.training, self._settings.steps_per_batch
        )

    def curves(
        self, reference: WeightedTopologies | None, on_row: Callable[[dict[str, float]], None]
    ) -> "Curves":
        from vbpinf.training.callbacks import Curves

        return Curves(self.state.curves, partial(self._divergence, reference) if reference else None, on_row)

    def _divergence(self, reference: WeightedTopologies) -> float:
        modes = {part: part.training for part in self.q.modules()}
        divergence = quick_kl_to_reference(self.q.eval(), reference)
        for part, mode in modes.items():
            part.training = mode
        return divergence

    def train(
        self,
        progress: Progress,
        reference: WeightedTopologies | None,
        on_curve_row: Callable[[dict[str, float]], None],
        save: Callable[[], None],
        should_stop: Callable[[], bool],
    ) -> None:
        """Take the steps that are left. `save` is called on a timer and before stopping."""
        from vbpinf.training.callbacks import Advance, Checkpoints
        from vbpinf.training.trainer import train

        state = self.state
        done = state.training["optimizer"]["steps_taken"] if state.training else 0

        def keep(training: dict[str, Any]) -> None:
            state.training, state.weights = training, self.weights()
            save()

        with progress.stage("Training", self.steps - done) as advance:
            callbacks = self.curves(reference, on_curve_row), Checkpoints(keep, should_stop), Advance(advance)
            train(module := self.module(), callbacks, self._settings.config)
        state.training, state.weights = module.export(), self.weights()
        self.q.eval()

    def finish(
        self,
        progress: Progress,
        between_steps: Callable[[], object],
        reference: WeightedTopologies | None,
        on_curve_row: Callable[[dict[str, float]], None],
    ) -> None:
        """Refit the topologies, if their family does so. The state changes only at the end."""
        state, model, made = self.state, self.model, []
        settings, start = self._settings, time.perf_counter()
        if settings.refit and can_refit(self.q) and state.curves["steps"]:
            count = min(_REFIT_DRAWS_PER_STEP * state.curves["steps"], fit_budget(model, settings).draws)
            with progress.stage("Refitting the topologies", count) as advance:

                def after_batch(size: int) -> None:
                    made.append(size)
                    advance(size)
                    between_steps()

                streams = open_streams(settings.seed, "refit", count)
                refit(self.q, model, streams, settings.schedule.topology_step_size, after_batch)
            on_curve_row(self._add_point(sum(made), time.perf_counter() - start, reference))
        state.training, state.weights, state.done = None, self.weights(), True
        state.refit_draws = sum(made)

    def _add_point(
        self, draws: int, seconds: float, reference: WeightedTopologies | None
    ) -> dict[str, float]:
        """The curves' row for a refit. Its own draws were from earlier networks, so this takes new ones."""
        curves, count = self.state.curves, min(_DRAWS_FOR_A_POINT, draws // 10 + 10)
        drawn = draw_many(self.q, self.model, open_streams(self._settings.seed, "after the refit", count))
        curves["seconds"] += seconds
        row = dict(*curves["rows"][-1:])  # A program that reads the last row finds no cell empty.
        row |= {"step": curves["steps"], "seconds": curves["seconds"], **curve_bounds(drawn.log_weights)}
        row |= {"skipped_steps": curves["skipped_steps"], "refit_draws": draws}
        curves["rows"].append(row | ({"kl_to_reference": self._divergence(reference)} if reference else {}))
        return curves["rows"][-1]

    def weights(self) -> dict[str, Any]:
        return {name: tensor.cpu() for name, tensor in self.q.state_dict().items()}
