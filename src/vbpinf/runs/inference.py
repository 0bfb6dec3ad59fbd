"""The stages of a run in order, with the state from which an interrupted one goes on."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import torch

from vbpinf.analysis.divergence import kl_to_reference, quick_kl_to_reference
from vbpinf.analysis.results import Results
from vbpinf.analysis.settings import Sampling
from vbpinf.data.alignment import Alignment
from vbpinf.folders.stored import as_arrays, as_tensors, store_results, stored_results, stored_topologies
from vbpinf.model.joint import PhyloModel, build_model
from vbpinf.moves.chains import States
from vbpinf.progress import Progress
from vbpinf.runs.stages import rules
from vbpinf.runs.stages.advice import warnings_for
from vbpinf.runs.stages.context import Fitted
from vbpinf.runs.stages.diagnosis import DIFFUSE, Diagnosis, diagnose, effective_share
from vbpinf.runs.stages.evidence import as_evidence, stepping_stone_estimate
from vbpinf.runs.stages.posterior import sample_posterior
from vbpinf.runs.stages.stand_in import needs_stand_in, stand_in_config, with_stand_in
from vbpinf.runs.stages.warm_up import warm_up
from vbpinf.support.index import SupportIndex
from vbpinf.training.callbacks import Advance, Checkpoints, Curves
from vbpinf.training.module import VbpiModule
from vbpinf.training.plan import Plan, make_plan, polishing_plan
from vbpinf.training.schedule import Anneal, Schedule
from vbpinf.training.trainer import train
from vbpinf.trees.topology import WeightedTopologies, merge
from vbpinf.variational.approximation import Approximation
from vbpinf.variational.settings import FlowSettings

# A refit warms up again, so that new trees are not dropped before their lengths are learnt.
_REFIT_ANNEAL = Anneal("geometric", 0.03)


@dataclass(frozen=True)
class Problem:
    """`config` is the resolved configuration."""

    alignment: Alignment
    config: dict[str, Any]
    reference: WeightedTopologies | None


class Inference:
    """Each stage depends on the state and the seed alone, so a run that goes on gets the same numbers.

    The state holds:
        batches     the topologies that the support was built and grown from
        fit         the parameters; and `training`, the optimiser while a stretch of training is under way
        fitted      how many of the batches are fitted; and `polished`, the rounds of polishing done
        diagnosis   once the support is final; and `posterior`, from sampling until the results are whole
        stand_in    the whole state of a default fit, if one was needed
        curves, seconds
    """

    def __init__(
        self,
        problem: Problem,
        state: dict[str, Any] | None,
        save: Callable[[dict[str, Any]], None],
        progress: Progress,
        on_curve_row: Callable[[dict[str, float]], None],
        should_stop: Callable[[], bool],
    ) -> None:
        self._problem, self._config, self._progress = problem, problem.config, progress
        self._save, self._on_curve_row, self._should_stop = save, on_curve_row, should_stop
        self._device = torch.device(self._config["device"])
        self._flow, self._schedule = (
            FlowSettings(**self._config["flow"]),
            Schedule(**self._config["schedule"]),
        )
        self._state = state or {
            **dict.fromkeys(("fit", "training", "diagnosis", "posterior", "stand_in")),
            "batches": [],
            "fitted": 0,
            "polished": 0,
            "curves": Curves.new_record(),
            "seconds": dict.fromkeys(("support", "train", "evaluate", "total"), 0.0),
        }
        self._clock, self._stage = time.perf_counter(), "total"
        self.model = self._model_of(problem.alignment).to(self._device)

    @property
    def curves(self) -> list[dict[str, float]]:
        return self._state["curves"]["rows"]

    @cached_property
    def approximation(self) -> Approximation:
        q = self._approximation_of(SupportIndex(*map(stored_topologies, self._state["batches"])))
        if self._state["fit"] is not None:
            q.load_state_dict(self._state["fit"])
        return q.to(self._device)

    def run(self, candidates: Callable[[PhyloModel], WeightedTopologies]) -> Results:
        """Carry out every stage that is not done yet."""
        state = self._state
        warm_up(self._model_of, self._approximation_of, self._plan(0), self._progress)
        if not state["batches"]:
            with self._timed("support"):
                state["batches"] = [as_tensors(candidates(self.model))]
        while state["diagnosis"] is None:
            if state["fitted"] < len(state["batches"]):
                with self._timed("train"):
                    refits = state["fitted"]
                    self._train(self._plan(refits), "Training on the grown support" if refits else "Training")
                    state["fitted"] = len(state["batches"])
            with self._timed("evaluate"):
                diagnosis, found = diagnose(self._fitted(), state["fitted"])
                if self._config["refine"] != "false" and rules.should_grow(
                    diagnosis, found, state["fitted"] - 1
                ):
                    self._grow(found)
                else:
                    state["diagnosis"] = as_tensors(diagnosis)
        fit = self._fitted()
        if state["posterior"] is None:
            self._polish(fit)
            with self._timed("evaluate"):
                state["posterior"] = store_results(self._sample(fit))
        with self._timed("evaluate", save=False):
            results = stored_results(state["posterior"], self._problem.alignment.taxa)
            if (other := self._stand_in()) and needs_stand_in(results.summary, fit.sampling):
                results = with_stand_in(results, other.run(lambda _: merge(*fit.q.index.batches)))
            results = self._conclude(fit, results)
        state["posterior"] = None  # The results take its place.
        return replace(results, summary=results.summary | {"seconds": dict(state["seconds"])})

    def evaluate(self, draws: int | None, seed: int) -> Results:
        """New samples from the finished fit."""
        fit = self._fitted(seed, draws)
        if self._state["stand_in"] and (other := self._stand_in()):
            return self._conclude(fit, with_stand_in(self._sample(fit), other.evaluate(draws, seed)))
        return self._conclude(fit, sample_posterior(fit, self._diagnosis(), self._problem.alignment.taxa))

    def stepping_stone(self, seed: int) -> dict[str, Any]:
        return stepping_stone_estimate(self._fitted(seed))

    def _stand_in(self) -> "Inference | None":
        """The default fit that may take this one's place as the proposal. Its state is kept in ours."""
        config = stand_in_config(self._config, self.model.n_taxa)
        if not config or config["refine"] != "auto" or self._diagnosis().outside > rules.NEGLIGIBLE_OUTSIDE:
            return None

        def save(state: dict[str, Any]) -> None:
            self._state["stand_in"] = state
            self._keep()

        problem = Problem(self._problem.alignment, config, None)
        return Inference(
            problem, self._state["stand_in"], save, self._progress, lambda _: None, self._should_stop
        )

    def _sample(self, fit: Fitted) -> Results:
        """With a stand-in to fall back on, a fit gets its pool of draws and no more."""
        if self._stand_in():
            fit = replace(fit, refine="false", sampling=replace(fit.sampling, max_draws=fit.sampling.draws))
        return sample_posterior(fit, self._diagnosis(), self._problem.alignment.taxa)

    def _model_of(self, alignment: Alignment) -> PhyloModel:
        return build_model(
            alignment, *(self._config[key] for key in ("model", "rates", "branch_prior", "backend"))
        )

    def _approximation_of(self, index: SupportIndex) -> Approximation:
        start, compiled = self.model.initial_parameters(), self._config["backend"] == "numba"
        return Approximation(
            index, self._flow, start, self._config["seed"], self._schedule.is_paper, compiled
        )

    def _plan(self, refits: int) -> Plan:
        config, steps = self._config, self._schedule.length(self.model.n_taxa)
        return make_plan(
            self._schedule,
            _REFIT_ANNEAL if refits else Anneal(**config["anneal"]),
            self._flow,
            steps=max(steps // 2, 1) if refits else steps,
            seed=config["seed"],
            particles=config["particles"],
            purpose=f"training {refits}",
        )

    def _polish(self, fit: Fitted) -> None:
        """Only a fit with no stand-in is polished, so that other flows' bounds stay their schedule's."""
        state = self._state
        weaker = stand_in_config(self._config, self.model.n_taxa) is not None
        if weaker or fit.refine == "false" or self._diagnosis().outside > DIFFUSE:
            return
        for done in range(state["polished"], len(rules.POLISH_BELOW)):
            purpose = f"polishing {done}"
            if not (
                state["training"] or rules.should_polish(effective_share(fit, f"before {purpose}"), done)
            ):
                return
            with self._timed("train"):
                self._train(polishing_plan(self._flow, fit.seed, purpose), "Polishing with more particles")
                state["polished"] += 1

    def _train(self, plan: Plan, title: str) -> None:
        state, q, reference = self._state, self.approximation, self._problem.reference
        done = state["training"]["optimizer"]["steps_taken"] if state["training"] else 0

        def save(training: dict[str, Any]) -> None:
            state["training"], state["fit"] = training, _on_host(q)
            self._keep()

        divergence = partial(quick_kl_to_reference, q, reference) if reference else None
        with self._progress.stage(title, plan.steps - done) as advance:
            curves = Curves(state["curves"], divergence, self._on_curve_row)
            callbacks = curves, Checkpoints(save, self._should_stop), Advance(advance)
            train(VbpiModule(q, self.model, plan, state["training"]), self._device, callbacks)
        state.update(training=None, fit=_on_host(q))

    def _grow(self, found: WeightedTopologies) -> None:
        """The new topologies weigh as much as all the old ones."""
        smaller = self.approximation.cpu()
        added = WeightedTopologies(
            found.children, found.weights / found.weights.sum() * smaller.index.split_weights[0]
        )
        grown = self._approximation_of(SupportIndex(*smaller.index.batches, added))
        grown.inherit(smaller)
        self._state.update(batches=[*self._state["batches"], as_tensors(added)], fit=_on_host(grown))
        self.approximation = grown.to(self._device)

    def _fitted(self, seed: int | None = None, draws: int | None = None) -> Fitted:
        config = self._config
        sampling = Sampling(**config["sampling"] | ({"draws": draws} if draws else {}))
        sampling = sampling.sized_for(
            self.model.n_taxa, len(self.model.patterns), self.model.space.categories
        )
        seed = config["seed"] if seed is None else seed
        return Fitted(self.model, self.approximation, sampling, config["refine"], seed, self._progress)

    def _diagnosis(self) -> Diagnosis:
        stored = as_arrays(self._state["diagnosis"])
        return Diagnosis(**stored | {"starts": States(**stored["starts"])})

    def _conclude(self, fit: Fitted, results: Results) -> Results:
        """Add the evidence if it is lacking, what the summary says of the fit, and the warnings."""
        summary, index, reference = dict(results.summary), fit.q.index, self._problem.reference
        if summary["evidence"] is None:
            estimate = stepping_stone_estimate(fit)
            summary |= {"stepping_stone": estimate, "evidence": as_evidence(estimate)}
        divergence, outside = kl_to_reference(fit.q, reference) if reference else (None, None)
        refinement = summary["refinement"]
        growths = len(index.batches) - 1 + refinement.get("support_growths", 0)
        path = (
            "exact_sweeps" if refinement["sweeps"] else "grown_support" if growths else "importance_sampling"
        )
        summary |= {
            "steps": self._state["curves"]["steps"],
            "skipped_steps": self._state["curves"]["skipped_steps"],
            "kl_to_reference": divergence,
            "reference_outside_support": outside,
            "refinement": refinement
            | {"path": path, "support_growths": growths, "polishing_rounds": self._state["polished"]},
            "support": {
                "trees": sum(map(len, index.batches)),
                "splits": index.n_splits,
                "logits": len(fit.q.sbn.weight),
            },
            "model": {"description": self.model.description},
        }
        return replace(
            results, summary=summary | {"warnings": warnings_for(summary, fit.sampling, fit.refine)}
        )

    @contextmanager
    def _timed(self, stage: str, save: bool = True) -> Iterator[None]:
        self._count_seconds()
        self._stage = stage
        yield
        self._keep() if save else self._count_seconds()
        self._stage = "total"

    def _keep(self) -> None:
        self._count_seconds()
        self._save(self._state)

    def _count_seconds(self) -> None:
        now = time.perf_counter()
        for key in {self._stage, "total"}:
            self._state["seconds"][key] += now - self._clock
        self._clock = now


def _on_host(q: Approximation) -> dict[str, torch.Tensor]:
    return {name: tensor.cpu() for name, tensor in q.state_dict().items()}
