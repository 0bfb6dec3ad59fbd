"""What a user of PyTorch and Lightning does without thinking, done to the public module."""

import copy
from collections import deque

import numpy as np
import pytest
import torch
from lightning.pytorch.callbacks import LambdaCallback, ModelCheckpoint
from tiny_runs import SEQUENCES, TINY
from training.test_lightning import assert_same, fitted, new

import vbpinf
from vbpinf.inference.stored import archived, stored, unarchived
from vbpinf.training.kept_state import restore_state, state_of

pytestmark = pytest.mark.filterwarnings("ignore:::lightning")
BRIEF = {"steps": 12, "steps_per_batch": 4}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def moved_by_training(module, **arguments):
    before = copy.deepcopy(module.state_dict())
    fitted(module, **arguments)
    return {name.split(".")[0] for name, now in module.state_dict().items() if not now.equal(before[name])}


@pytest.mark.parametrize("backend", ["numba", "torch"])
def test_what_is_frozen_stays_as_it_is(backend):
    module = new(**BRIEF, model="hky", backend=backend)
    for part in (module.sbn, module.base, module.model_parameters):
        part.requires_grad_(False)
    assert moved_by_training(module) == {"flows"}
    assert module.posterior(progress=False).summary["likelihood_evaluations"]["train"] == 120  # No refit.
    with pytest.raises(vbpinf.VbpinfError, match="nothing to train"):
        fitted(module.requires_grad_(False), max_steps=9)


def test_adams_momentum_does_not_move_what_is_frozen_later():
    module, seen = new(**BRIEF, schedule="paper"), []

    def freeze(trainer, *_):
        module.settle()
        module.base.requires_grad_(trainer.global_step != 1)
        seen.append(module.base.table.weight.detach().clone())

    fitted(module, callbacks=[LambdaCallback(on_train_batch_end=freeze)])
    assert seen[1].equal(seen[0]) and not seen[2].equal(seen[1])


class Stock(vbpinf.VbpiModule):
    def configure_optimizers(self):
        self.optimizer = torch.optim.Adam([*self.sbn.parameters(), *self.base.parameters()], 0.01)
        return self.optimizer


def test_a_stock_optimiser_moves_what_it_holds_and_resumes():
    whole, resumed = new(Stock, **BRIEF), new(Stock, **BRIEF)
    saver = ModelCheckpoint("saved", "{step}", every_n_train_steps=1, save_top_k=-1)
    assert moved_by_training(whole, callbacks=[saver]) == {"sbn", "base"}
    assert whole.optimizer.state[whole.sbn.weight]["step"] == whole.posterior(False).summary["steps"] == 12
    assert fitted(resumed, "saved/step=1.ckpt").global_step == 3
    assert_same(resumed, whole)


def test_stock_adam_takes_the_steps_of_ours():
    class Same(vbpinf.VbpiModule):
        def configure_optimizers(self):
            return torch.optim.Adam(super().configure_optimizers().param_groups)

    ours, stock = (new(kind, **BRIEF, schedule="paper", **{"schedule.decay": 1}) for kind in (None, Same))
    fitted(ours), fitted(stock)
    torch.testing.assert_close(stock.state_dict(), ours.state_dict(), rtol=0, atol=2e-4)
    fitted(stock, max_steps=4)
    assert stock.steps_taken == 16


def test_watching_sees_every_step_and_changes_none():
    plain, watched, norms, events = new(**BRIEF), new(**BRIEF), [], []
    watched.base.table.weight.register_hook(lambda gradient: norms.append(gradient.abs().max()))
    watcher = LambdaCallback(
        on_after_backward=lambda *_: events.append("backward"),
        on_before_optimizer_step=lambda *_: events.append(watched.sbn.weight.grad.shape),
    )
    fitted(plain), fitted(watched, callbacks=[watcher])
    assert len(norms) == 12 and min(norms) > 0 and events == ["backward", watched.sbn.weight.shape] * 12
    torch.testing.assert_close(watched.state_dict(), plain.state_dict(), rtol=0, atol=2e-3)


def test_a_hook_may_change_a_gradient_or_watch_a_flow():
    module, calls = new(**BRIEF), []
    module.base.table.weight.register_hook(torch.zeros_like)
    module.flows[0].register_forward_hook(lambda *_: calls.append(1))
    assert moved_by_training(module) == {"sbn", "flows"} and len(calls) == 12


def test_the_trainers_clipping_bounds_each_step():
    class Plain(vbpinf.VbpiModule):
        def configure_optimizers(self):
            return torch.optim.SGD(self.parameters(), 1.0)

    module = new(Plain, steps=1)
    before = torch.nn.utils.parameters_to_vector(module.parameters())
    assert fitted(module, gradient_clip_val=0.01).gradient_clip_val == 0.01
    after = torch.nn.utils.parameters_to_vector(module.parameters())
    assert (after - before).norm().item() == pytest.approx(0.01, rel=1e-2)


class Modes(vbpinf.Flow):
    seen = set()

    def __init__(self, setup):
        super().__init__()
        self.shift = torch.nn.Parameter(torch.zeros(1))

    def forward(self, x, edges):
        self.seen.add((self.training, torch.is_grad_enabled()))
        return x + self.shift, x.new_zeros(len(x))


def test_only_training_is_in_training_mode():
    flow = {"name": "planar", "_target_": f"{__name__}.Modes"}
    module = new(**BRIEF, flow=flow)
    fitted(module)
    module.posterior(progress=False).evaluate(draws=200, progress=False)
    vbpinf.fit(SEQUENCES, **TINY, flow=flow, progress=False)
    assert Modes.seen == {(True, True), (False, False)}


class Averaging(vbpinf.Estimator):
    def __init__(self):
        self.baseline = 0.0

    def __call__(self, log_weights):
        self.baseline += 0.3 * (log_weights.mean() - self.baseline)
        return np.tanh(0.01 * (log_weights - self.baseline))


def test_an_estimator_resumes_with_its_state():
    whole, resumed = new(**BRIEF), new(**BRIEF)
    for module in (whole, resumed):
        object.__setattr__(module.plan, "estimator", Averaging())
    fitted(whole, callbacks=[ModelCheckpoint("saved", "{step}", every_n_train_steps=1, save_top_k=-1)])
    fitted(resumed, "saved/step=2.ckpt")
    assert_same(resumed, whole)


def test_every_kind_of_state_passes_through_a_runs_checkpoint():
    used, fresh = Averaging(), Averaging()
    used.critic, fresh.critic = torch.nn.Linear(1, 1), torch.nn.Linear(1, 1)
    used.baseline, used.function = np.float64(2.5), len
    used.history = {1: deque([np.arange(2.0)], 3), "b": (None, [True])}
    restore_state(fresh, unarchived(archived(stored(state_of(used)))))
    assert repr((fresh.baseline, fresh.history)) == repr((used.baseline, used.history))
    assert fresh.critic.weight.equal(used.critic.weight)
