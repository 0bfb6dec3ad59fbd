"""The public module under a stock Trainer, and our own runs under the Lightning groups."""

import csv

import lightning
import pytest
import torch
from lightning.pytorch.callbacks import EarlyStopping, ModelCheckpoint
from lightning.pytorch.loggers import CSVLogger
from tiny_runs import SEQUENCES, TINY, TINY_WORDS, summary_in, write_fasta

import vbpinf
from vbpinf.train import main

KEYS = TINY | {"steps": 40, "fit_only": True, "progress": False}
pytestmark = pytest.mark.filterwarnings("ignore:::lightning")


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def fitted(module, ckpt_path=None, **arguments):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False, "logger": False}
    quiet["enable_checkpointing"] = any(
        isinstance(c, ModelCheckpoint) for c in arguments.get("callbacks", ())
    )
    trainer = lightning.Trainer(accelerator="cpu", **quiet | arguments)
    trainer.fit(module, ckpt_path=ckpt_path)
    return trainer


def new(kind=None, **keys):
    return (kind or vbpinf.VbpiModule)(SEQUENCES, **KEYS | keys)


def assert_same(one, other):
    torch.testing.assert_close(one.state_dict(), other.state_dict(), rtol=0, atol=0)


def test_a_stock_trainer_gives_the_numbers_of_fit():
    module = new(steps_per_batch=7)
    assert fitted(module).global_step == 6
    ours, theirs = vbpinf.fit(SEQUENCES, **KEYS), module.posterior(progress=False)
    assert theirs.summary["elbo"] == ours.summary["elbo"] and theirs.summary["steps"] == 40
    assert theirs.sample_trees() == ours.sample_trees()


@pytest.mark.parametrize(("batch", "steps"), [(1, 12), (5, 60)])
def test_max_steps_counts_batches_and_each_is_logged(batch, steps):
    module, logger = new(steps_per_batch=batch), CSVLogger("logs")
    assert fitted(module, max_steps=12, logger=logger, log_every_n_steps=1).global_step == 12
    assert module.optimizer.steps_taken == steps
    with open(f"{logger.log_dir}/metrics.csv") as file:  # noqa: PTH123
        assert [int(row["step"]) for row in csv.DictReader(file) if row["elbo_step"]] == list(range(12))


class Decaying(vbpinf.VbpiModule):
    def configure_optimizers(self):
        optimizer = super().configure_optimizers()
        return [optimizer], [torch.optim.lr_scheduler.StepLR(optimizer, 2, 0.5)]


@pytest.mark.parametrize(("schedule", "kind"), [("fast", None), ("paper", None), ("paper", Decaying)])
def test_a_step_checkpoint_resumes_to_the_same_numbers(schedule, kind):
    whole, resumed = (new(kind, schedule=schedule, steps=200, steps_per_batch=2) for _ in range(2))
    saver = ModelCheckpoint("saved", "{step}", every_n_train_steps=3, save_top_k=-1)
    fitted(whole, max_steps=10, callbacks=[saver])
    for step in (3, 6):  # Inside an epoch, and at the end of one.
        assert fitted(resumed, f"saved/step={step}.ckpt", max_steps=10).global_step == 10
        assert_same(resumed, whole)


def test_a_scheduler_sets_the_step_sizes():
    class Halted(vbpinf.VbpiModule):
        def configure_optimizers(self):
            optimizer = super().configure_optimizers()
            return [optimizer], [torch.optim.lr_scheduler.LambdaLR(optimizer, lambda step: float(step < 3))]

    halted, brief = new(Halted, steps_per_batch=1), new(steps_per_batch=1)
    fitted(halted, max_steps=9)
    fitted(brief, max_steps=3)
    assert_same(halted, brief)
    fitted(brief, max_steps=3)
    assert brief.optimizer.steps_taken == 6 and not torch.equal(
        halted.base.table.weight, brief.base.table.weight
    )


def test_early_stopping_watches_a_bound():
    stopper = EarlyStopping("elbo", mode="max", min_delta=1e6, patience=2)
    assert fitted(new(steps_per_batch=1), callbacks=[stopper]).global_step == 3


def test_a_checkpoint_needs_no_other_file(tmp_path):
    path = write_fasta(tmp_path / "apes.fasta")
    module = vbpinf.VbpiModule(path, **KEYS, flow="realnvp", layers=2, model="hky")
    fitted(module).save_checkpoint("last.ckpt")
    path.unlink()
    loaded = vbpinf.VbpiModule.load_from_checkpoint("last.ckpt", progress=False)
    assert_same(loaded, module)
    assert loaded.hparams["layers"] == 2
    one, other = (each.posterior(progress=False) for each in (module, loaded))
    assert one.summary["elbo"] == other.summary["elbo"] and other.summary["steps"] == 40
    assert vbpinf.load(other.save("run")).consensus() == one.consensus()
    with pytest.raises(vbpinf.VbpinfError, match="differs from this in seed"):
        fitted(new(flow="realnvp", layers=2, model="hky", seed=1), "last.ckpt")


@pytest.mark.parametrize("key", ["model", "clock", "tree_prior"])
def test_a_module_refuses_to_rank_models(key):
    with pytest.raises(vbpinf.VbpinfError, match=f"{key}=auto ranks several"):
        vbpinf.VbpiModule({"a": "AC", "b": "AC", "c": "AT"}, **{"clock": "strict", key: "auto"})


def test_our_runs_take_the_lightning_groups(tmp_path, capfd, caplog):
    words = [f"alignment={write_fasta(tmp_path / 'apes.fasta')}", *TINY_WORDS, "fit_only=true", "steps=200"]
    assert main([*words, "out=plain"]) == 0
    groups = ["logger=[csv,tensorboard]", "callbacks=model_checkpoint", "+trainer.profiler=simple"]
    assert main([*words, *groups, "trainer=cpu", "steps_per_batch=20", "out=a ${seed}"]) == 0
    folder = tmp_path / "a 0"
    assert summary_in(folder)["elbo"] == summary_in(tmp_path / "plain")["elbo"]
    for pattern in ("csv/*/metrics.csv", "tensorboard/*/events.*", "*/*/checkpoints/*.ckpt"):
        assert list(folder.glob(pattern)), pattern
    assert "Profiler Report" in capfd.readouterr().err + caplog.text + "".join(
        file.read_text() for file in folder.rglob("*.txt")
    )
    assert main([*words, "trainer.max_step=2", "out=short"]) == 1
    assert "max_step" in capfd.readouterr().err.splitlines()[-1]
    assert main([*words, "trainer.max_steps=2", "out=short"]) == 0
    assert summary_in(tmp_path / "short")["steps"] == 100
