"""`vbpinf.VbpiModule`: a fit for a Lightning `Trainer` of one's own."""

import copy
import dataclasses
import os
from contextlib import ExitStack
from functools import partial
from typing import Any

import lightning.pytorch as pl

from vbpinf.analysis.questions.answers import with_answers
from vbpinf.errors import VbpinfError
from vbpinf.folders.checkpoint import Checkpoint, as_content, from_content
from vbpinf.folders.checksums import digests_of
from vbpinf.folders.folder import Record
from vbpinf.folders.identity import INCIDENTAL_KEYS
from vbpinf.inference.payoff import weigh_device
from vbpinf.inference.run import Hooks, Inference
from vbpinf.inference.state import RunState
from vbpinf.runs.api import compose_keywords, load
from vbpinf.runs.candidates import find_candidates, shared_search
from vbpinf.runs.finished import FinishedRun, problem_of
from vbpinf.runs.fitting import Fitting
from vbpinf.runs.posterior import Posterior
from vbpinf.runs.progress_bars import progress_if
from vbpinf.runs.provenance import described
from vbpinf.settings.machine import computing_with, for_this_machine, usual_backend
from vbpinf.settings.outside_classes import admit_stored_classes, import_classes
from vbpinf.settings.schema import LIGHTNING_GROUPS, RECORDED_KEYS
from vbpinf.settings.upgrade import upgraded
from vbpinf.training.module import TrainingModule

# A checkpoint fits a module that differs from its own in these alone.
_FREE_KEYS = {*INCIDENTAL_KEYS, "alignment", "backend", *RECORDED_KEYS, "steps", "schedule", "sampling"}


class VbpiModule(TrainingModule):
    """The LightningModule of `vbpinf.fit`, built from an alignment and the same keywords.

    >>> import lightning
    >>> module = vbpinf.VbpiModule("apes.fasta", fit_only=True)
    >>> lightning.Trainer(max_steps=2, enable_progress_bar=False, enable_model_summary=False).fit(module)
    >>> module.posterior().summary["steps"]
    100

    Building it searches for the support. One of Lightning's steps is `steps_per_batch` updates, 50 unless
    given, and an epoch is a fiftieth of the schedule. Training ends with the schedule's `steps`, or at
    `max_steps` if that is given. It logs `elbo`, `bound_10` and `inverse_temperature`.

    A checkpoint holds the data and the support, which `load_from_checkpoint` passes as `stored`. It takes
    `trust` and `config_dir` as `vbpinf.load` does.
    """

    def __init__(
        self,
        alignment: Any = None,
        *,
        progress: bool = True,
        config_dir: str | os.PathLike[str] | None = None,
        trust: str | None = None,
        stored: dict[str, Any] | None = None,
        **settings: Any,
    ) -> None:
        if stored is None:
            record, start = _start(alignment, settings, config_dir)
        else:
            record, start = _reopen(stored, settings, trust, config_dir)
        config, shown = record.config, progress_if(progress)
        search = partial(shared_search, config, start.inputs, shown)
        with computing_with(config["threads"], config["device"]):
            inference = Inference(
                problem_of(config, start.inputs), start.state, Hooks(shown, shared_search=search)
            )
            fit = inference.prepare(partial(find_candidates, inference.model, config, start.inputs, shown))
            weigh_device(fit.model, config["particles"], shown)
            super().__init__(fit.q, fit.model, fit.plan(), None, config["steps_per_batch"])
        self._record, self._inputs, self._fit = record, start.inputs, fit
        self._out = settings.get("out") if stored is None else None
        self.save_hyperparameters(config)

    def posterior(self, progress: bool = True) -> Posterior:
        """What `vbpinf.fit` returns, from the weights as they are. With `out`, its folder is written."""
        config = self._record.config
        state = dataclasses.replace(self._fit.state, weights=self._fit.weights())
        run = RunState(fit=copy.deepcopy(state))
        run.seconds |= dict.fromkeys(("train", "total"), state.curves["seconds"])
        shown = progress_if(progress)
        hooks = Hooks(shown, shared_search=partial(shared_search, config, self._inputs, shown))
        with computing_with(config["threads"], config["device"]):
            inference = Inference(problem_of(config, self._inputs), run, hooks)
            # The refit leaves frozen topologies alone.
            copies = inference.approximation.topologies.parameters()
            for ours, copied in zip(self.sbn.parameters(), copies, strict=True):
                copied.requires_grad_(ours.requires_grad)
            inference.finish_fit()
            results = inference.sample(config["seed"], config["fit_only"])
            results = with_answers(results, self._inputs.analysis, inference.model, config["seed"])
        results = described(results, self._inputs.analysis, self.likelihood.notes)
        finished = FinishedRun(self._record, Checkpoint(self._inputs, inference.state, results), None)
        posterior = Posterior(finished, results)
        return load(posterior.save(self._out)) if self._out else posterior

    def setup(self, stage: str) -> None:
        super().setup(stage)
        self.plan = self.plan.lengthened(self.trainer.max_steps * self.steps_per_batch)

    def configure_callbacks(self) -> list[pl.Callback]:
        curves = self._fit.curves(self._inputs.reference, lambda row: None)
        return [*super().configure_callbacks(), _Computing(self._record.config), curves]

    def on_train_end(self) -> None:
        super().on_train_end()
        self.resumed = self.export()  # A second fit goes on from here.

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        state = RunState(fit=dataclasses.replace(self._fit.state, weights=None))
        stored = {"record": vars(self._record), "run": as_content(Checkpoint(self._inputs, state))}
        checkpoint["hyper_parameters"] = {**self._record.config, "stored": stored}
        checkpoint.pop("hparams_name", None)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        if stored := checkpoint.get("hyper_parameters", {}).get("stored"):
            then, now = upgraded(stored["record"]["config"]), self._record.config
            run, ours = from_content(stored["run"], then), digests_of(self._inputs.analysis)
            keys = [key for key, value in then.items() if key not in _FREE_KEYS and value != now[key]]
            keys = keys or [
                part for part, one in digests_of(run.inputs.analysis).items() if one != ours[part]
            ]
            if keys:
                raise VbpinfError(f"The checkpoint is of a fit that differs from this in {', '.join(keys)}.")
            assert run.state.fit
            self._fit.state.curves.update(copy.deepcopy(run.state.fit.curves))


class _Computing(pl.Callback):
    """Gives the fit its threads while it trains."""

    def __init__(self, config: dict[str, Any]) -> None:
        self._config, self._stack = config, ExitStack()

    def on_train_start(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._stack.enter_context(computing_with(self._config["threads"], self._config["device"]))

    def on_train_end(self, trainer: pl.Trainer, module: pl.LightningModule) -> None:
        self._stack.close()

    def on_exception(self, trainer: pl.Trainer, module: pl.LightningModule, exception: BaseException) -> None:
        self._stack.close()


def _start(alignment: Any, settings: dict[str, Any], config_dir: Any) -> tuple[Record, Checkpoint]:
    if settings.keys() & LIGHTNING_GROUPS or settings.get("tracker", "none") != "none":
        raise VbpinfError(
            "A module has no trainer, callbacks, logger or tracker. Give those to your Trainer."
        )
    config, alignment = compose_keywords(alignment, settings | {"out": None}, config_dir)
    for key in ("model", "clock", "tree_prior"):
        if config[key]["name"] == "auto":
            raise VbpinfError(
                f"A module trains one model, and {key}=auto ranks several. Use fit() to choose one."
            )
    record, inputs = Fitting(config, alignment, config_dir).prepared()
    import_classes(config, config_dir)
    return record, Checkpoint(inputs)


def _reopen(
    stored: dict[str, Any], settings: dict[str, Any], trust: str | None, config_dir: Any
) -> tuple[Record, Checkpoint]:
    """Lightning passes the stored configuration as `settings`, under the keywords of its caller."""
    record = Record(**stored["record"])
    changed = {key: value for key, value in settings.items() if value != record.config.get(key)}
    if others := sorted(changed.keys() - {"threads", "device"}):
        raise VbpinfError(
            f"A checkpoint keeps its own {', '.join(others)}. Only threads and device can be given."
        )
    config = upgraded(record.config)
    device = changed.get("device", "cpu")
    backend = config["backend"] if device == config["device"] else usual_backend(device)
    config = for_this_machine(config | {"threads": None, "backend": backend, "device": device} | changed)
    admit_stored_classes(config, trust, config_dir, training=True)
    return dataclasses.replace(record, config=config), from_content(stored["run"], config)
